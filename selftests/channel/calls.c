// SPDX-License-Identifier: GPL-2.0
/* The kinds of call, what they carry, and the threads that serve them. */
#include "selftests/channel/peer.h"

#include <poll.h>

static struct zygote_parcel *with_u64(uint64_t value)
{
	struct zygote_parcel *parcel = new_parcel();

	OK(zygote_parcel_put_u64(parcel, value));
	return parcel;
}

static bool echoes(struct zygote_parcel *request, struct zygote_parcel *reply, const char *bytes,
		   size_t size)
{
	const void *got;
	size_t got_size;

	zygote_parcel_clear(request);
	OK(zygote_parcel_put_bytes(request, bytes, size));
	OK(zygote_handle_call(peer.handle, ECHO, request, reply, 0));
	OK(zygote_parcel_get_bytes(reply, &got, &got_size));
	return got_size == size && !memcmp(got, bytes, size);
}

TEST(payloads_come_back_and_a_plain_caller_starts_no_thread)
{
	static const size_t sizes[] = { 0, 1, 248, 249, 65536, 1 << 20, 1 << 20, 64 };
	struct zygote_parcel *request = new_parcel(), *reply = new_parcel();
	static char bytes[1 << 20];

	start_peer(0, 0);
	random_fill(bytes, 8192);
	bytes[sizeof(bytes) - 1] = 1;
	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++)
		EXPECT_TRUE(echoes(request, reply, bytes, sizes[i]));
	EXPECT_EQ(-EROFS, zygote_parcel_put_i32(reply, 1));
	EXPECT_EQ(1, nr_threads(getpid()));
	EXPECT_EQ(1, nr_threads(peer.pid));
}

TEST(no_way_of_dropping_a_reply_fills_the_buffer)
{
	struct zygote_parcel *request = new_parcel(), *reply = new_parcel();
	const char *bytes = repeat('x', 200);

	start_peer(0, ZYGOTE_MIN_BUFFER);
	for (int i = 0; i < 120; i++) {
		struct zygote_parcel *fresh = new_parcel();

		ASSERT_TRUE(echoes(request, reply, bytes, 200));
		ASSERT_TRUE(echoes(fresh, fresh, bytes, 200));
		zygote_parcel_free(fresh);
		ASSERT_EQ(0, zygote_handle_call(peer.handle, ECHO, request, NULL, 0));
	}
	for (int i = 0; i < 3; i++)
		ASSERT_TRUE(echoes(request, reply, repeat('y', 6000), 6000));
	zygote_parcel_clear(request);
	OK(zygote_parcel_put_bytes(request, repeat('z', 20000), 20000));
	EXPECT_EQ(-EMSGSIZE, zygote_handle_call(peer.handle, ECHO, request, reply, 0));
	EXPECT_TRUE(echoes(request, reply, bytes, 200));
}

TEST(handler_sees_the_caller_and_its_time)
{
	struct zygote_parcel *reply = new_parcel();
	uint64_t left;

	start_peer(0, 0);
	MUST(setegid(BOB));
	MUST(seteuid(ALICE));
	ASSERT_EQ(0, zygote_handle_call(peer.handle, WHO, NULL, reply, LONG_NS));
	MUST(seteuid(0));
	EXPECT_EQ(getpid(), next_u64(reply));
	EXPECT_EQ(ALICE, next_u64(reply));
	EXPECT_EQ(BOB, next_u64(reply));
	left = next_u64(reply);
	EXPECT_TRUE(left > 1 && left <= LONG_NS);
}

TEST(handlers_error_is_told_from_the_channels)
{
	struct zygote_parcel *request = new_parcel(), *reply = new_parcel();

	start_peer(0, 0);
	EXPECT_EQ(-EREMOTEIO, zygote_handle_call(peer.handle, FAIL, NULL, reply, 0));
	EXPECT_EQ(EPIPE, zygote_remote_errno());
	EXPECT_STREQ(strerror(EPIPE), zygote_error());
	EXPECT_EQ(ZYGOTE_TYPE_END, zygote_parcel_next_type(reply));
	OK(zygote_parcel_put_string(request, "two\nlines"));
	EXPECT_EQ(-EREMOTEIO, zygote_handle_call(peer.handle, FAIL, request, NULL, 0));
	EXPECT_STREQ("two\\x0alines", zygote_error());
	EXPECT_EQ(-EREMOTEIO, zygote_handle_call(peer.handle, BAD_REPLY, NULL, NULL, 0));
	EXPECT_EQ(EBADF, zygote_remote_errno());
	EXPECT_EQ(0, zygote_handle_call(peer.handle, ZYGOTE_CODE_PING, NULL, NULL, 0));
	EXPECT_EQ(-EREMOTEIO, zygote_handle_call(peer.handle, UINT32_MAX, NULL, NULL, 0));
	EXPECT_EQ(EBADRQC, zygote_remote_errno());
	zygote_parcel_put_string(request, NULL);
	EXPECT_EQ(-EINVAL, zygote_handle_call(peer.handle, SELF, request, NULL, 0));
	kill_child(peer.pid);
	EXPECT_EQ(-EPIPE, zygote_handle_call(peer.handle, FAIL, NULL, reply, 0));
	EXPECT_EQ(-EPIPE, zygote_handle_send(peer.handle, FAIL, NULL));
}

TEST(call_times_out_and_the_handler_can_tell)
{
	uint64_t timeout = NSEC_PER_MSEC;

	start_peer(0, 0);
	/* One that runs out before it is received is never delivered. */
	for (; !nr_held(false); timeout *= 2)
		ASSERT_EQ(-ETIMEDOUT, zygote_handle_call(peer.handle, HOLD, NULL, NULL, timeout));
	EXPECT_EQ(1, nr_held(true));
	EXPECT_EQ(7, next_u64(ask(LET_GO, NULL)));
}

static atomic_int nr_signals;

static void on_signal(int number)
{
	nr_signals++;
}

static void *interrupt_then_let_go(void *unused)
{
	if (!eventually(nr_held(false)))
		die("the call does not arrive");
	for (int i = 1; i <= 3; i++)
		if (tgkill(getpid(), getpid(), SIGUSR1) < 0 || !eventually(nr_signals == i))
			die("the signal does not arrive");
	return ask(LET_GO, NULL);
}

TEST(signals_neither_lose_nor_repeat_a_call)
{
	pthread_t thread;

	start_peer(0, 0);
	MUST(sigaction(SIGUSR1, &(struct sigaction){ .sa_handler = on_signal }, NULL));
	thread = start_thread(interrupt_then_let_go, NULL);
	EXPECT_EQ(7, next_u64(ask(HOLD, NULL)));
	pthread_join(thread, NULL);
	EXPECT_EQ(0, nr_held(false));
}

static int bounce_back(void *self, struct zygote_call *call, struct zygote_parcel *request,
		       struct zygote_parcel *reply)
{
	return bounce(*(struct zygote_handle **)self, request, reply);
}

TEST(nested_calls_are_served_on_the_waiting_thread)
{
	struct zygote_parcel *request = new_parcel();
	struct zygote_handle *self;

	start_peer(0, 0);
	OK(zygote_pool_set_limit(0));
	OK(zygote_object_new(bounce_back, NULL, &self, NULL, 0, &self));
	OK(zygote_parcel_put_handle(request, self));
	OK(zygote_parcel_put_u64(request, 9));
	EXPECT_EQ(gettid(), next_u64(ask(BOUNCE, request)));
	ASSERT_EQ(0, zygote_handle_call(self, BOUNCE, request, request, 0));
	EXPECT_EQ(gettid(), next_u64(request));
}

TEST(one_way_calls_keep_their_order_on_a_pool)
{
	start_peer(4, 0);
	for (int i = 0; i < 200; i++)
		ASSERT_EQ(0, zygote_handle_send(peer.handle, COUNT, with_u64(i)));
	EXPECT_TRUE(eventually(next_u64(ask(COUNT, NULL)) == 200));
}

TEST(asynchronous_call_ends_once_in_each_way)
{
	struct outcome answered = { 0 }, cancelled = { 0 }, late = { 0 }, orphaned = { 0 };
	uint64_t first, second;

	start_peer(0, 0);
	first = call_async(HOLD, NULL, 0, &answered);
	second = call_async(HOLD, NULL, 0, &cancelled);
	ASSERT_EQ(2, nr_held(false));
	EXPECT_EQ(0, zygote_async_cancel(second));
	EXPECT_EQ(-ECANCELED, result_of(&cancelled));
	EXPECT_EQ(1, nr_held(true));
	call_async(HOLD, NULL, NSEC_PER_MSEC, &late);
	EXPECT_EQ(-ETIMEDOUT, result_of(&late));
	ask(LET_GO, NULL);
	EXPECT_EQ(0, result_of(&answered));
	EXPECT_EQ(7, answered.value);
	EXPECT_EQ(-EALREADY, zygote_async_cancel(first));
	call_async(HOLD, NULL, 0, &orphaned);
	kill_child(peer.pid);
	EXPECT_EQ(-EPIPE, result_of(&orphaned));
	EXPECT_EQ(4, answered.count + cancelled.count + late.count + orphaned.count);
}

TEST(descriptors_travel_both_ways_and_none_is_left_open)
{
	struct zygote_parcel *request = new_parcel();
	int ends[2], fd;
	size_t before;

	start_peer(0, 0);
	before = process_nr_fds(peer.pid);
	MUST(pipe(ends));
	for (int i = 0; i < 10; i++)
		OK(zygote_parcel_put_fd(request, ends[1]));
	close(ends[1]);
	ASSERT_EQ(0, zygote_handle_call(peer.handle, WRITE, request, request, 0));
	EXPECT_STREQ("hello", read_all(ends[0], NULL));
	ASSERT_EQ(0, zygote_parcel_take_fd(ask(PIPE, NULL), &fd));
	EXPECT_STREQ("hello", read_all(fd, NULL));
	EXPECT_TRUE(eventually(process_nr_fds(peer.pid) == before));
	EXPECT_EQ(-EACCES, zygote_handle_call(peer.handle, PIPE, NULL, NULL, 0));
}

TEST(pool_grows_to_its_limit_and_no_further)
{
	struct outcome outcomes[8] = { 0 };

	start_peer(4, 0);
	for (int i = 0; i < 8; i++)
		call_async(MEET, with_u64(4), 0, &outcomes[i]);
	for (int i = 0; i < 8; i++)
		EXPECT_EQ(0, result_of(&outcomes[i]));
	EXPECT_EQ(1 + 4, nr_threads(peer.pid));
}

TEST(started_pool_is_running_and_takes_no_signal)
{
	sigset_t usr1;

	start_peer(0, 0);
	EXPECT_EQ(-EINVAL, zygote_pool_start(ZYGOTE_MAX_THREADS + 1));
	ASSERT_EQ(0, zygote_pool_start(3));
	ASSERT_EQ(0, zygote_pool_start(2));
	EXPECT_EQ(1 + 3, nr_threads(getpid()));
	sigemptyset(&usr1);
	sigaddset(&usr1, SIGUSR1);
	pthread_sigmask(SIG_BLOCK, &usr1, NULL);
	MUST(kill(getpid(), SIGUSR1));
	EXPECT_EQ(SIGUSR1, sigwaitinfo(&usr1, NULL));
}

TEST(event_loop_dispatches_without_a_pool)
{
	struct pollfd ready = { .events = POLLIN };
	struct outcome outcome = { 0 };

	start_peer(0, 0);
	OK(zygote_pool_set_limit(0));
	ready.fd = zygote_channel_fd();
	EXPECT_EQ(0, zygote_channel_dispatch());
	call_async(WHO, NULL, 0, &outcome);
	ASSERT_EQ(1, poll(&ready, 1, -1));
	EXPECT_EQ(0, atomic_load(&outcome.count));
	EXPECT_EQ(1, zygote_channel_dispatch());
	EXPECT_EQ(getpid(), outcome.value);
	EXPECT_EQ(0, poll(&ready, 1, 0));
	EXPECT_EQ(1, nr_threads(getpid()));
}

TEST(end_of_the_bus_ends_calls_watches_and_threads)
{
	struct outcome outcome = { 0 };
	struct zygote_watch *watch;
	atomic_int deaths = 0;

	start_peer(0, 0);
	OK(zygote_pool_start(2));
	OK(zygote_handle_watch(peer.handle, count_up, &deaths, &watch));
	call_async(HOLD, NULL, 0, &outcome);
	close(peer.bus);
	ASSERT_TRUE(eventually(nr_threads(getpid()) == 1));
	EXPECT_EQ(1, atomic_load(&outcome.count));
	EXPECT_TRUE(outcome.result == -ESHUTDOWN || outcome.result == -EPIPE);
	EXPECT_EQ(1, atomic_load(&deaths));
	EXPECT_EQ(-ESHUTDOWN, zygote_handle_call(peer.handle, WHO, NULL, NULL, 0));
	EXPECT_EQ(-ESHUTDOWN, zygote_channel_serve());
	zygote_watch_free(watch);
}

TEST_HARNESS_MAIN
