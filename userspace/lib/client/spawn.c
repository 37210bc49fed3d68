// SPDX-License-Identifier: MIT
/* Asking for jobs: queued, one at a time, or as a batch. */
#include <limits.h>

#include "lib/client/command.h"
#include "lib/client/connection.h"

#define ALL_JOB_FLAGS (ZYGOTE_JOB_DETACH | ZYGOTE_JOB_PIDFD | ZYGOTE_JOB_STOPS)

/* A large batch is sent as it is packed, so that its memory stays bounded. */
#define MAX_UNSENT (4 << 20)

enum patience {
	NEVER_BLOCK,
	MAY_BLOCK
};

static int check_request(const struct zygote_client *client, unsigned int flags)
{
	if (flags & ~ALL_JOB_FLAGS)
		return fail(-EINVAL, "unknown flags for a job: %#x", flags & ~ALL_JOB_FLAGS);
	return client_error(client);
}

static int queue_command(struct zygote_job *job, const struct zygote_command *command,
			 unsigned int flags, enum zygote_step *step)
{
	CLEANUP(packed_command_free) struct packed_command packed;
	int ret = command_pack(command, &packed);

	*step = packed.failed_step;
	if (ret < 0)
		return ret;
	packed.head.flags = flags;
	ret = client_queue(job->client, &(struct wire_message){
						.type = WIRE_SPAWN,
						.id = job->id,
						.head = &packed.head,
						.head_size = sizeof(packed.head),
						.tail = packed.spec,
						.tail_size = packed.size,
						.fds = packed.fds,
						.nr_fds = packed.nr_fds,
					});
	if (!ret)
		packed.nr_fds = 0;
	return ret;
}

/* The queue holds copies of descriptors until they are sent. Whether it let go of any. */
static bool make_room(struct zygote_client *client, enum patience patience)
{
	size_t before = client->outgoing.bytes;

	if (patience == MAY_BLOCK)
		return client_drain(client);
	client_flush(client);
	return client->outgoing.bytes < before;
}

/* Queue the job, or fail it. */
static void send_job(struct zygote_job *job, const struct zygote_command *command,
		     unsigned int flags, enum patience patience)
{
	struct zygote_client *client = job->client;
	enum zygote_step step;
	int ret;

	job->detached = flags & ZYGOTE_JOB_DETACH;
	do {
		ret = queue_command(job, command, flags, &step);
	} while (ret == -EMFILE && make_room(client, patience));
	/* If the daemon was lost meanwhile, that has failed the job. */
	if (ret < 0 && job->open) {
		job_fail(job, zygote_failure(), step, ret, zygote_error());
		client_notify(client);
	}
}

static int submit(struct zygote_client *client, const struct zygote_command *command,
		  unsigned int flags, enum patience patience, struct zygote_job **job)
{
	HOLD(client);
	struct zygote_job *fresh;
	int ret;

	ret = check_request(client, flags);
	if (ret < 0)
		return ret;
	fresh = job_new(client);
	if (!fresh)
		return -ENOMEM;
	fresh->watched = true;
	*job = fresh;
	send_job(fresh, command, flags, patience);
	return 0;
}

PUBLIC int zygote_submit(struct zygote_client *client, const struct zygote_command *command,
			 unsigned int flags, struct zygote_job **job)
{
	return submit(client, command, flags, NEVER_BLOCK, job);
}

int submit_patiently(struct zygote_client *client, const struct zygote_command *command,
		     unsigned int flags, struct zygote_job **job)
{
	return submit(client, command, flags, MAY_BLOCK, job);
}

static bool is_decided(const void *job)
{
	return ((const struct zygote_job *)job)->state != ZYGOTE_JOB_PENDING;
}

static int make_handles(struct zygote_client *client, size_t count, struct zygote_job **jobs)
{
	for (size_t i = 0; i < count; i++) {
		jobs[i] = job_new(client);
		if (jobs[i])
			continue;
		while (i--) {
			job_destroy(jobs[i]);
			jobs[i] = NULL;
		}
		return -ENOMEM;
	}
	return 0;
}

PUBLIC int zygote_spawn_batch(struct zygote_client *client, struct zygote_command *const *commands,
			      size_t count, unsigned int flags, struct zygote_job **jobs)
{
	HOLD(client);
	int started = 0, ret;

	if (count > INT_MAX)
		return fail(-E2BIG, "a batch can have at most %d jobs", INT_MAX);
	ret = check_request(client, flags);
	if (!ret)
		ret = make_handles(client, count, jobs);
	if (ret < 0)
		return ret;
	for (size_t i = 0; i < count; i++) {
		send_job(jobs[i], commands[i], flags, MAY_BLOCK);
		if (client->outgoing.bytes > MAX_UNSENT)
			client_drain(client);
	}
	for (size_t i = 0; i < count; i++) {
		client_wait(client, is_decided, jobs[i]);
		started += jobs[i]->pid != 0;
	}
	return started;
}

PUBLIC int zygote_spawn(struct zygote_client *client, const struct zygote_command *command,
			unsigned int flags, struct zygote_job **job)
{
	HOLD(client);
	struct zygote_job *fresh;
	int ret;

	ret = check_request(client, flags);
	if (ret < 0)
		return ret;
	fresh = job_new(client);
	if (!fresh)
		return -ENOMEM;
	send_job(fresh, command, flags, MAY_BLOCK);
	client_wait(client, is_decided, fresh);
	ret = fresh->pid ? 0 : job_error(fresh);
	if (ret < 0)
		job_destroy(fresh);
	else
		*job = fresh;
	return ret;
}
