// SPDX-License-Identifier: MIT
/* What a caller does with a job's handle. */
#include <signal.h>

#include "lib/client/connection.h"
#include "lib/limit.h"
#include "lib/spec.h"

PUBLIC int zygote_job_wait(struct zygote_job *job)
{
	HOLD(job->client);

	client_wait(job->client, job_is_closed, job);
	if (job->state == ZYGOTE_JOB_RUNNING)
		return fail(-ECHILD, "job %d is detached; wait for it by its pid", job->pid);
	return job_error(job);
}

PUBLIC int zygote_job_signal(struct zygote_job *job, int signal, int group)
{
	HOLD(job->client);
	struct wire_kill kill = {
		.size = sizeof(kill),
		.flags = group ? WIRE_KILL_GROUP : 0,
		.pid = job->open ? 0 : job->pid,
		.signal = signal,
		.job_id = job->open ? job->id : 0,
	};
	struct wire_message message = {
		.type = WIRE_KILL,
		.id = unused_id(job->client),
		.head = &kill,
		.head_size = sizeof(kill),
	};
	int ret;

	if (signal < 0 || signal >= NSIG)
		return fail(-EINVAL, "there is no signal %d", signal);
	if (job->state == ZYGOTE_JOB_EXITED || job->state == ZYGOTE_JOB_FAILED)
		return fail_as(ZYGOTE_FAILURE_NOT_FOUND, -ESRCH, "the job has ended");
	ret = client_queue(job->client, &message);
	if (ret < 0)
		return ret;
	client_flush(job->client);
	return client_error(job->client);
}

PUBLIC void zygote_job_free(struct zygote_job *job)
{
	if (!job)
		return;
	HOLD(job->client);

	job_destroy(job);
}

PUBLIC int zygote_job_take_stop(struct zygote_job *job)
{
	HOLD(job->client);
	int signal = job->stop_signal;

	job->stop_signal = 0;
	return signal;
}

PUBLIC const char *zygote_job_message(const struct zygote_job *job)
{
	HOLD(job->client);

	if (job->state != ZYGOTE_JOB_FAILED)
		return NULL;
	return job->text ? job->text : "out of memory";
}

PUBLIC void zygote_job_set_data(struct zygote_job *job, void *data)
{
	HOLD(job->client);

	job->data = data;
}

PUBLIC void *zygote_job_data(const struct zygote_job *job)
{
	HOLD(job->client);

	return job->data;
}

PUBLIC enum zygote_job_state zygote_job_state(const struct zygote_job *job)
{
	HOLD(job->client);

	return job->state;
}

PUBLIC pid_t zygote_job_pid(const struct zygote_job *job)
{
	HOLD(job->client);

	return job->pid;
}

PUBLIC int zygote_job_pidfd(const struct zygote_job *job)
{
	HOLD(job->client);

	return job->pidfd;
}

PUBLIC const char *zygote_job_cold_reason(const struct zygote_job *job)
{
	HOLD(job->client);

	return job->cold_reason;
}

PUBLIC int zygote_job_status(const struct zygote_job *job)
{
	HOLD(job->client);

	return job->exit.status;
}

PUBLIC int zygote_job_timed_out(const struct zygote_job *job)
{
	HOLD(job->client);

	return job->exit.limit == LIMIT_TIMEOUT;
}

PUBLIC const char *zygote_job_limit(const struct zygote_job *job)
{
	HOLD(job->client);

	return limit_name(job->exit.limit);
}

PUBLIC uint64_t zygote_job_wall_ns(const struct zygote_job *job)
{
	HOLD(job->client);

	return job->exit.wall_ns;
}

PUBLIC uint64_t zygote_job_user_ns(const struct zygote_job *job)
{
	HOLD(job->client);

	return job->exit.user_ns;
}

PUBLIC uint64_t zygote_job_system_ns(const struct zygote_job *job)
{
	HOLD(job->client);

	return job->exit.system_ns;
}

PUBLIC uint64_t zygote_job_max_rss_kb(const struct zygote_job *job)
{
	HOLD(job->client);

	return job->exit.max_rss_kb;
}

PUBLIC enum zygote_failure zygote_job_failure(const struct zygote_job *job)
{
	HOLD(job->client);

	return job->failed.failure;
}

PUBLIC int zygote_job_errno(const struct zygote_job *job)
{
	HOLD(job->client);

	return job->failed.error;
}

PUBLIC const char *zygote_job_step(const struct zygote_job *job)
{
	HOLD(job->client);

	return spec_step_name(job->failed.step);
}
