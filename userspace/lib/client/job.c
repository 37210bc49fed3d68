// SPDX-License-Identifier: MIT
/* The life of a job's handle: its slot, and what each reply does to it. */
#include <signal.h>
#include <sys/wait.h>

#include "lib/client/connection.h"
#include "lib/client/files.h"

static int grow_slots(struct zygote_client *client)
{
	uint32_t count = client->nr_slots ? 2 * client->nr_slots : 8;
	struct slot *slots = count ? reallocarray(client->slots, count, sizeof(*slots)) : NULL;

	if (!slots)
		return -ENOMEM;
	for (uint32_t i = client->nr_slots; i < count; i++)
		slots[i] = (struct slot){ .next_free = i + 1 };
	client->slots = slots;
	client->nr_slots = count;
	return 0;
}

uint64_t unused_id(struct zygote_client *client)
{
	if (!++client->serial)
		client->serial++;
	return (uint64_t)client->serial << 32;
}

struct zygote_job *job_new(struct zygote_client *client)
{
	uint32_t index = client->first_free;
	struct zygote_job *job = NULL;

	if (index < client->nr_slots || grow_slots(client) == 0)
		job = malloc(sizeof(*job));
	if (!job) {
		(void)fail_memory();
		return NULL;
	}
	*job = (struct zygote_job){
		.client = client,
		.id = unused_id(client) | (index + 1),
		.open = true,
		.pidfd = -1,
	};
	client->first_free = client->slots[index].next_free;
	client->slots[index].job = job;
	client->refs++;
	return job;
}

static struct zygote_job *job_find(const struct zygote_client *client, uint64_t id)
{
	uint32_t index = (uint32_t)id - 1;
	struct zygote_job *job = index < client->nr_slots ? client->slots[index].job : NULL;

	return job && job->id == id ? job : NULL;
}

static void job_close(struct zygote_job *job)
{
	struct zygote_client *client = job->client;
	uint32_t index = (uint32_t)job->id - 1;

	if (!job->open)
		return;
	job->open = false;
	client->slots[index] = (struct slot){ .next_free = client->first_free };
	client->first_free = index;
}

bool job_is_closed(const void *job)
{
	return !((const struct zygote_job *)job)->open;
}

void job_destroy(struct zygote_job *job)
{
	struct zygote_client *client = job->client;

	job_close(job);
	if (job->changed) {
		TAILQ_REMOVE(&client->changed, job, link);
		watch_update(client);
	}
	close_fd(&job->pidfd);
	free(job->cold_reason);
	free(job->text);
	free(job);
	client->refs--;
}

static void job_change(struct zygote_job *job, enum zygote_job_state state)
{
	job->state = state;
	if (state != ZYGOTE_JOB_RUNNING || job->detached)
		job_close(job);
	if (!job->watched || job->changed)
		return;
	job->changed = true;
	TAILQ_INSERT_TAIL(&job->client->changed, job, link);
}

void job_fail(struct zygote_job *job, enum zygote_failure failure, unsigned int step, int error,
	      const char *message)
{
	job->failed = (struct wire_failed){ .failure = failure, .step = step, .error = -error };
	job->text = strdup(message);
	job_change(job, ZYGOTE_JOB_FAILED);
}

int job_error(const struct zygote_job *job)
{
	if (job->state != ZYGOTE_JOB_FAILED)
		return 0;
	return fail_as(job->failed.failure, -job->failed.error, "%s",
		       job->text ? job->text : strerror(job->failed.error));
}

/* The daemon has started a job that the caller will be told has failed. */
static void job_abandon(struct zygote_job *job, int error)
{
	struct wire_kill kill = {
		.size = sizeof(kill),
		.flags = WIRE_KILL_GROUP,
		.signal = SIGKILL,
		.job_id = job->id,
	};
	struct wire_message message = {
		.type = WIRE_KILL,
		.id = unused_id(job->client),
		.head = &kill,
		.head_size = sizeof(kill),
	};
	char text[128];

	if (job->state == ZYGOTE_JOB_PENDING)
		wire_queue_add(&job->client->outgoing, &message);
	snprintf(text, sizeof(text), "cannot take the daemon's reply: %s", strerror(-error));
	job_fail(job, ZYGOTE_FAILURE_SYSTEM, 0, error, text);
}

void job_reply_cut(struct zygote_client *client, uint64_t id, int error)
{
	struct zygote_job *job = job_find(client, id);

	if (job)
		job_abandon(job, error);
}

/* The rest of @frame, if there is any, as a string. */
static int take_text(const struct wire_frame *frame, char **text)
{
	if (!frame->size)
		return 0;
	if (!wire_strings(frame))
		return -EPROTO;
	*text = strdup(frame->body);
	return *text ? 0 : -ENOMEM;
}

static int take_started(struct zygote_job *job, struct wire_frame *frame)
{
	struct wire_started started;
	int ret;

	ret = wire_take_head(frame, &started, sizeof(started), false);
	if (ret < 0 || job->state != ZYGOTE_JOB_PENDING)
		return -EPROTO;
	ret = take_text(frame, &job->cold_reason);
	if (ret < 0)
		return ret;
	job->pid = started.pid;
	if (frame->nr_fds) {
		ret = private_fd(take_fd(&frame->fds[0]));
		if (ret < 0) {
			job_abandon(job, ret);
			return 0;
		}
		job->pidfd = ret;
	}
	job_change(job, ZYGOTE_JOB_RUNNING);
	return 0;
}

static int take_stopped(struct zygote_job *job, struct wire_frame *frame)
{
	struct wire_exited stop;
	int ret = wire_take_head(frame, &stop, sizeof(stop), false);

	if (ret < 0)
		return ret;
	job->stop_signal = WSTOPSIG(stop.status);
	job_change(job, ZYGOTE_JOB_RUNNING);
	return 0;
}

static int take_exited(struct zygote_job *job, struct wire_frame *frame)
{
	int ret = wire_take_head(frame, &job->exit, sizeof(job->exit), false);

	if (ret == 0 && !job->cold_reason)
		ret = take_text(frame, &job->cold_reason);
	if (ret < 0)
		return ret;
	job->pid = job->exit.pid;
	job_change(job, ZYGOTE_JOB_EXITED);
	return 0;
}

static int take_failed(struct zygote_job *job, struct wire_frame *frame)
{
	struct wire_failed failed;

	if (wire_take_head(frame, &failed, sizeof(failed), false) < 0 || failed.error <= 0 ||
	    !wire_strings(frame))
		return -EPROTO;
	job_fail(job, failed.failure, failed.step, -failed.error, frame->body);
	return 0;
}

static int take_done(struct zygote_job *job, struct wire_frame *frame)
{
	int ret = take_text(frame, &job->text);

	if (!ret)
		job_change(job, ZYGOTE_JOB_EXITED);
	return ret;
}

int job_reply(struct zygote_client *client, struct wire_frame *frame)
{
	struct zygote_job *job = job_find(client, frame->id);

	if (!job)
		return 0;
	switch (frame->type) {
	case WIRE_STARTED:
		return take_started(job, frame);
	case WIRE_STOPPED:
		return take_stopped(job, frame);
	case WIRE_EXITED:
		return take_exited(job, frame);
	case WIRE_FAILED:
		return take_failed(job, frame);
	case WIRE_DONE:
		return take_done(job, frame);
	default:
		return 0;
	}
}
