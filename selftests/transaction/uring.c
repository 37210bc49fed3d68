// SPDX-License-Identifier: GPL-2.0
/* TRANSACT as a ring's command. */
#include "peer.h"
#include "selftests/lib/ksft.h"
#include "selftests/module/ring.h"

FIXTURE(uring)
{
	struct pair pair;
	struct io_uring ring;
};

FIXTURE_VARIANT(uring)
{
	unsigned int setup, sqe;
};

FIXTURE_VARIANT_ADD(uring, plain){};
FIXTURE_VARIANT_ADD(uring, worker){ .sqe = IOSQE_ASYNC };
FIXTURE_VARIANT_ADD(uring, deferred){ IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN };

FIXTURE_SETUP(uring)
{
	pair_open(&self->pair);
	must(!io_uring_queue_init(8, &self->ring, variant->setup));
}

FIXTURE_TEARDOWN(uring)
{
	io_uring_queue_exit(&self->ring);
	pair_close(&self->pair);
}

#define RING (&self->ring)

static void submit(struct io_uring *ring, unsigned int flags, struct peer *peer,
		   struct zygote_transact *arg)
{
	arg->size = sizeof(*arg);
	queue_cmd(ring, peer->fd, ZYGOTE_IOC_TRANSACT, arg)->flags = flags;
	must(io_uring_submit(ring) == 1);
}

TEST_F(uring, call_completes_with_its_reply)
{
	struct zygote_transact arg = { .receive = ZYGOTE_RECEIVE_REPLY };
	struct zygote_received message;

	arg.send = CALL(.flags = ZYGOTE_SEND_ACCEPT_FDS, TEXT("ping"));
	submit(RING, variant->sqe, CLIENT, &arg);
	message = next(SERVER);
	EXPECT_EQ(getpid(), message.pid);
	EXPECT_NE(0, arg.call);
	must(!post(SERVER, REPLY(.call = message.call, TEXT("pong"), WITH(FD(0)))));
	ASSERT_EQ(0, next_result(RING));
	EXPECT_EQ(ZYGOTE_DONE_SEND, arg.done);
	EXPECT_STREQ("pong", payload(CLIENT, arg.message));
	EXPECT_EQ(0, close(attached(CLIENT, arg.message, 0).value));
}

TEST_F(uring, server_replies_frees_and_waits_at_its_own_nice)
{
	struct zygote_transact arg = { .receive = ZYGOTE_RECEIVE_ANY };
	int64_t id, last = 0;

	for (int i = 0; i < 20; i++) {
		submit(RING, variant->sqe, SERVER, &arg);
		must(!last || next_for(CLIENT, last).code == i - 1);
		must(!setpriority(PRIO_PROCESS, 0, 5));
		id = post(CLIENT, CALL(.code = i));
		must(!setpriority(PRIO_PROCESS, 0, 0));
		ASSERT_EQ(0, next_result(RING));
		ASSERT_EQ(0, getpriority(PRIO_PROCESS, 0));
		arg.send = REPLY(.call = arg.message.call, .code = arg.message.code);
		arg.free = arg.message.id;
		last = id;
	}
	EXPECT_EQ(1, counter(SERVER->fd, "held"));
}

TEST_F(uring, errors_are_the_ioctls_and_nothing_is_sent_twice)
{
	struct zygote_transact arg = { 0, ZYGOTE_TRANSACT_NONBLOCK, ZYGOTE_RECEIVE_REPLY };

	arg.send = CALL();
	submit(RING, variant->sqe, CLIENT, &arg);
	EXPECT_EQ(-EAGAIN, next_result(RING));
	EXPECT_EQ(1, counter(SERVER->fd, "queued"));

	arg = (struct zygote_transact){ .receive = ZYGOTE_RECEIVE_ANY, .wait_ns = MS };
	submit(RING, variant->sqe, CLIENT, &arg);
	EXPECT_EQ(-ETIME, next_result(RING));
	queue_cmd(RING, CLIENT->fd, ZYGOTE_IOC_TRANSACT, BAD_POINTER);
	EXPECT_EQ(-EFAULT, next_result(RING));
	queue_cmd(RING, CLIENT->fd, ZYGOTE_IOC_CANCEL, &arg);
	EXPECT_EQ(-ENOTTY, next_result(RING));
}

TEST_F(uring, cancel_deadline_and_shutdown_end_a_wait)
{
	struct zygote_transact arg = { .receive = ZYGOTE_RECEIVE_REPLY, .send = CALL() };

	submit(RING, variant->sqe, CLIENT, &arg);
	next(SERVER);
	EXPECT_EQ(0, cancel(CLIENT, 0, arg.call));
	EXPECT_EQ(0, next_result(RING));
	EXPECT_EQ(ECANCELED, arg.message.error);

	arg.send.timeout_ns = MS;
	submit(RING, variant->sqe, CLIENT, &arg);
	EXPECT_EQ(0, next_result(RING));
	EXPECT_EQ(ETIMEDOUT, arg.message.error);

	arg = (struct zygote_transact){ .receive = ZYGOTE_RECEIVE_ANY };
	submit(RING, variant->sqe, CLIENT, &arg);
	ASSERT_TRUE(eventually(counter(CLIENT->fd, "waiting") == 1));
	close(BUS);
	BUS = -1;
	EXPECT_EQ(-ESHUTDOWN, next_result(RING));
}

/* Leaves a command waiting on a ring of its own. */
static void *abandon_command(void *peer)
{
	static struct zygote_transact arg = { .receive = ZYGOTE_RECEIVE_ANY };
	struct io_uring ring;

	must(!io_uring_queue_init(8, &ring, 0));
	submit(&ring, 0, peer, &arg);
	return NULL;
}

TEST_F(uring, command_of_a_dead_thread_takes_no_message)
{
	join_thread(start_thread(abandon_command, SERVER));
	must(!post(CLIENT, ONEWAY(.code = 4)));
	EXPECT_EQ(4, next(SERVER).code);
}

TEST_F(uring, command_of_a_closed_ring_takes_no_message)
{
	static struct zygote_transact arg = { .receive = ZYGOTE_RECEIVE_ANY };
	struct io_uring ring;

	must(!io_uring_queue_init(8, &ring, variant->setup));
	submit(&ring, variant->sqe, SERVER, &arg);
	ASSERT_TRUE(eventually(counter(SERVER->fd, "waiting") == 1));
	io_uring_queue_exit(&ring);
	must(!post(CLIENT, ONEWAY(.code = 4)));
	ASSERT_EQ(1, counter(SERVER->fd, "queued"));
	EXPECT_EQ(4, next(SERVER).code);
	EXPECT_EQ(ZYGOTE_MESSAGE_NONE, arg.message.type);
}

TEST_F(uring, copy_is_refused_and_its_exit_leaves_nothing)
{
	pid_t pid = fork_child();

	if (!pid) {
		struct zygote_transact arg = { .send = ONEWAY() };
		struct peer peer = peer_new(BUS);

		must(!io_uring_queue_init(8, RING, variant->setup));
		submit(RING, variant->sqe, CLIENT, &arg);
		must(next_result(RING) == -EPERM);
		abandon_command(&peer);
		_exit(0);
	}
	EXPECT_EQ(0, ending(pid));
	EXPECT_TRUE(is_quiet(SERVER));
	EXPECT_EQ(2, counter(BUS, "endpoints"));
}

TEST_HARNESS_MAIN
