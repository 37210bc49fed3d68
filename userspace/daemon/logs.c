// SPDX-License-Identifier: MIT
#include "daemon/logs.h"

#include <ctype.h>
#include <fcntl.h>
#include <sys/wait.h>

#include "daemon/logger.h"
#include "daemon/template.h"
#include "lib/rate.h"
#include "lib/signals.h"

#define BURST_CRASHES 50
#define CRASHES_PER_SECOND 1
#define SUMMARY_PERIOD_NS (5 * NSEC_PER_SEC)

/* Those whose default is to dump core. */
#define CRASH_SIGNALS                                                                           \
	(SIGNAL_BIT(SIGQUIT) | SIGNAL_BIT(SIGILL) | SIGNAL_BIT(SIGTRAP) | SIGNAL_BIT(SIGABRT) | \
	 SIGNAL_BIT(SIGBUS) | SIGNAL_BIT(SIGFPE) | SIGNAL_BIT(SIGSEGV) | SIGNAL_BIT(SIGXCPU) |  \
	 SIGNAL_BIT(SIGXFSZ) | SIGNAL_BIT(SIGSYS))

/* Apart, so that a batch that crashes cannot hide the crash of a service. */
static struct rate attached_crashes, detached_crashes;
static unsigned long nr_unlogged;

_Static_assert(LOGGER_MAX_NAME >= 4 * sizeof(((struct job *)0)->name), "room for escapes");

/*
 * One word with no bracket or colon, and not the daemon's name: it cannot pose as more of a line.
 */
static char *show_name(char shown[LOGGER_MAX_NAME], const struct job *job)
{
	const char *name = *job->name ? job->name : job->template->config->name;
	char *end = shown;

	for (; *name; name++) {
		unsigned char byte = *name;
		bool is_plain = isalnum(byte) || strchr("+,-./=@_", byte);

		if (is_plain && (end != shown || !streq(name, "zygoted")))
			*end++ = *name;
		else
			end += sprintf(end, "\\x%02x", byte);
	}
	*end = '\0';
	return shown;
}

static int give_pipe(struct job *job, int target, int pipe, struct complaint *why)
{
	int copy, ret;

	if (order_has_fd(&job->order, target))
		return 0;
	copy = or_errno(fcntl(pipe, F_DUPFD_CLOEXEC, 0));
	ret = copy < 0 ? copy : order_add_fd(&job->order, target, copy);
	if (ret == 0)
		return 0;
	close_fd(&copy);
	return complain(why, ret, "cannot add a descriptor for its output: %s", strerror(-ret));
}

/* One pipe for both outputs keeps their lines in order. */
static int capture(struct job *job, struct complaint *why)
{
	struct logger_job described = { .size = sizeof(described) };
	CLEANUP(close_fd) int pipe = -1;

	show_name(described.name, job);
	snprintf(described.template_name, sizeof(described.template_name), "%s",
		 job->template->config->name);
	pipe = job_log_new(&described, &job->log, why);
	if (pipe < 0)
		return pipe;
	/* Only its owner can open it again as /dev/stdout. A job can do without that. */
	if (fchown(pipe, job->uid, -1) < 0 && errno != EPERM && errno != EINVAL)
		return complain(why, -errno, "cannot give it the pipe for its output: %m");
	return give_pipe(job, STDOUT_FILENO, pipe, why) ?: give_pipe(job, STDERR_FILENO, pipe, why);
}

int logs_capture(struct job *job, struct complaint *why)
{
	if (!(job->flags & ZYGOTE_JOB_DETACH) ||
	    (order_has_fd(&job->order, STDOUT_FILENO) && order_has_fd(&job->order, STDERR_FILENO)))
		return 0;
	return capture(job, why);
}

void logs_job_started(struct job *job)
{
	if (job->log)
		job_log_set_pid(job->log, job->pid);
}

void logs_sum_up(void)
{
	if (nr_unlogged)
		log_error("%lu more jobs crashed or were killed, too fast to log each",
			  nr_unlogged);
	nr_unlogged = 0;
}

static void summary_is_due(struct loop_timer *timer)
{
	logs_sum_up();
}

static bool may_log_crash(const struct job *job)
{
	struct rate *rate = job->flags & ZYGOTE_JOB_DETACH ? &detached_crashes : &attached_crashes;
	static struct loop_timer summary;

	if (rate_take(rate, now_ns(), BURST_CRASHES, CRASHES_PER_SECOND))
		return true;
	if (!summary.fire) {
		timer_init(&summary, summary_is_due);
		atexit(logs_sum_up);
	}
	if (!nr_unlogged++)
		timer_start(&summary, SUMMARY_PERIOD_NS);
	return false;
}

/* Nobody is there to be told how a detached job ended, and it did not ask for these. */
static bool is_unexplained(const struct job *job, int signal)
{
	return job->flags & ZYGOTE_JOB_DETACH &&
	       (signal == SIGPIPE || (signal == SIGKILL && job->ended_by != LIMIT_TIMEOUT));
}

static void end_log(struct job *job, const char *crash)
{
	if (job->log)
		job_log_end(job->log, crash);
	else if (crash)
		log_error("%s", crash);
	job->log = NULL;
}

static void log_death(struct job *job, int status)
{
	int signal = WTERMSIG(status);
	bool crashed = CRASH_SIGNALS & SIGNAL_BIT(signal);
	const char *core = WCOREDUMP(status) ? ", core dumped" : ", no core dumped";
	char name[LOGGER_MAX_NAME], line[2 * LOGGER_MAX_NAME];

	if ((!crashed && !is_unexplained(job, signal)) || !may_log_crash(job))
		return;
	snprintf(line, sizeof(line), "job %s[%d] of template '%s' %s: SIG%s (signal %d)%s%s",
		 show_name(name, job), job->pid, job->template->config->name,
		 crashed ? "crashed" : "was killed", sigabbrev_np(signal), signal,
		 crashed       ? core :
		 job->ended_by ? ", for its " :
				 "",
		 limit_name(job->ended_by) ?: "");
	end_log(job, line);
}

void logs_job_exited(struct job *job)
{
	if (WIFSIGNALED(job->outcome.status))
		log_death(job, job->outcome.status);
}

void logs_job_freed(struct job *job)
{
	end_log(job, NULL);
}
