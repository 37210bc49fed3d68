// SPDX-License-Identifier: GPL-2.0
/* A malformed request closes that connection only, and a slow client holds nobody up. */
#include "selftests/lib/harness.h"
#include "selftests/lib/raw.h"

/* A bystander, whose job and connection must outlive each case. */
FIXTURE(protocol)
{
	struct zygote_client *client;
	struct zygote_job *job;
	size_t nr_fds;
};

FIXTURE_SETUP(protocol)
{
	self->client = zygoted_connect(&shared);
	/* The first detached job starts the logger, to which the daemon keeps a socket. */
	job_start(self->client, command_exit(0), ZYGOTE_JOB_DETACH);
	await_quiet(self->client);
	self->nr_fds = process_nr_fds(shared.pid);
	self->job = job_start(self->client, command_park(), 0);
}

FIXTURE_TEARDOWN(protocol)
{
	EXPECT_EQ(0, job_resume(self->job));
	await_quiet(self->client);
	EXPECT_TRUE(eventually(process_nr_fds(shared.pid) <= self->nr_fds));
}

struct request {
	struct wire_header header;
	struct wire_spawn spawn;
	struct zygote_spec spec;
};

/* Queue a good request with one descriptor, and return its packet. */
static struct iovec *queue_request(struct raw *raw)
{
	struct zygote_spec *spec = raw_spec("exit_with", "7");
	int fd = MUST(open("/dev/null", O_WRONLY));

	spec_append(spec, &spec->fds, &(__s32){ 2 }, sizeof(__s32));
	raw_add_spawn(raw, 1, spec, &fd);
	free(spec);
	return wire_queue_peek(&raw->queue)->msg_iov;
}

static bool hangs_up_with_a_reason(struct raw *raw)
{
	struct reply first = raw_reply(raw);
	bool closed = first.type == WIRE_FAILED && !first.id && *first.text && !raw_reply(raw).type;

	raw_close(raw);
	return closed;
}

#define EXPECT_HANG_UP(change)                                          \
	do {                                                            \
		struct raw *raw = raw_connect(&shared);                 \
		struct request *request = queue_request(raw)->iov_base; \
                                                                        \
		change;                                                 \
		EXPECT_TRUE(hangs_up_with_a_reason(raw))                \
		TH_LOG("after %s", #change);                            \
	} while (0)

TEST_F(protocol, request_that_the_others_spoil_is_good)
{
	struct raw *raw = raw_connect(&shared);

	queue_request(raw);
	EXPECT_EQ(WIRE_STARTED, raw_reply(raw).type);
	EXPECT_EQ(W_EXITCODE(7, 0), raw_reply(raw).exited.status);
	raw_close(raw);
}

TEST_F(protocol, malformed_header_closes_the_connection)
{
	EXPECT_HANG_UP(request->header.version++);
	EXPECT_HANG_UP(request->header.size += 8);
	EXPECT_HANG_UP(request->header.size = -1);
	EXPECT_HANG_UP(request->header.flags = 0x80);
	EXPECT_HANG_UP(request->header.flags = WIRE_SPILLED);
	EXPECT_HANG_UP(request->header.reserved = 1);
	EXPECT_HANG_UP(request->header.nr_fds = 2);
	EXPECT_HANG_UP(request->spawn.size = 8);
}

TEST_F(protocol, packet_that_is_too_short_or_long_closes_the_connection)
{
	static const size_t sizes[] = { 1, sizeof(struct wire_header) - 1, WIRE_MAX_PACKET + 8 };

	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
		struct raw *raw = raw_connect(&shared);

		MUST(send(raw->socket, repeat(1, sizes[i]), sizes[i], 0));
		EXPECT_TRUE(hangs_up_with_a_reason(raw));
	}
}

TEST_F(protocol, malformed_spec_starts_nothing)
{
	for (int i = 0; i < 4; i++) {
		struct raw *raw = raw_connect(&shared);
		struct request *request = queue_request(raw)->iov_base;
		__u32 *fields[] = { &request->spec.total_size, &request->spec.flags,
				    &request->spec.args.offset, &request->spec.fds.size };

		*fields[i] += 1 << 20;
		EXPECT_EQ(WIRE_FAILED, raw_reply(raw).type);
		raw_close(raw);
	}
}

TEST_F(protocol, hang_up_kills_only_that_connections_jobs)
{
	struct raw *raw = raw_connect(&shared);
	pid_t pid;

	raw_add_spawn(raw, 1, raw_spec("park", NULL), NULL);
	pid = await_parked(raw_reply(raw).started.pid);
	MUST(send(raw->socket, "?", 1, 0));
	EXPECT_TRUE(eventually(!process_state(pid)));
	raw_close(raw);
}

TEST_F(protocol, daemon_outlives_mutated_requests)
{
	size_t nr_closed = 0, nr_served = 0;

	for (int round = 0; round < (in_guest() ? 100 : 2000); round++) {
		struct raw *raw = raw_connect(&shared);
		struct iovec *packet = queue_request(raw);
		struct request *request = packet->iov_base;
		struct reply reply;

		mutate(request, random_below(2) ? packet->iov_len : sizeof(request->header));
		/* The same bytes as a body for each other type, but none that names a process. */
		if (!random_below(4))
			request->header.type = WIRE_START + random_below(5);
		if (request->header.type == WIRE_KILL || request->header.type == WIRE_WAIT)
			request->header.type = WIRE_SPAWN;
		reply = raw_reply(raw);
		ASSERT_NE(0, reply.type)
		TH_LOG("no reply in round %d", round);
		*(reply.type == WIRE_FAILED && !reply.id ? &nr_closed : &nr_served) += 1;
		raw_close(raw);
	}
	EXPECT_LT(5, nr_closed);
	EXPECT_LT(5, nr_served);
}

TEST_F(protocol, client_that_does_not_read_is_throttled_and_loses_nothing)
{
	struct raw *raw = raw_connect(&shared);
	struct wire_header packet[50];
	size_t nr_sent = 0;

	/* With the smallest buffer, the socket is full soon after the daemon stops reading. */
	MUST(setsockopt(raw->socket, SOL_SOCKET, SO_SNDBUF, &(int){ 0 }, sizeof(int)));
	for (int refusals = 0; refusals < 5;) {
		for (size_t i = 0; i < ARRAY_SIZE(packet); i++)
			packet[i] = (struct wire_header){ .version = WIRE_VERSION,
							  .type = WIRE_STATUS,
							  .id = nr_sent + i + 1 };
		if (send(raw->socket, packet, sizeof(packet), MSG_DONTWAIT) > 0) {
			nr_sent += ARRAY_SIZE(packet);
			refusals = 0;
		} else {
			/* Each answer to the bystander is a turn of the daemon's loop. */
			ASSERT_EQ(EAGAIN, errno);
			status_of(self->client);
			refusals++;
		}
		ASSERT_GT(50000, nr_sent);
	}
	for (size_t id = 1; id <= nr_sent; id++) {
		ASSERT_EQ(id, raw_reply(raw).id);
	}
	raw_close(raw);
}

int main(int argc, char **argv)
{
	return run_cases(argc, argv, PROBE_TEMPLATE "pool = 1\npool-max = 1\n");
}
