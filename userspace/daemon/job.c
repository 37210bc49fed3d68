// SPDX-License-Identifier: MIT
/* A job until it runs, and how its spawn went. */
#include "daemon/job.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/pidfd.h>

#include "daemon/handshake.h"
#include "daemon/logs.h"
#include "daemon/reaper.h"
#include "daemon/reports.h"
#include "daemon/template.h"
#include "daemon/warden.h"
#include "lib/spec.h"

#define MAX_ATTEMPTS 4

struct job_counts job_counts;
static struct list sent_jobs = LIST_INIT(sent_jobs);

static void set_state(struct job *job, enum job_state state)
{
	job_counts.sent += (state == JOB_SENT) - (job->state == JOB_SENT);
	job_counts.running += (state == JOB_RUNNING) - (job->state == JOB_RUNNING);
	job->state = state;
	list_remove(&job->by_age);
	if (state == JOB_SENT)
		list_append(&sent_jobs, &job->by_age);
}

uint64_t jobs_oldest_sent_ns(void)
{
	const struct job *oldest = list_first(&sent_jobs, struct job, by_age);

	return oldest ? oldest->sent_ns : UINT64_MAX;
}

static void uncharge(struct job *job)
{
	if (job->requester.connection && job->load.requests)
		connection_uncharge(job->requester.connection, job->load);
	job->load = (struct load){ 0 };
}

/* The sooner its descriptors close here, the sooner a reader of its pipes can see their end. */
static void drop_request(struct job *job)
{
	uncharge(job);
	order_clear(&job->order);
}

static void leave_connection(struct job *job)
{
	if (!job->requester.connection)
		return;
	uncharge(job);
	list_remove(&job->by_connection);
	job->requester.connection = NULL;
	job_counts.attached--;
}

void job_free(struct job *job, const char *problem)
{
	count_end(job);
	if (job->observer)
		job->observer->ended(job->observer, job, problem);
	logs_job_freed(job);
	handshake_free(job);
	reports_hold(&job->reports, NULL);
	set_state(job, JOB_QUEUED);
	drop_request(job);
	leave_connection(job);
	ticket_return(job);
	list_remove(&job->link);
	list_remove(&job->by_pid);
	warden_free(job);
	loop_close(&job->pidfd);
	template_put(job->template);
	free(job->cold_reason);
	free(job);
}

void job_fail(struct job *job, struct failure failure, const char *cause)
{
	const char *name = job->template->config->name, *step = spec_step_name(failure.step);

	count_failure(job, failure);
	if (step)
		reply_failed(&job->requester, failure, "cannot run '%s': step %s: %s", name, step,
			     cause);
	else
		reply_failed(&job->requester, failure, "cannot run '%s': %s", name, cause);
	job_free(job, cause);
}

void job_refuse_cold(struct job *job, const char *reason)
{
	struct complaint cause;

	complain(&cause, 0, "it would have to start cold, and the template refuses that: %s",
		 reason);
	job_fail(job, FAILURE(REFUSED, ENOEXEC), cause.text);
}

struct job *job_new(struct template *template)
{
	struct job *job = malloc(sizeof(*job));

	if (!job)
		return NULL;
	*job = (struct job){
		.template = template_get(template),
		.created_ns = now_ns(),
		.pidfd = -1,
	};
	list_init(&job->link);
	list_init(&job->by_pid);
	list_init(&job->waiters);
	list_init(&job->by_age);
	timer_init(&job->timeout, NULL);
	timer_init(&job->meter, NULL);
	snprintf(job->name, sizeof(job->name), "%s", template->config->name);
	return job;
}

int job_signal(struct job *job, int signal, bool group)
{
	if (job->state == JOB_RUNNING) {
		if (job->reaped)
			return -ESRCH;
		group = group && reaper_has_pidfd(job->pidfd);
		if (group && signal == SIGKILL)
			warden_kill_rest(job);
		/* It leads its group, and until it is reaped nobody else can have that number. */
		if (group)
			return or_errno(kill(-job->pid, signal));
		return or_errno(pidfd_send_signal(job->pidfd, signal, NULL, 0));
	}
	if (signal && job->state == JOB_QUEUED)
		job_fail(job, FAILURE(SYSTEM, ECANCELED), "it was cancelled before it started");
	else if (signal && job->early_signal != SIGKILL)
		job->early_signal = signal;
	return 0;
}

void job_abandon(struct job *job)
{
	leave_connection(job);
	if (job->state == JOB_QUEUED || !(job->flags & ZYGOTE_JOB_DETACH))
		job_signal(job, SIGKILL, true);
}

void job_mark_sent(struct job *job, const char *cold_reason)
{
	set_state(job, JOB_SENT);
	job->sent_ns = now_ns();
	job->attempts++;
	job->cold = cold_reason;
	replace_text(&job->cold_reason, cold_reason);
}

static const char *explain(enum zygote_step step, int error)
{
	if (step == ZYGOTE_STEP_CLAIM && error == ESRCH)
		return "the template's copies keep dying; see the daemon's log";
	if (step == ZYGOTE_STEP_CLAIM && error == EPIPE)
		return "the template keeps dying; see the daemon's log";
	if (step == ZYGOTE_STEP_CLAIM && error == ETIMEDOUT)
		return "the template made no copy in time; is it stopped?";
	return strerror(error);
}

void job_step_failed(struct job *job, enum zygote_step step, int error)
{
	bool is_wanted = job->requester.connection || (job->observer && !job->is_chore);
	bool may_retry = job->attempts < MAX_ATTEMPTS && is_wanted && !job->early_signal;
	bool denied = error == EPERM || error == EACCES;
	struct failure failure = FAILURE(SYSTEM, error);

	set_state(job, JOB_QUEUED);
	if (may_retry && step == ZYGOTE_STEP_CLAIM && (error == ESRCH || error == EPIPE))
		return dispatch_requeue(job->template, job, error == EPIPE);
	if (may_retry && step == ZYGOTE_STEP_DESCRIPTORS && error == EBUSY && !job->must_be_cold) {
		job->must_be_cold = "the job has a descriptor whose number the preload uses";
		return dispatch_requeue(job->template, job, false);
	}
	if (may_retry && denied && job->instance_is_narrowed) {
		job->must_be_cold = "the preload gives up a limit, a priority or an identity";
		return dispatch_requeue(job->template, job, false);
	}
	if (denied)
		failure.kind = ZYGOTE_FAILURE_REFUSED;
	failure.step = step;
	job_fail(job, failure, explain(step, error));
}

static void report_start(struct job *job)
{
	const char *reason = job->cold_reason ? job->cold_reason : "out of memory";
	int pidfd = job->flags & ZYGOTE_JOB_PIDFD ? fcntl(job->pidfd, F_DUPFD_CLOEXEC, 0) : -1;
	struct wire_started started = { .size = sizeof(started), .pid = job->pid };

	reply(&job->requester, (struct wire_message){
				       .type = WIRE_STARTED,
				       .head = &started,
				       .head_size = sizeof(started),
				       .tail = reason,
				       .tail_size = job->cold ? strlen(reason) + 1 : 0,
				       .fds = &pidfd,
				       .nr_fds = pidfd >= 0,
			       });
}

void job_specialized(struct job *job, const struct zygote_request *result)
{
	struct complaint why;
	int ret = warden_claim(job, result->cookie, &why);

	if (ret < 0) {
		pidfd_send_signal(result->pidfd, SIGKILL, NULL, 0);
		close(result->pidfd);
		return job_fail(job, limits_failure(ret), why.text);
	}
	if (!job->handshake)
		return job_started(job, result->pid, result->pidfd);
	/* The child's end of the socket must be its alone, for its death to show. */
	drop_request(job);
	handshake_begin(job, result->pid, result->pidfd);
}

void job_started(struct job *job, pid_t pid, int pidfd)
{
	set_state(job, JOB_RUNNING);
	job->pid = pid;
	job->pidfd = pidfd;
	ticket_leave_lane(job);
	report_start(job);
	drop_request(job);
	if (job->flags & ZYGOTE_JOB_DETACH)
		leave_connection(job);
	count_spawn(job);
	job_begin_running(job);
	logs_job_started(job);
	if (job->observer && job->observer->started)
		job->observer->started(job->observer, job);
	if (job->early_signal)
		job_signal(job, job->early_signal, true);
}
