// SPDX-License-Identifier: MIT
/* A packet from the daemon, which then hangs up. Each job ends, and stays as it ended. */
#include "lib/client/connection.h"
#include "selftests/fuzz/fuzz.h"

#define NR_JOBS 3
#define ID(number) ((uint64_t)(number) << 32 | (number))

const unsigned int fuzz_runs = 10000;

static int daemons_end;

/* NOLINTBEGIN(bugprone-reserved-identifier) */
int __wrap_address_connect(const char *path, bool retry);
int __wrap_address_connect(const char *path, bool retry)
{
	int pair[2];

	CHECK(socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK, 0, pair) == 0);
	daemons_end = pair[1];
	return pair[0];
}
/* NOLINTEND(bugprone-reserved-identifier) */

static void check_ended(struct zygote_job *job)
{
	if (zygote_job_state(job) == ZYGOTE_JOB_EXITED) {
		CHECK(zygote_job_wait(job) == 0);
		CHECK(strlen(zygote_job_limit(job) ?: "") < 16);
		return;
	}
	CHECK(zygote_job_state(job) == ZYGOTE_JOB_FAILED);
	CHECK(zygote_job_errno(job) > 0 && zygote_job_wait(job) == -zygote_job_errno(job));
	CHECK(zygote_job_message(job) && strlen(zygote_job_step(job) ?: "") < 16);
}

void fuzz_one(char *data, size_t size)
{
	CLEANUP(free_command) struct zygote_command *command = NULL;
	enum zygote_job_state states[NR_JOBS];
	struct zygote_job *jobs[NR_JOBS];
	struct zygote_client *client;

	CHECK(zygote_command_new("any", &command) == 0 && zygote_connect("", 0, &client) == 0);
	for (int i = 0; i < NR_JOBS; i++)
		CHECK(zygote_submit(client, command, 0, &jobs[i]) == 0 && jobs[i]->id == ID(i + 1));
	CHECK(send(daemons_end, data, size, 0) == (ssize_t)size);
	zygote_process(client);
	for (int i = 0; i < NR_JOBS; i++)
		states[i] = zygote_job_state(jobs[i]);
	close(daemons_end);
	CHECK(zygote_process(client) < 0);
	for (int i = 0; i < NR_JOBS; i++) {
		check_ended(jobs[i]);
		CHECK(states[i] < ZYGOTE_JOB_EXITED || states[i] == zygote_job_state(jobs[i]));
		zygote_job_free(jobs[i]);
	}
	zygote_disconnect(client);
}

void fuzz_seeds(void)
{
	struct wire_started started = { sizeof(started), 100 };
	struct wire_exited exited = { .size = sizeof(exited), .limit = 1, .pid = 100 };
	struct wire_failed failed = { sizeof(failed), ZYGOTE_FAILURE_REFUSED, 5, EPERM };
	const struct wire_message messages[] = {
		{ WIRE_STARTED, ID(1), &started, sizeof(started), "cold", 5 },
		{ WIRE_STOPPED, ID(1), &exited, sizeof(exited) },
		{ WIRE_EXITED, ID(1), &exited, sizeof(exited) },
		{ WIRE_FAILED, ID(2), &failed, sizeof(failed), "why", 4 },
		{ WIRE_DONE, ID(3), "text", 5 },
		{ WIRE_FAILED, 0, &failed, sizeof(failed), "farewell", 9 },
	};

	for (size_t count = 1; count <= ARRAY_SIZE(messages); count++) {
		struct wire_queue queue = { 0 };
		const struct iovec *packet;

		for (size_t i = 0; i < count; i++)
			CHECK(wire_queue_add(&queue, &messages[i]) == 0);
		packet = wire_queue_peek(&queue)->msg_iov;
		seed(packet->iov_base, packet->iov_len);
		wire_queue_clear(&queue);
	}
}
