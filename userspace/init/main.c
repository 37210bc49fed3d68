// SPDX-License-Identifier: MIT
/*
 * Process 1 of a job's pid namespace; see lib/template/birth.c. It reaps orphans until the job has
 * ended. Then it exits, and the kernel kills all that is left. Its input is a socket to the embryo.
 */
#include <linux/capability.h>
#include <poll.h>
#include <signal.h>
#include <sys/pidfd.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include "lib/util.h"

#define JOB_PID 2

/* The job can see this process, which is under none of its restrictions. */
static bool withdraw(void)
{
	struct __user_cap_header_struct own = { .version = _LINUX_CAPABILITY_VERSION_3 };
	struct __user_cap_data_struct none[_LINUX_CAPABILITY_U32S_3] = { 0 };

	/* Out of the template's process group, which ends with the template. */
	return setsid() >= 0 && close_range(1, ~0U, 0) == 0 &&
	       syscall(SYS_capset, &own, none) == 0 && prctl(PR_SET_DUMPABLE, 0UL) == 0;
}

int main(void)
{
	struct pollfd job = { .events = POLLIN };
	char byte;

	if (getpid() != 1) {
		fputs("this program is for zygoted to start\n", stderr);
		return EXIT_FAILURE;
	}
	signal(SIGCHLD, SIG_IGN);
	if (!withdraw() || read(STDIN_FILENO, &byte, 1) != 1)
		return EXIT_FAILURE;
	job.fd = pidfd_open(JOB_PID, 0);
	if (job.fd < 0 || write(STDIN_FILENO, &byte, 1) != 1)
		return EXIT_FAILURE;
	close(STDIN_FILENO);
	return TEMP_FAILURE_RETRY(poll(&job, 1, -1)) < 0;
}
