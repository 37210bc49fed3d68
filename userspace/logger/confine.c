// SPDX-License-Identifier: MIT
/*
 * The logger keeps the daemon's uid: under a shared one such as nobody's, a job could stop it. The
 * filter takes away what that uid could still do.
 */
#include "logger/confine.h"

#include <fcntl.h>
#include <seccomp.h>
#include <sys/ioctl.h>

#include "lib/util.h"

static const int allowed[] = {
	SCMP_SYS(read),		 SCMP_SYS(write),
	SCMP_SYS(close),	 SCMP_SYS(recvmsg),
	SCMP_SYS(sendto),	 SCMP_SYS(poll),
	SCMP_SYS(ppoll),	 SCMP_SYS(epoll_ctl),
	SCMP_SYS(epoll_wait),	 SCMP_SYS(epoll_pwait),
	SCMP_SYS(brk),		 SCMP_SYS(mmap),
	SCMP_SYS(munmap),	 SCMP_SYS(getrandom),
	SCMP_SYS(clock_gettime), SCMP_SYS(restart_syscall),
	SCMP_SYS(exit_group),
};

static int allow_command(scmp_filter_ctx filter, int call, unsigned long command)
{
	return seccomp_rule_add(filter, SCMP_ACT_ALLOW, call, 1, SCMP_A1(SCMP_CMP_EQ, command, 0));
}

int filter_system_calls(void)
{
	scmp_filter_ctx filter = seccomp_init(SCMP_ACT_ERRNO(EPERM));
	int ret;

	if (!filter)
		return -ENOMEM;
	ret = allow_command(filter, SCMP_SYS(ioctl), FIONREAD);
	if (ret == 0)
		ret = allow_command(filter, SCMP_SYS(fcntl), F_GETPIPE_SZ);
	for (size_t i = 0; !ret && i < ARRAY_SIZE(allowed); i++)
		ret = seccomp_rule_add(filter, SCMP_ACT_ALLOW, allowed[i], 0);
	if (ret == 0)
		ret = seccomp_load(filter);
	seccomp_release(filter);
	return ret;
}
