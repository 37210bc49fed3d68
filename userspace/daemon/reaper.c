// SPDX-License-Identifier: MIT
/*
 * The sweep: reaping the children that no pidfd watches (templates, embryos, orphans of jobs), and
 * noticing jobs that have stopped.
 *
 * wait4(-1) walks every child, so it is kept off the path of a job, whose exit is read from its
 * own pidfd. It runs a moment after a SIGCHLD, and more rarely the more children there are.
 */
#include "daemon/reaper.h"

#include <poll.h>
#include <signal.h>
#include <sys/pidfd.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/wait.h>

#include "daemon/cgroup.h"
#include "daemon/counters.h"
#include "daemon/engine.h"
#include "daemon/instance.h"
#include "daemon/logger.h"
#include "daemon/system_server.h"

#define DELAY_NS (5 * NSEC_PER_MSEC)
#define DELAY_PER_JOB_NS 10000
/* While a batch is open, a sweep would reap its quick jobs one call at a time. */
#define MAX_POSTPONEMENT_NS (250 * NSEC_PER_MSEC)
#define MANY_JOBS 256
#define MAX_MISSES 32

/* A child can exit before its batch has completed, and so before its pid is known. */
struct stray {
	struct list link;
	pid_t pid;
	uint64_t reaped_ns;
	struct outcome outcome;
};

static struct list strays = LIST_INIT(strays); /* newest first */
static struct loop_timer delay;
static uint64_t due_ns; /* before any postponement */
static struct loop_op watcher;
static int signal_fd;

bool reaper_has_child(pid_t pid)
{
	siginfo_t info;

	return waitid(P_PID, pid, &info, WEXITED | WNOHANG | WNOWAIT) == 0;
}

bool reaper_has_pidfd(int pidfd)
{
	siginfo_t info;

	return waitid(P_PIDFD, pidfd, &info, WEXITED | WNOHANG | WNOWAIT) == 0;
}

static void keep_stray(pid_t pid, struct outcome outcome)
{
	struct stray *stray = malloc(sizeof(*stray));

	if (!stray)
		return;
	*stray = (struct stray){ .pid = pid, .reaped_ns = now_ns(), .outcome = outcome };
	list_insert_after(&strays, &stray->link);
}

bool reaper_recall(const struct job *job, struct outcome *outcome)
{
	struct stray *stray;

	/* Until it is reaped, even a dead process can be signalled. */
	if (list_empty(&strays) || pidfd_send_signal(job->pidfd, 0, NULL, 0) == 0 || errno != ESRCH)
		return false;
	list_for_each(stray, &strays, link) {
		if (stray->pid == job->pid) {
			*outcome = stray->outcome;
			list_remove(&stray->link);
			free(stray);
			return true;
		}
	}
	return false;
}

/* Most are no jobs at all: embryos, orphans, and the helpers of pid namespaces. */
static void forget_old_strays(void)
{
	for (struct list *oldest = strays.prev, *next; oldest != &strays; oldest = next) {
		struct stray *stray = container_of(oldest, struct stray, link);

		if (stray->reaped_ns >= jobs_oldest_sent_ns())
			break;
		next = oldest->prev;
		list_remove(oldest);
		free(stray);
	}
}

static void child_changed(pid_t pid, int status, const struct rusage *usage)
{
	struct job *job = job_by_pid(pid);

	if (WIFSTOPPED(status)) {
		if (job)
			job_stopped(job, status);
	} else if (job && !job->reaped) {
		job_swept(job, outcome_of(status, usage));
	} else if (!instance_child_exited(pid, status) && !system_server_exited(pid, status) &&
		   !logger_exited(pid, status)) {
		nurseries_tidy_soon();
		if (job_counts.sent)
			keep_stray(pid, outcome_of(status, usage));
	}
}

/* The pid of the child that has changed, or 0. */
static pid_t collect(pid_t which)
{
	struct rusage usage;
	int status;
	pid_t pid = wait4(which, &status, WNOHANG | WUNTRACED | __WALL, &usage);

	if (pid <= 0)
		return 0;
	count_preload(pid, outcome_of(status, &usage));
	child_changed(pid, status, &usage);
	return pid;
}

/*
 * Each job with a pid namespace leaves two more children to reap, its midwife and its init. Those
 * of a busy template have pids close together, and to ask for a pid walks no list.
 */
static void collect_after(pid_t pid)
{
	for (int misses = 0; misses < MAX_MISSES;)
		misses = collect(++pid) ? 0 : misses + 1;
}

static void sweep(struct loop_timer *timer)
{
	struct signalfd_siginfo signal;
	pid_t pid;

	if (job_counts.sent && now_ns() < due_ns + MAX_POSTPONEMENT_NS)
		return timer_start(&delay, DELAY_NS);
	/* Take the signal first: a child that changes after this raises a new one. */
	if (read(signal_fd, &signal, sizeof(signal)) < 0 && errno != EAGAIN)
		log_fatal("cannot read SIGCHLD: %m");
	forget_old_strays();
	while ((pid = collect(-1)))
		if (job_counts.running >= MANY_JOBS)
			collect_after(pid);
	loop_poll(&watcher, signal_fd, POLLIN);
}

static void got_sigchld(struct loop_op *op, int result)
{
	timer_start(&delay, DELAY_NS + (uint64_t)job_counts.running * DELAY_PER_JOB_NS);
	due_ns = delay.due_ns;
}

void reaper_init(void)
{
	sigset_t sigchld;

	sigemptyset(&sigchld);
	sigaddset(&sigchld, SIGCHLD);
	sigprocmask(SIG_BLOCK, &sigchld, NULL);
	/* If it came ignored, children would vanish with their statuses. */
	signal(SIGCHLD, SIG_DFL);
	signal_fd = signalfd(-1, &sigchld, SFD_CLOEXEC | SFD_NONBLOCK);
	if (signal_fd < 0 || prctl(PR_SET_CHILD_SUBREAPER, 1UL) < 0)
		log_fatal("cannot watch for children: %m");
	timer_init(&delay, sweep);
	watcher.done = got_sigchld;
	loop_poll(&watcher, signal_fd, POLLIN);
}
