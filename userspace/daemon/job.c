// SPDX-License-Identifier: MIT
#include "daemon/job.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/pidfd.h>

#include "daemon/engine.h"
#include "daemon/reaper.h"
#include "daemon/template.h"
#include "lib/spec.h"

#define MAX_ATTEMPTS 4
#define NR_BUCKETS 2048
#define NR_REMEMBERED 1024

struct job_counts job_counts;

static struct list buckets[NR_BUCKETS];

/* Detached jobs that have ended, for whoever waits too late. */
static struct {
	uid_t owner;
	struct wire_exited exited;
} remembered[NR_REMEMBERED];
static size_t nr_ever_remembered;

static struct list *bucket_of(pid_t pid)
{
	struct list *bucket = &buckets[(unsigned int)pid % NR_BUCKETS];

	if (!bucket->next)
		list_init(bucket);
	return bucket;
}

struct job *job_by_pid(pid_t pid)
{
	struct job *job;

	list_for_each(job, bucket_of(pid), link)
		if (job->pid == pid && !job->reaped)
			return job;
	return NULL;
}

void jobs_visit(void (*visit)(struct job *job, void *data), void *data)
{
	struct job *job;

	for (pid_t i = 0; i < NR_BUCKETS; i++)
		list_for_each(job, bucket_of(i), link)
			visit(job, data);
}

static void set_state(struct job *job, enum job_state state)
{
	job_counts.sent += (state == JOB_SENT) - (job->state == JOB_SENT);
	job_counts.running += (state == JOB_RUNNING) - (job->state == JOB_RUNNING);
	job->state = state;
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
	for (size_t i = 0; i < job->nr_fds; i++)
		loop_close(&job->fds[i]);
	free(job->fds);
	free(job->cold_reason);
	job->nr_fds = 0;
	job->fds = NULL;
	job->spec = NULL;
	job->cold_reason = NULL;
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

static void job_free(struct job *job)
{
	set_state(job, JOB_QUEUED);
	drop_request(job);
	leave_connection(job);
	list_remove(&job->link);
	timer_stop(&job->timeout);
	loop_close(&job->pidfd);
	template_put(job->template);
	free(job);
}

void job_fail(struct job *job, struct failure failure, const char *cause)
{
	const char *name = job->template->config->name, *step = spec_step_name(failure.step);

	if (step)
		reply_failed(&job->requester, failure, "cannot run '%s': step %s: %s", name, step,
			     cause);
	else
		reply_failed(&job->requester, failure, "cannot run '%s': %s", name, cause);
	job_free(job);
}

static void time_is_up(struct loop_timer *timer)
{
	struct job *job = container_of(timer, struct job, timeout);

	job->timed_out = true;
	job_signal(job, SIGKILL, true);
}

/* The descriptors and the spec share one allocation. */
static int copy_request(struct job *job, struct wire_frame *frame)
{
	struct connection *connection = job->requester.connection;
	struct load load = { .requests = 1, .fds = frame->nr_fds, .bytes = frame->size };
	size_t fds_size = ALIGN_UP(frame->nr_fds * sizeof(int), 8);
	int ret = connection_charge(connection, load);

	if (ret < 0)
		return ret;
	job->load = load;
	job->fds = malloc(fds_size + frame->size + policy_room(&connection->peer));
	if (!job->fds)
		return -ENOMEM;
	for (; job->nr_fds < frame->nr_fds; job->nr_fds++)
		job->fds[job->nr_fds] = take_fd(&frame->fds[job->nr_fds]);
	job->spec = memcpy((char *)job->fds + fds_size, frame->body, frame->size);
	return 0;
}

static void admit(struct job *job)
{
	const struct zygote_spec *spec = job->spec;
	struct failure refusal = FAILURE(REFUSED, EPERM);
	struct complaint why, cause;

	refusal.step = policy_complete_spec(&job->requester.connection->peer, job->spec, &why);
	if (refusal.step) {
		complain(&cause, 0, "%s: %s", strerror(EPERM), why.text);
		return job_fail(job, refusal, cause.text);
	}
	job->uid = spec->uid;
	snprintf(job->name, sizeof(job->name), "%.15s",
		 spec->name.size ? spec_array(spec, name, char) : job->template->config->name);
	template_queue(job->template, job);
}

void job_create(const struct requester *from, struct template *template,
		const struct wire_spawn *spawn, struct wire_frame *frame)
{
	struct job *job = malloc(sizeof(*job));
	int ret;

	if (!job)
		return reply_failed(from, FAILURE(SYSTEM, ENOMEM), "the daemon is out of memory");
	*job = (struct job){
		.requester = *from,
		.template = template_get(template),
		.owner = from->connection->peer.uid,
		.flags = spawn->flags,
		.timeout_ns = spawn->timeout_ns,
		.pidfd = -1,
	};
	list_init(&job->link);
	list_init(&job->waiters);
	timer_init(&job->timeout, time_is_up);
	list_append(&from->connection->jobs, &job->by_connection);
	job_counts.attached++;

	ret = copy_request(job, frame);
	if (ret < 0)
		return job_fail(job, FAILURE(SYSTEM, -ret), strerror(-ret));
	admit(job);
}

int job_signal(struct job *job, int signal, bool group)
{
	if (job->state == JOB_RUNNING) {
		if (job->reaped)
			return -ESRCH;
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
	free(job->cold_reason);
	job->cold_reason = cold_reason ? strdup(cold_reason) : NULL;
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
	struct failure failure = FAILURE(SYSTEM, error);

	set_state(job, JOB_QUEUED);
	if (step == ZYGOTE_STEP_CLAIM && (error == ESRCH || error == EPIPE) &&
	    job->attempts < MAX_ATTEMPTS && job->requester.connection && !job->early_signal)
		return template_requeue(job->template, job, error == EPIPE);
	if (error == EPERM || error == EACCES)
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

void job_started(struct job *job, pid_t pid, int pidfd)
{
	set_state(job, JOB_RUNNING);
	job->pid = pid;
	job->pidfd = pidfd;
	list_append(bucket_of(pid), &job->link);
	template_count_start(job->template, job);

	report_start(job);
	drop_request(job);
	if (job->flags & ZYGOTE_JOB_DETACH)
		leave_connection(job);
	if (job->early_signal)
		job_signal(job, job->early_signal, true);
	if (job->timeout_ns)
		timer_start(&job->timeout, job->timeout_ns);
	engine->reap(job);
}

static void reply_exited(const struct requester *to, enum wire_type type,
			 const struct wire_exited *exited)
{
	reply(to,
	      (struct wire_message){ .type = type, .head = exited, .head_size = sizeof(*exited) });
}

static void finish(struct job *job)
{
	/* It may have exited by itself while the signal was on its way. */
	bool timed_out = job->timed_out && job->outcome.status == SIGKILL;
	struct wire_exited exited = {
		.size = sizeof(exited),
		.flags = timed_out ? WIRE_EXITED_TIMED_OUT : 0,
		.pid = job->pid,
		.status = job->outcome.status,
		.wall_ns = now_ns() - job->sent_ns,
		.user_ns = job->outcome.user_ns,
		.system_ns = job->outcome.system_ns,
		.max_rss_kb = job->outcome.max_rss_kb,
	};
	struct requester waiter;

	reply_exited(&job->requester, WIRE_EXITED, &exited);
	while (waiter_take(&job->waiters, &waiter))
		reply_exited(&waiter, WIRE_EXITED, &exited);
	if (job->flags & ZYGOTE_JOB_DETACH) {
		size_t slot = nr_ever_remembered++ % NR_REMEMBERED;

		remembered[slot].owner = job->owner;
		remembered[slot].exited = exited;
	}
	job_free(job);
}

struct outcome outcome_of(int status, const struct rusage *usage)
{
	return (struct outcome){
		.status = status,
		.user_ns =
			usage->ru_utime.tv_sec * NSEC_PER_SEC + usage->ru_utime.tv_usec * 1000ULL,
		.system_ns =
			usage->ru_stime.tv_sec * NSEC_PER_SEC + usage->ru_stime.tv_usec * 1000ULL,
		.max_rss_kb = usage->ru_maxrss,
	};
}

void job_reaped(struct job *job, struct outcome outcome)
{
	job->reaped = true;
	job->outcome = outcome;
	/* If the reaper came first, the engine's wait is about to end, with ECHILD. */
	if (!job->reap_op.busy)
		finish(job);
}

void job_not_reaped(struct job *job, int error)
{
	struct requester waiter;

	if (job->reaped || (error == ECHILD && reaper_recall(job->pid, &job->outcome)))
		return finish(job);
	/* A debugger has it, or the wait failed. Either way the reaper's sweep will find it. */
	if (error != ECHILD)
		return;
	while (waiter_take(&job->waiters, &waiter))
		reply_failed(&waiter, FAILURE(SYSTEM, ECHILD), "the job's exit status was lost");
	job_fail(job, FAILURE(SYSTEM, ECHILD), "the job's exit status was lost");
}

void job_stopped(struct job *job, int status)
{
	struct wire_exited stopped = { .size = sizeof(stopped), .pid = job->pid, .status = status };

	if (job->flags & ZYGOTE_JOB_STOPS)
		reply_exited(&job->requester, WIRE_STOPPED, &stopped);
}

bool job_wait(const struct requester *from, pid_t pid)
{
	const struct peer *peer = &from->connection->peer;
	struct job *job;

	list_for_each(job, bucket_of(pid), link) {
		if (job->pid == pid && policy_may_touch(peer, job->owner)) {
			waiter_add(&job->waiters, from);
			return true;
		}
	}
	for (size_t age = 1; age <= NR_REMEMBERED && age <= nr_ever_remembered; age++) {
		size_t slot = (nr_ever_remembered - age) % NR_REMEMBERED;

		if (remembered[slot].exited.pid == pid &&
		    policy_may_touch(peer, remembered[slot].owner)) {
			reply_exited(from, WIRE_EXITED, &remembered[slot].exited);
			return true;
		}
	}
	return false;
}
