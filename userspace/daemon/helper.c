// SPDX-License-Identifier: MIT
#include "daemon/helper.h"

#include <signal.h>
#include <sys/socket.h>

#include "lib/util.h"

static void become_helper(int input, int output)
{
	sigset_t alarm_only;

	/* Clients' pipes and sockets must end when the daemon closes them. */
	if (dup2(output, STDOUT_FILENO) < 0 || (input >= 0 && dup2(input, STDIN_FILENO) < 0) ||
	    close_range(STDERR_FILENO + 1, ~0U, 0) < 0)
		_exit(EXIT_FAILURE);
	sigemptyset(&alarm_only);
	sigaddset(&alarm_only, SIGALRM);
	sigprocmask(SIG_UNBLOCK, &alarm_only, NULL);
	signal(SIGALRM, SIG_DFL);
	alarm(HELPER_PATIENCE_SECONDS);
}

pid_t helper_fork(int input, int *answers)
{
	int pair[2];
	pid_t pid;

	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair) < 0)
		return -errno;
	pid = or_errno(fork());
	if (pid == 0) {
		become_helper(input, pair[1]);
		return 0;
	}
	close(pair[1]);
	if (pid < 0)
		close(pair[0]);
	else
		*answers = pair[0];
	return pid;
}
