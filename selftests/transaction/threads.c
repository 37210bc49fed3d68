// SPDX-License-Identifier: GPL-2.0
/* Which thread gets a message: nested calls, the pool, and the nice value that a call lends. */
#include "peer.h"
#include "selftests/lib/ksft.h"

PAIR_FIXTURE(threads);

/* A call from the client that the server has received, with a handle for calling back. */
struct outer {
	struct pair *pair;
	int64_t id, served;
	int own, back;
};

static void *begin_outer(void *data)
{
	struct outer *outer = data;
	struct zygote_received message;

	outer->own = object_new(&outer->pair->client, 0, 0);
	outer->id = post(&outer->pair->client, CALL(WITH(HANDLE(outer->own))));
	message = next(&outer->pair->server);
	outer->served = message.call;
	outer->back = attached(&outer->pair->server, message, 0).value;
	return NULL;
}

static int64_t call_back(struct outer *outer)
{
	return post(&outer->pair->server, CALL(.handle = outer->back, .call = outer->served));
}

TEST_F(threads, nested_calls_go_to_the_waiting_thread_up_to_a_limit)
{
	struct outer outer = { &self->pair };
	struct peer *peers[] = { CLIENT, SERVER };
	int64_t ids[ZYGOTE_MAX_NESTING], served[ZYGOTE_MAX_NESTING];
	int depth;

	begin_outer(&outer);
	ids[0] = outer.id;
	served[0] = outer.served;
	for (depth = 1; depth < ZYGOTE_MAX_NESTING; depth++) {
		struct zygote_send send = CALL(.call = served[depth - 1]);

		send.handle = depth % 2 ? outer.back : ZYGOTE_HANDLE_REGISTRY;
		ids[depth] = post(peers[depth % 2], send);
		ASSERT_TRUE(is_quiet(peers[!(depth % 2)]));
		served[depth] = next_for(peers[!(depth % 2)], ids[depth - 1]).call;
	}
	EXPECT_EQ(-ELOOP, post(CLIENT, CALL(.call = served[depth - 1])));
	EXPECT_EQ(-ENOENT, post(CLIENT, CALL(.call = 99999)));

	while (depth--) {
		ASSERT_EQ(0,
			  post(peers[!(depth % 2)], REPLY(.call = served[depth], .code = depth)));
		ASSERT_EQ(depth, next_for(peers[depth % 2], ids[depth]).code);
	}
}

TEST_F(threads, chain_through_a_third_endpoint_comes_back)
{
	struct peer third = peer_new(BUS);
	struct outer inner = { &(struct pair){ .server = *SERVER, .client = third } };
	struct outer outer = { &self->pair };
	struct zygote_received message;

	begin_outer(&inner);
	begin_outer(&outer);
	must(post(SERVER,
		  CALL(.handle = inner.back, .call = outer.served, WITH(HANDLE(outer.back)))) > 0);
	message = next(&third);
	must(post(&third, CALL(.handle = attached(&third, message, 0).value, .call = message.call,
			       .code = 3)) > 0);
	EXPECT_TRUE(is_quiet(CLIENT));
	EXPECT_EQ(3, next_for(CLIENT, outer.id).code);
	peer_close(&third);
}

TEST_F(threads, call_to_an_own_object_needs_no_other_thread)
{
	int64_t id = post(SERVER, CALL());
	struct zygote_received message = next_for(SERVER, id);

	EXPECT_EQ(ZYGOTE_MESSAGE_CALL, message.type);
	EXPECT_EQ(0, post(SERVER, REPLY(.call = message.call)));
	EXPECT_EQ(ZYGOTE_MESSAGE_REPLY, next_for(SERVER, id).type);
}

TEST_F(threads, call_nested_in_a_cancelled_one_fails)
{
	struct outer outer = { &self->pair };
	int64_t before;

	begin_outer(&outer);
	before = call_back(&outer);
	must(!cancel(CLIENT, 0, outer.id));
	EXPECT_EQ(ECANCELED, next_for(SERVER, before).error);
	EXPECT_EQ(ECANCELED, next_for(SERVER, call_back(&outer)).error);
	EXPECT_EQ(ZYGOTE_MESSAGE_REPLY, next_for(CLIENT, outer.id).type);
	EXPECT_EQ(ECANCELED, next_for(SERVER, call_back(&outer)).error);
}

TEST_F(threads, call_nested_in_that_of_a_dead_thread_fails)
{
	struct outer outer = { &self->pair };

	join_thread(start_thread(begin_outer, &outer));
	EXPECT_EQ(ECANCELED, next_for(SERVER, call_back(&outer)).error);
	EXPECT_EQ(0, post(SERVER, REPLY(.call = outer.served, .code = 1)));
	EXPECT_EQ(1, next_for(CLIENT, outer.id).code);
}

TEST_F(threads, nested_call_dies_with_its_object_or_endpoint)
{
	struct outer first = { &self->pair }, second = { &self->pair };
	int64_t ids[2];

	begin_outer(&first);
	begin_outer(&second);
	ids[0] = call_back(&first);
	ids[1] = call_back(&second);
	must(!use(CLIENT, ZYGOTE_HANDLE_DESTROY, first.own));
	EXPECT_EQ(EPIPE, next_for(SERVER, ids[0]).error);
	EXPECT_TRUE(is_pending(SERVER, ids[1]));
	peer_close(CLIENT);
	EXPECT_EQ(EPIPE, next_for(SERVER, ids[1]).error);
}

struct waiter {
	struct peer *peer;
	struct zygote_transact arg;
	pthread_t thread;
	int result;
};

static void *run_waiter(void *data)
{
	struct waiter *waiter = data;

	waiter->result = transact(waiter->peer, &waiter->arg);
	return NULL;
}

static void do_nothing(int signal)
{
}

static bool is_awaited(struct peer *peer, const struct zygote_transact *sent)
{
	struct zygote_transact arg = { 0, ZYGOTE_TRANSACT_NONBLOCK, ZYGOTE_RECEIVE_REPLY };

	arg.call = __atomic_load_n(&sent->call, __ATOMIC_RELAXED);
	return transact(peer, &arg) == -EBUSY;
}

TEST_F(threads, wait_is_one_threads_and_a_signal_ends_it)
{
	struct waiter waiter = { CLIENT, { .receive = ZYGOTE_RECEIVE_REPLY, .send = CALL() } };

	signal(SIGUSR1, do_nothing);
	waiter.thread = start_thread(run_waiter, &waiter);
	ASSERT_TRUE(eventually(is_awaited(CLIENT, &waiter.arg)));
	pthread_kill(waiter.thread, SIGUSR1);
	join_thread(waiter.thread);
	EXPECT_EQ(-EINTR, waiter.result);
	EXPECT_EQ(1, counter(SERVER->fd, "queued"));

	waiter.arg.send.type = ZYGOTE_MESSAGE_NONE;
	waiter.thread = start_thread(run_waiter, &waiter);
	ASSERT_TRUE(eventually(is_awaited(CLIENT, &waiter.arg)));
	EXPECT_EQ(0, cancel(CLIENT, 0, waiter.arg.call));
	join_thread(waiter.thread);
	EXPECT_EQ(ECANCELED, waiter.arg.message.error);
}

TEST_F(threads, latest_idle_thread_is_first_and_the_last_asks_for_another)
{
	struct waiter waiters[3];

	must(!allow_threads(SERVER, 1));
	for (int i = 0; i < 3; i++) {
		waiters[i] =
			(struct waiter){ SERVER, { 0, ZYGOTE_TRANSACT_POOL, ZYGOTE_RECEIVE_ANY } };
		waiters[i].thread = start_thread(run_waiter, &waiters[i]);
		ASSERT_TRUE(eventually(counter(SERVER->fd, "waiting") == i + 1));
	}
	for (int i = 2; i >= 0; i--) {
		must(post(CLIENT, CALL()) > 0);
		join_thread(waiters[i].thread);
		EXPECT_EQ(i ? 0 : ZYGOTE_MESSAGE_NEED_THREAD, waiters[i].arg.message.flags);
	}
}

static bool asks(struct pair *pair, uint32_t flags)
{
	struct zygote_transact arg = { .flags = flags, .receive = ZYGOTE_RECEIVE_ANY };

	must(post(&pair->client, CALL()) > 0 && !transact(&pair->server, &arg));
	return arg.message.flags & ZYGOTE_MESSAGE_NEED_THREAD;
}

TEST_F(threads, pool_grows_one_at_a_time_up_to_its_limit)
{
	const uint32_t pool = ZYGOTE_TRANSACT_POOL, join = pool | ZYGOTE_TRANSACT_JOIN;

	EXPECT_FALSE(asks(&self->pair, pool));
	EXPECT_EQ(-EINVAL, allow_threads(SERVER, ZYGOTE_MAX_THREADS + 1));
	EXPECT_EQ(0, allow_threads(SERVER, 2));
	EXPECT_FALSE(asks(&self->pair, 0));
	EXPECT_TRUE(asks(&self->pair, pool));
	EXPECT_FALSE(asks(&self->pair, pool));
	EXPECT_TRUE(asks(&self->pair, join));
	EXPECT_FALSE(asks(&self->pair, join));
}

static int nice_now(void)
{
	return getpriority(PRIO_PROCESS, 0);
}

static void post_at(struct peer *peer, int nice)
{
	int own = nice_now();

	must(!setpriority(PRIO_PROCESS, 0, nice) && post(peer, CALL()) > 0);
	must(!setpriority(PRIO_PROCESS, 0, own));
}

TEST_F(threads, nice_is_the_latest_open_calls)
{
	struct waiter other = { SERVER };
	uint64_t calls[3];

	post_at(CLIENT, 5);
	post_at(CLIENT, -7);
	post_at(CLIENT, 9);
	calls[0] = next(SERVER).call;
	EXPECT_EQ(5, nice_now());
	calls[1] = next(SERVER).call;
	EXPECT_EQ(-7, nice_now());
	calls[2] = next(SERVER).call;
	must(!post(SERVER, REPLY(.call = calls[0])));
	EXPECT_EQ(9, nice_now());
	must(post(SERVER, REPLY(.call = calls[2], BYTES(BAD_POINTER, 1))) == -EFAULT);
	EXPECT_EQ(-7, nice_now());
	other.arg.send = REPLY(.call = calls[1]);
	join_thread(start_thread(run_waiter, &other));
	EXPECT_EQ(0, nice_now());

	post_at(CLIENT, 4);
	next(SERVER);
	peer_close(SERVER);
	EXPECT_EQ(0, nice_now());
}

TEST_F(threads, nice_goes_only_as_far_as_the_thread_could_and_come_back)
{
	post_at(CLIENT, -10);
	post_at(CLIENT, 12);
	must(!setrlimit(RLIMIT_NICE, &(struct rlimit){ 0, 0 }));
	become_nobody();

	next(SERVER);
	EXPECT_EQ(0, nice_now());
	next(SERVER);
	EXPECT_EQ(0, nice_now());
}

TEST_F(threads, open_loan_outlives_no_privilege)
{
	post_at(CLIENT, 12);
	next(SERVER);
	ASSERT_EQ(12, nice_now());
	must(!setrlimit(RLIMIT_NICE, &(struct rlimit){ 0, 0 }));
	become_nobody();

	peer_close(SERVER);
	EXPECT_EQ(12, nice_now());
}

TEST_F(threads, nice_goes_as_far_as_its_limit_allows)
{
	post_at(CLIENT, 12);
	post_at(CLIENT, -10);
	post_at(CLIENT, 3);
	must(!setrlimit(RLIMIT_NICE, &(struct rlimit){ 22, 22 }));
	become_nobody();

	next(SERVER);
	EXPECT_EQ(12, nice_now());
	next(SERVER);
	EXPECT_EQ(-2, nice_now());
	next(SERVER);
	must(!setpriority(PRIO_PROCESS, 0, 15));
	peer_close(SERVER);
	EXPECT_EQ(15, nice_now());
}

/* Even if an earlier loan happens to have lent the same, and in either order of answering. */
TEST_F(threads, nice_that_is_set_during_loans_stays)
{
	uint64_t calls[2];

	for (int first = 0; first < 2; first++) {
		must(!setpriority(PRIO_PROCESS, 0, 0));
		post_at(CLIENT, 5);
		post_at(CLIENT, 9);
		calls[0] = next(SERVER).call;
		calls[1] = next(SERVER).call;
		must(!setpriority(PRIO_PROCESS, 0, 5));
		must(!post(SERVER, REPLY(.call = calls[first])));
		EXPECT_EQ(5, nice_now());
		must(!post(SERVER, REPLY(.call = calls[!first])));
		EXPECT_EQ(5, nice_now());
	}
}

static void *join_pool(void *peer)
{
	must(!transact(peer, &(struct zygote_transact){ .flags = ZYGOTE_TRANSACT_JOIN }));
	return nice_now() ? NULL : peer;
}

TEST_F(threads, new_thread_does_not_keep_a_borrowed_nice)
{
	struct zygote_transact arg = { 0, ZYGOTE_TRANSACT_POOL, ZYGOTE_RECEIVE_ANY };

	post_at(CLIENT, 19);
	must(!allow_threads(SERVER, 1) && !transact(SERVER, &arg));
	EXPECT_EQ(SERVER, join_thread(start_thread(join_pool, SERVER)));
	EXPECT_EQ(19, nice_now());
}

TEST_HARNESS_MAIN
