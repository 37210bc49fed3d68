// SPDX-License-Identifier: MIT
#include "metrics/confine.h"

#include <fcntl.h>
#include <seccomp.h>
#include <sys/socket.h>

#include "lib/util.h"

/* A frame that is too large for a packet takes fcntl and pread64. */
static const int allowed[] = {
	SCMP_SYS(accept4),	 SCMP_SYS(recvfrom),
	SCMP_SYS(recvmsg),	 SCMP_SYS(shutdown),
	SCMP_SYS(write),	 SCMP_SYS(close),
	SCMP_SYS(poll),		 SCMP_SYS(ppoll),
	SCMP_SYS(brk),		 SCMP_SYS(mmap),
	SCMP_SYS(mremap),	 SCMP_SYS(munmap),
	SCMP_SYS(pread64),	 SCMP_SYS(getrandom),
	SCMP_SYS(clock_gettime), SCMP_SYS(restart_syscall),
	SCMP_SYS(exit_group),
};

int filter_system_calls(void)
{
	scmp_filter_ctx filter = seccomp_init(SCMP_ACT_ERRNO(EPERM));
	int ret;

	if (!filter)
		return -ENOMEM;
	ret = seccomp_rule_add(filter, SCMP_ACT_ALLOW, SCMP_SYS(fcntl), 1,
			       SCMP_A1(SCMP_CMP_EQ, F_GET_SEALS, 0));
	/* With an address and MSG_FASTOPEN, this call would be a connect(). */
	if (ret == 0)
		ret = seccomp_rule_add(filter, SCMP_ACT_ALLOW, SCMP_SYS(sendto), 1,
				       SCMP_A3(SCMP_CMP_EQ, MSG_NOSIGNAL, 0));
	for (size_t i = 0; !ret && i < ARRAY_SIZE(allowed); i++)
		ret = seccomp_rule_add(filter, SCMP_ACT_ALLOW, allowed[i], 0);
	if (ret == 0)
		ret = seccomp_load(filter);
	seccomp_release(filter);
	return ret;
}
