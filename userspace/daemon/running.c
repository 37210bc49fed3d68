// SPDX-License-Identifier: MIT
/* Jobs that have a process: finding them by pid, and reporting how they end. */
#include <poll.h>
#include <signal.h>
#include <sys/wait.h>

#include <sys/param.h>

#include "daemon/handover.h"
#include "daemon/logs.h"
#include "daemon/reaper.h"
#include "daemon/reports.h"
#include "daemon/template.h"
#include "daemon/warden.h"
#include "lib/text.h"

#define NR_BUCKETS 2048
#define NR_REMEMBERED 1024
/* A job can stop any number of times, so a client that has this much to read is not told. */
#define MAX_UNREAD_BYTES (1 << 20)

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

/* The newest, should a pid have come round before the end of its last job was reported. */
struct job *job_by_pid(pid_t pid)
{
	struct job *job;

	list_for_each(job, bucket_of(pid), by_pid)
		if (job->pid == pid)
			return job;
	return NULL;
}

void jobs_visit(void (*visit)(struct job *job, void *data), void *data)
{
	struct job *job;

	for (pid_t i = 0; i < NR_BUCKETS; i++)
		list_for_each(job, bucket_of(i), by_pid)
			visit(job, data);
}

static void count_start(struct job *job)
{
	struct template *template = job->template;

	if (job->is_chore || job->refused)
		return;
	if (!job->cold) {
		template->warm_starts++;
		return;
	}
	template->cold_starts++;
	count_cold_start(job);
	replace_text(&template->cold_reason, job->cold_reason);
}

void job_went_cold(struct job *job, const char *reason, bool refused)
{
	if (job->refused || (job->cold && !refused))
		return;
	if (!job->is_chore)
		--*(job->cold ? &job->template->cold_starts : &job->template->warm_starts);
	job->cold = true;
	job->refused = refused;
	replace_text(&job->cold_reason, reason);
	count_start(job);
}

static void reply_exited(const struct requester *to, enum wire_type type,
			 const struct wire_exited *exited, const char *cold_reason)
{
	struct wire_message message = {
		.type = type,
		.head = exited,
		.head_size = sizeof(*exited),
		.tail = cold_reason,
		.tail_size = cold_reason ? strlen(cold_reason) + 1 : 0,
	};

	reply(to, message);
}

static const char *problem_of(const struct job *job, struct complaint *problem)
{
	int status = job->outcome.status;
	bool ran_cold = job->cold && job->is_chore;

	if (ran_cold)
		complain(problem, 0, "could not run warm: %s", job->cold_reason ?: "");
	else if (job->ended_by)
		complain(problem, 0, "was ended by %s", limit_name(job->ended_by));
	else
		complain(problem, 0, "%s", ENDING(status));
	return ran_cold || status ? problem->text : NULL;
}

static void report_end(struct job *job)
{
	struct wire_exited exited = {
		.size = sizeof(exited),
		.limit = job->ended_by,
		.pid = job->pid,
		.status = job->outcome.status,
		.wall_ns = job->reaped_ns - job->sent_ns,
		.user_ns = job->outcome.user_ns,
		.system_ns = job->outcome.system_ns,
		.max_rss_kb = job->outcome.max_rss_kb,
	};
	struct complaint problem;
	struct requester waiter;

	logs_job_exited(job);
	while (waiter_take(&job->waiters, &waiter))
		reply_exited(&waiter, WIRE_EXITED, &exited, job->cold_reason);
	if (job->flags & ZYGOTE_JOB_DETACH) {
		size_t slot = nr_ever_remembered++ % NR_REMEMBERED;

		remembered[slot].owner = job->owner;
		remembered[slot].exited = exited;
	}
	if (job->refused)
		return job_refuse_cold(job, job->cold_reason ?: "");
	reply_exited(&job->requester, WIRE_EXITED, &exited, job->cold_reason);
	job_free(job, job->observer ? problem_of(job, &problem) : NULL);
}

static void finish(struct job *job)
{
	job->reaped = true;
	job->reaped_ns = now_ns();
	warden_conclude(job, report_end);
}

static uint64_t timeval_ns(struct timeval time)
{
	return time.tv_sec * NSEC_PER_SEC + time.tv_usec * 1000ULL;
}

struct outcome outcome_of(int status, const struct rusage *usage)
{
	return (struct outcome){
		.status = status,
		.user_ns = timeval_ns(usage->ru_utime),
		.system_ns = timeval_ns(usage->ru_stime),
		.max_rss_kb = usage->ru_maxrss,
	};
}

void job_swept(struct job *job, struct outcome outcome)
{
	job->reaped = true;
	job->outcome = outcome;
	/* Or else its pidfd is readable, and the engine's wait will end with ECHILD. */
	if (!job->watched)
		finish(job);
}

void job_waited_for(struct job *job, const struct outcome *outcome, int error)
{
	static const char lost[] = "the job's exit status was lost";
	struct requester waiter;

	job->watched = false;
	if (outcome)
		job->outcome = *outcome;
	if (outcome || job->reaped)
		return finish(job);
	/* A debugger has it, or the wait failed. Either way the sweep will find it. */
	if (error != ECHILD)
		return;
	while (waiter_take(&job->waiters, &waiter))
		reply_failed(&waiter, FAILURE(SYSTEM, ECHILD), lost);
	job_fail(job, FAILURE(SYSTEM, ECHILD), lost);
}

static struct list exited_jobs = LIST_INIT(exited_jobs);

static void reap_exited(struct loop_task *task)
{
	engine->reap(&exited_jobs);
}

static void pidfd_ready(struct loop_op *op, int result)
{
	static struct loop_task reaping = { .run = reap_exited, .link = LIST_INIT(reaping.link) };

	list_append(&exited_jobs, &container_of(op, struct job, exit_op)->link);
	task_queue(&reaping);
}

void job_begin_running(struct job *job)
{
	list_insert_after(bucket_of(job->pid), &job->by_pid);
	count_start(job);
	reports_catch_up(job);
	job->reaped = reaper_recall(job, &job->outcome);
	warden_watch(job);
	job->watched = true;
	job->exit_op.done = pidfd_ready;
	loop_poll(&job->exit_op, job->pidfd, POLLIN);
}

void job_resume_running(struct job *job)
{
	job_counts.running++;
	list_append(bucket_of(job->pid), &job->by_pid);
	job->exit_op.done = pidfd_ready;
	warden_resume(job, report_end);
}

void job_stopped(struct job *job, int status)
{
	struct wire_exited stopped = { .size = sizeof(stopped), .pid = job->pid, .status = status };
	const struct connection *client = job->requester.connection;

	if (job->flags & ZYGOTE_JOB_STOPS && client && client->replies.bytes < MAX_UNREAD_BYTES)
		reply_exited(&job->requester, WIRE_STOPPED, &stopped, NULL);
}

bool job_wait(const struct requester *from, pid_t pid)
{
	const struct peer *peer = &from->connection->peer;
	struct job *job = job_by_pid(pid);

	if (job && policy_may_see_job(peer, job->owner)) {
		waiter_add(&job->waiters, from);
		return true;
	}
	for (size_t age = 1; age <= NR_REMEMBERED && age <= nr_ever_remembered; age++) {
		size_t slot = (nr_ever_remembered - age) % NR_REMEMBERED;

		if (remembered[slot].exited.pid == pid &&
		    policy_may_see_job(peer, remembered[slot].owner)) {
			reply_exited(from, WIRE_EXITED, &remembered[slot].exited, NULL);
			return true;
		}
	}
	return false;
}

static const struct field exit_fields[] = {
	FIELD(number, typeof(*remembered), owner),
	FIELD(bytes, typeof(*remembered), exited),
	{ 0 },
};

void exits_save(const char *name)
{
	for (size_t age = MIN(nr_ever_remembered, NR_REMEMBERED); age; age--)
		image_put_record(name, exit_fields,
				 &remembered[(nr_ever_remembered - age) % NR_REMEMBERED]);
}

void exit_load(const struct item *record)
{
	size_t slot = nr_ever_remembered++ % NR_REMEMBERED;

	image_get_fields(record, exit_fields, &remembered[slot]);
	remembered[slot].exited.size = sizeof(remembered[slot].exited);
}
