// SPDX-License-Identifier: MIT
#include "bench/process.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include "bench/bench.h"

struct report {
	int result;
	char reason[MAX_REASON];
};

int process_report(int link, int result)
{
	struct report report = { .result = result };

	if (result < 0)
		snprintf(report.reason, sizeof(report.reason), "%s", zygote_error());
	if (write(link, &report, sizeof(report)) < 0)
		return fail(-errno, "cannot report: %m");
	return 0;
}

int process_await(struct process *process)
{
	struct report report;

	if (read(process->link, &report, sizeof(report)) != sizeof(report))
		return fail(-EPIPE, "process %d ended without a result", process->pid);
	return report.result < 0 ? fail(report.result, "%s", report.reason) : 0;
}

int process_blame(struct process *process, int error)
{
	struct pollfd link = { .fd = process->link, .events = POLLIN };

	if (poll(&link, 1, 0) != 1)
		return error;
	return process_await(process) ?: error;
}

static int child(pid_t parent, process_fn body, void *data, int link)
{
	if (prctl(PR_SET_PDEATHSIG, SIGKILL) < 0 || getppid() != parent)
		return EXIT_FAILURE;
	/* A peer's death is to be an error with a sentence. */
	signal(SIGPIPE, SIG_IGN);
	return process_report(link, body(data, link)) < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}

static int fork_linked(struct process *process, process_fn body, void *data)
{
	pid_t parent = getpid(), pid;
	int ends[2], ret = 0;

	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0)
		return fail(-errno, "cannot make a socket pair: %m");
	pid = fork();
	if (pid == 0) {
		close(ends[0]);
		_exit(child(parent, body, data, ends[1]));
	}
	if (pid < 0) {
		ret = fail(-errno, "cannot fork: %m");
		close(ends[0]);
	} else {
		*process = (struct process){ .pid = pid, .link = ends[0] };
	}
	close(ends[1]);
	return ret;
}

int process_start(struct process *process, process_fn body, void *data)
{
	int ret = fork_linked(process, body, data);

	if (ret < 0)
		return ret;
	ret = process_await(process);
	if (ret < 0)
		process_kill(process);
	return ret;
}

void process_finish(struct process *process)
{
	if (!process->pid)
		return;
	/* Processes forked since have a copy of the link, so close() alone would end nothing. */
	shutdown(process->link, SHUT_WR);
	waitpid(process->pid, NULL, 0);
	close_fd(&process->link);
	process->pid = 0;
}

void process_kill(struct process *process)
{
	if (process->pid)
		kill(process->pid, SIGKILL);
	process_finish(process);
}

static void become(const char *const *argv, const int fds[3], pid_t parent)
{
	int moved[3];

	if (prctl(PR_SET_PDEATHSIG, SIGTERM) < 0 || getppid() != parent)
		return;
	for (int i = 0; i < 3; i++)
		moved[i] = fcntl(fds[i] < 0 ? open("/dev/null", O_RDWR | O_CLOEXEC) : fds[i],
				 F_DUPFD_CLOEXEC, 3);
	for (int i = 0; i < 3; i++)
		if (dup2(moved[i], i) < 0)
			return;
	execv(argv[0], (char *const *)argv);
}

pid_t program_start(const char *const *argv, const int fds[3])
{
	pid_t parent = getpid(), pid;

	if (access(argv[0], X_OK) < 0)
		return fail(-errno, "cannot run %s: %m", argv[0]);
	pid = fork();
	if (pid == 0) {
		become(argv, fds, parent);
		_exit(127);
	}
	return pid < 0 ? fail(-errno, "cannot fork: %m") : pid;
}

void program_stop(pid_t pid)
{
	if (pid > 0 && kill(pid, SIGTERM) == 0)
		waitpid(pid, NULL, 0);
}

char *prefix_path(const char *path)
{
	CLEANUP(free_pointer) char *self = realpath("/proc/self/exe", NULL);
	char *whole, *slash;

	for (int i = 0; self && i < 2 && (slash = strrchr(self, '/')); i++)
		*slash = '\0';
	return self && asprintf(&whole, "%s/%s", self, path) >= 0 ? whole : NULL;
}
