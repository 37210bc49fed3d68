// SPDX-License-Identifier: GPL-2.0
/* Calls, replies and one-ways; bad pointers; quotas; deadlines and cancellation. */
#include <linux/userfaultfd.h>
#include <sys/syscall.h>

#include "peer.h"
#include "selftests/lib/ksft.h"

PAIR_FIXTURE(calls);

TEST_F(calls, round_trip)
{
	int64_t id = post(CLIENT, CALL(.code = 3, .cookie = 4, TEXT("ping")));
	struct zygote_received message = next(SERVER);

	EXPECT_EQ(ZYGOTE_MESSAGE_CALL, message.type);
	EXPECT_EQ(3, message.code);
	EXPECT_EQ(SERVICE_COOKIE, message.cookie);
	EXPECT_EQ(0, message.timeout_ns);
	EXPECT_EQ(5, message.payload_size);
	EXPECT_STREQ("ping", payload(SERVER, message));
	EXPECT_TRUE(is_pending(CLIENT, id));

	EXPECT_EQ(0, post(SERVER, REPLY(.call = message.call, .code = 6, TEXT("pong"))));
	EXPECT_EQ(-ENOENT, post(SERVER, REPLY(.call = message.call)));
	EXPECT_EQ(0, discard(SERVER, message.id));
	EXPECT_EQ(-ENOENT, discard(SERVER, message.id));
	EXPECT_TRUE(is_quiet(CLIENT));

	message = next_for(CLIENT, id);
	EXPECT_EQ(ZYGOTE_MESSAGE_REPLY, message.type);
	EXPECT_EQ(id, message.call);
	EXPECT_EQ(4, message.cookie);
	EXPECT_EQ(6, message.code);
	EXPECT_STREQ("pong", payload(CLIENT, message));
	EXPECT_EQ(-ENOENT, cancel(CLIENT, 0, id));
}

TEST_F(calls, reply_free_and_receive_at_once)
{
	int64_t id = post(CLIENT, CALL(TEXT("echo")));
	struct zygote_received message = next(SERVER);
	struct zygote_transact arg = {
		.receive = ZYGOTE_RECEIVE_ANY,
		.free = message.id,
		.send = REPLY(.call = message.call, BYTES(payload(SERVER, message), 5)),
	};

	must(!post(CLIENT, ONEWAY(.code = 2)));
	EXPECT_EQ(0, transact(SERVER, &arg));
	EXPECT_EQ(ZYGOTE_DONE_SEND | ZYGOTE_DONE_FREE, arg.done);
	EXPECT_EQ(2, arg.message.code);
	EXPECT_STREQ("echo", payload(CLIENT, next_for(CLIENT, id)));

	/* The first part that fails is the last. */
	arg.free = arg.message.id;
	EXPECT_EQ(-ENOENT, transact(SERVER, &arg));
	EXPECT_EQ(0, arg.done);
	EXPECT_EQ(0, discard(SERVER, arg.free));
	arg.send = ONEWAY();
	EXPECT_EQ(-ENOENT, transact(SERVER, &arg));
	EXPECT_EQ(ZYGOTE_DONE_SEND, arg.done);
}

TEST_F(calls, async_reply_is_for_any_thread)
{
	int64_t id = post(CLIENT, CALL(.flags = ZYGOTE_SEND_ASYNC));
	struct zygote_transact arg = { .receive = ZYGOTE_RECEIVE_REPLY, .call = id };

	EXPECT_EQ(-ENOENT, transact(CLIENT, &arg));
	must(!post(SERVER, REPLY(.call = next(SERVER).call)));
	arg.message = next(CLIENT);
	EXPECT_EQ(id, arg.message.call);
	EXPECT_EQ(0, arg.message.id);
}

TEST_F(calls, oneways_of_an_object_come_one_by_one_in_order)
{
	int other = hand_out(&self->pair, CLIENT, object_new(SERVER, 0, 0));
	struct zygote_received message;

	for (int i = 0; i < 5; i++)
		must(!post(CLIENT, ONEWAY(.code = i)));
	for (int i = 0; i < 5; i++) {
		message = next(SERVER);
		EXPECT_EQ(i, message.code);
		must(!post(CLIENT, ONEWAY(.handle = other, .code = 99)));
		EXPECT_EQ(0, discard(SERVER, next(SERVER).id));
		EXPECT_TRUE(is_quiet(SERVER));
		EXPECT_EQ(0, discard(SERVER, message.id));
	}
}

/* Seeded: messages of all sizes are held and freed in any order, and none overwrites another. */
TEST_F(calls, held_messages_keep_their_bytes)
{
	struct zygote_received held[16] = {};
	unsigned int seed = strtoul(getenv("ZYGOTE_TEST_SEED") ?: "1", NULL, 0);
	static char noise[8192];

	for (int i = 0; i < sizeof(noise); i++)
		noise[i] = rand_r(&seed);
	for (int i = 0; i < 1000; i++) {
		struct zygote_received *slot = &held[rand_r(&seed) % ARRAY_SIZE(held)];
		int from = rand_r(&seed) % 2048, size = rand_r(&seed) % (i % 8 ? 300 : 6000);
		int64_t id;

		if (slot->id) {
			ASSERT_EQ(0, memcmp(payload(SERVER, *slot), noise + slot->code,
					    slot->payload_size));
			must(!discard(SERVER, slot->id));
		}
		id = post(CLIENT, CALL(.code = from, BYTES(noise + from, size)));
		must(id > 0 || id == -EDQUOT);
		*slot = id > 0 ? next(SERVER) : (struct zygote_received){};
	}
}

TEST_F(calls, bad_pointer_sends_nothing)
{
	struct zygote_transact *arg = map_anonymous(4096, MAP_PRIVATE);
	char *edge = (char *)map_anonymous(2 * 4096, MAP_PRIVATE) + 4096;
	int64_t id;

	must(!mprotect(edge, 4096, PROT_NONE));
	EXPECT_EQ(-EFAULT, post(CLIENT, CALL(BYTES(edge - 10, 11))));
	EXPECT_EQ(-EFAULT, post(CLIENT, ONEWAY(BYTES(BAD_POINTER, 1))));
	EXPECT_EQ(-EFAULT, post(CLIENT, CALL(LIST(BAD_POINTER, 1))));
	*arg = (struct zygote_transact){ .size = sizeof(*arg), .send = CALL() };
	must(!mprotect(arg, 4096, PROT_READ));
	EXPECT_EQ(-EFAULT, call(CLIENT->fd, ZYGOTE_IOC_TRANSACT, arg));
	EXPECT_TRUE(is_quiet(SERVER));
	EXPECT_EQ(0, counter(SERVER->fd, "buffer_used"));
	EXPECT_EQ(0, counter(CLIENT->fd, "calls"));

	id = post(CLIENT, CALL());
	EXPECT_EQ(-EFAULT, post(SERVER, REPLY(.call = next(SERVER).call, BYTES(edge - 10, 11))));
	EXPECT_EQ(EFAULT, next_for(CLIENT, id).error);
	EXPECT_EQ(0, counter(CLIENT->fd, "buffer_used"));
}

/* With a result of which only the start can be written. */
static int receive_badly(struct peer *peer, int64_t id)
{
	char *edge = (char *)map_anonymous(2 * 4096, MAP_PRIVATE) + 4096;
	struct zygote_transact *arg = (void *)(edge - sizeof(*arg) + 8);

	arg->size = sizeof(*arg);
	arg->receive = id ? ZYGOTE_RECEIVE_REPLY : ZYGOTE_RECEIVE_ANY;
	arg->call = id;
	must(!mprotect(edge, 4096, PROT_READ));
	return call(peer->fd, ZYGOTE_IOC_TRANSACT, arg);
}

TEST_F(calls, bad_result_pointer_loses_nothing)
{
	int own = object_new(CLIENT, 0, 8), fds = count_fds();
	int64_t id = post(CLIENT, CALL(WITH(FD(0), HANDLE(own))));
	struct zygote_received message;

	must(!post(CLIENT, ONEWAY()));
	EXPECT_EQ(-EFAULT, receive_badly(SERVER, 0));
	EXPECT_EQ(fds, count_fds());
	EXPECT_EQ(1, counter(SERVER->fd, "handles"));
	message = next(SERVER);
	ASSERT_EQ(2, message.nr_attachments);
	EXPECT_EQ(-EFAULT, receive_badly(SERVER, 0));
	EXPECT_EQ(ZYGOTE_MESSAGE_ONEWAY, next(SERVER).type);

	must(!post(SERVER, REPLY(.call = message.call, TEXT("kept"))));
	EXPECT_EQ(-EFAULT, receive_badly(CLIENT, id));
	EXPECT_STREQ("kept", payload(CLIENT, next_for(CLIENT, id)));

	must(!watch(SERVER, attached(SERVER, message, 1).value, 0));
	must(!use(CLIENT, ZYGOTE_HANDLE_DESTROY, own) && !use(CLIENT, ZYGOTE_HANDLE_RELEASE, own));
	EXPECT_EQ(-EFAULT, receive_badly(SERVER, 0));
	EXPECT_EQ(ZYGOTE_MESSAGE_DEAD, next(SERVER).type);
	must(!discard(SERVER, message.id));
	EXPECT_EQ(-EFAULT, receive_badly(CLIENT, 0));
	EXPECT_EQ(ZYGOTE_MESSAGE_RELEASED, next(CLIENT).type);
}

TEST_F(calls, sender_gets_half_of_what_others_leave)
{
	struct peer second = peer_new(BUS);

	EXPECT_EQ(-EMSGSIZE, post(CLIENT, ONEWAY(BYTES(zeroes, BUFFER_SIZE + 1))));
	EXPECT_EQ(-EMSGSIZE, post(CLIENT, ONEWAY(BYTES(zeroes, UINT32_MAX))));
	EXPECT_EQ(-EDQUOT, post(CLIENT, ONEWAY(BYTES(zeroes, BUFFER_SIZE / 2 + 1))));
	EXPECT_EQ(0, post(CLIENT, ONEWAY(BYTES(zeroes, BUFFER_SIZE / 2))));
	EXPECT_EQ(-EDQUOT, post(CLIENT, CALL()));
	EXPECT_EQ(-EDQUOT, post(&second, ONEWAY(BYTES(zeroes, BUFFER_SIZE / 4 + 1))));
	EXPECT_EQ(0, post(&second, ONEWAY(BYTES(zeroes, BUFFER_SIZE / 4))));
	EXPECT_EQ(0, discard(SERVER, next(SERVER).id));
	EXPECT_LT(0, post(CLIENT, CALL()));
	peer_close(&second);
}

/* Has @server answer a call to @handle with @size bytes, and gives what the client receives. */
static struct zygote_received fetch(struct peer *client, struct peer *server, int handle,
				    uint32_t size)
{
	int64_t id = post(client, CALL(.handle = handle));
	struct zygote_received request = next(server), reply;
	int err = post(server, REPLY(.call = request.call, BYTES(zeroes, size)));

	reply = next_for(client, id);
	must(reply.error == -err && !discard(server, request.id));
	return reply;
}

/* A service calls its clients back, and none of them may shut the others out. */
TEST_F(calls, replies_leave_room_for_other_senders)
{
	struct peer second = peer_new(BUS);
	struct zygote_received held;
	int callback;

	must(!post(CLIENT, ONEWAY(WITH(HANDLE(object_new(CLIENT, 0, 0))))));
	held = next(SERVER);
	callback = attached(SERVER, held, 0).value;
	must(!use(SERVER, ZYGOTE_HANDLE_ACQUIRE, callback) && !discard(SERVER, held.id));

	EXPECT_EQ(EMSGSIZE, fetch(SERVER, CLIENT, callback, BUFFER_SIZE + 1).error);
	EXPECT_EQ(EDQUOT, fetch(SERVER, CLIENT, callback, BUFFER_SIZE / 2 + 1).error);
	held = fetch(SERVER, CLIENT, callback, BUFFER_SIZE / 2);
	EXPECT_EQ(BUFFER_SIZE / 2, held.payload_size);
	EXPECT_EQ(EDQUOT, fetch(SERVER, CLIENT, callback, 1).error);
	EXPECT_EQ(0, fetch(SERVER, CLIENT, callback, 0).error);
	EXPECT_EQ(0, post(&second, ONEWAY(BYTES(zeroes, BUFFER_SIZE / 4))));
	must(!discard(SERVER, held.id) && !discard(SERVER, next(SERVER).id));
	EXPECT_EQ(0, counter(SERVER->fd, "senders"));
	peer_close(&second);
}

TEST_F(calls, oneways_do_not_use_up_their_senders_replies)
{
	int handle;

	must(!post(CLIENT, ONEWAY(WITH(HANDLE(object_new(CLIENT, 0, 0))))));
	handle = attached(SERVER, next(SERVER), 0).value;
	must(!post(SERVER, ONEWAY(.handle = handle, BYTES(zeroes, BUFFER_SIZE / 2))));
	EXPECT_EQ(-EDQUOT, post(SERVER, ONEWAY(.handle = handle)));
	EXPECT_EQ(0, fetch(CLIENT, SERVER, 0, BUFFER_SIZE / 4).error);
}

TEST_F(calls, scattered_buffer_fails_a_reply_on_both_sides)
{
	const uint32_t largest = BUFFER_SIZE / 8 * 3;
	struct zygote_received first = fetch(CLIENT, SERVER, 0, largest);
	int own = object_new(CLIENT, 0, 0);
	int64_t second;

	/* One unit stays behind each of two gaps. */
	must(!post(CLIENT, ONEWAY(.handle = own)));
	second = post(CLIENT, CALL(.handle = own, BYTES(zeroes, BUFFER_SIZE / 4)));
	must(second > 0 && !post(CLIENT, ONEWAY(.handle = own)));
	must(!discard(CLIENT, first.id) && !cancel(CLIENT, 0, second));
	EXPECT_EQ(ENOSPC, fetch(CLIENT, SERVER, 0, largest + 1).error);
	EXPECT_EQ(1, counter(CLIENT->fd, "senders"));
}

static void *answer_with_a_third(void *server)
{
	struct zygote_transact arg = { .receive = ZYGOTE_RECEIVE_ANY };

	while (!transact(server, &arg) && arg.message.type == ZYGOTE_MESSAGE_CALL) {
		arg.send = REPLY(.call = arg.message.call, BYTES(zeroes, BUFFER_SIZE / 3));
		arg.free = arg.message.id;
	}
	return NULL;
}

/* Two of them are over the quota, and the server can be quicker than the freeing. */
TEST_F(calls, reply_that_a_call_frees_does_not_count_against_the_next)
{
	struct zygote_transact arg = { .receive = ZYGOTE_RECEIVE_REPLY, .send = CALL() };
	pthread_t server = start_thread(answer_with_a_third, SERVER);

	for (int i = 0; i < 200; i++) {
		ASSERT_EQ(0, transact(CLIENT, &arg));
		ASSERT_EQ(0, arg.message.error);
		arg.free = arg.message.id;
	}
	must(!post(CLIENT, ONEWAY()));
	join_thread(server);
}

TEST_F(calls, open_calls_are_limited)
{
	for (int i = 0; i < ZYGOTE_MAX_CALLS; i++)
		must(post(CLIENT, CALL()) > 0 && !discard(SERVER, next(SERVER).id));
	EXPECT_EQ(-ENOSPC, post(CLIENT, CALL()));
	EXPECT_TRUE(is_quiet(SERVER));
}

struct stuck {
	struct peer *peer;
	struct zygote_send send;
	pthread_t thread;
	int uffd;
};

static void *send_stuck(void *data)
{
	struct stuck *stuck = data;

	must(post(stuck->peer, stuck->send) < 0);
	return NULL;
}

/* Returns once a thread waits for its payload's first page, as it does until uffd is closed. */
static void get_stuck(struct stuck *stuck)
{
	struct uffdio_api api = { .api = UFFD_API };
	struct uffdio_register range = { .mode = UFFDIO_REGISTER_MODE_MISSING };
	struct uffd_msg fault;

	stuck->uffd = syscall(SYS_userfaultfd, O_CLOEXEC);
	stuck->send.payload = (uintptr_t)map_anonymous(BUFFER_SIZE, MAP_PRIVATE);
	range.range = (struct uffdio_range){ stuck->send.payload, BUFFER_SIZE };
	must(!call(stuck->uffd, UFFDIO_API, &api) && !call(stuck->uffd, UFFDIO_REGISTER, &range));
	stuck->thread = start_thread(send_stuck, stuck);
	must(read(stuck->uffd, &fault, sizeof(fault)) == sizeof(fault));
}

TEST_F(calls, stuck_senders_hold_no_more_than_their_quota)
{
	struct stuck request = { CLIENT, ONEWAY(.payload_size = BUFFER_SIZE / 2) };
	struct stuck reply = { SERVER, REPLY(.payload_size = BUFFER_SIZE / 2) };
	struct peer second = peer_new(BUS);
	int64_t id;

	get_stuck(&request);
	EXPECT_EQ(BUFFER_SIZE / 2, counter(SERVER->fd, "buffer_used"));
	id = post(&second, CALL());
	reply.send.call = next(SERVER).call;
	get_stuck(&reply);
	EXPECT_EQ(BUFFER_SIZE / 2, counter(second.fd, "buffer_used"));
	EXPECT_EQ(0, cancel(&second, 0, id));
	EXPECT_EQ(ECANCELED, next_for(&second, id).error);
	close(reply.uffd);
	join_thread(reply.thread);
	EXPECT_EQ(0, counter(second.fd, "buffer_used"));

	peer_close(SERVER);
	close(request.uffd);
	join_thread(request.thread);
	peer_close(&second);
}

TEST_F(calls, cancel_at_each_point)
{
	int64_t id = post(CLIENT, CALL());
	struct zygote_received message;

	EXPECT_EQ(0, cancel(CLIENT, 0, id));
	EXPECT_EQ(-EALREADY, cancel(CLIENT, 0, id));
	EXPECT_TRUE(is_quiet(SERVER));
	EXPECT_EQ(0, counter(SERVER->fd, "buffer_used"));
	EXPECT_EQ(ECANCELED, next_for(CLIENT, id).error);

	id = post(CLIENT, CALL());
	message = next(SERVER);
	EXPECT_EQ(0, cancel(SERVER, ZYGOTE_CANCEL_QUERY, message.call));
	EXPECT_EQ(0, cancel(CLIENT, 0, id));
	EXPECT_EQ(-ECANCELED, cancel(SERVER, ZYGOTE_CANCEL_QUERY, message.call));
	EXPECT_EQ(-ECANCELED, post(SERVER, REPLY(.call = message.call, TEXT("late"))));
	EXPECT_EQ(-ENOENT, cancel(SERVER, ZYGOTE_CANCEL_QUERY, message.call));
	EXPECT_EQ(ECANCELED, next_for(CLIENT, id).error);

	id = post(CLIENT, CALL());
	must(!post(SERVER, REPLY(.call = next(SERVER).call)));
	EXPECT_EQ(-EALREADY, cancel(CLIENT, 0, id));
	EXPECT_EQ(0, next_for(CLIENT, id).error);
}

TEST_F(calls, deadlines_end_calls_in_their_order)
{
	int64_t far = post(CLIENT, CALL(.timeout_ns = 3600000 * MS));
	int64_t never = post(CLIENT, CALL(.timeout_ns = UINT64_MAX));
	int64_t later = post(CLIENT, CALL(.timeout_ns = 30 * MS));
	int64_t soon = post(CLIENT, CALL(.flags = ZYGOTE_SEND_ASYNC, .timeout_ns = 1));
	struct zygote_received message = next(CLIENT);

	EXPECT_EQ(soon, message.call);
	EXPECT_EQ(ETIMEDOUT, message.error);
	EXPECT_EQ(ETIMEDOUT, next_for(CLIENT, later).error);
	EXPECT_TRUE(is_pending(CLIENT, far) && is_pending(CLIENT, never));
	EXPECT_EQ(2, counter(SERVER->fd, "queued"));
	message = next(SERVER);
	EXPECT_LT(0, message.timeout_ns);
	EXPECT_GE(3600000 * MS, message.timeout_ns);
}

TEST_F(calls, call_stays_open_when_the_wait_is_over)
{
	struct zygote_transact arg = { .receive = ZYGOTE_RECEIVE_REPLY, .wait_ns = MS };

	arg.send = CALL();
	EXPECT_EQ(-ETIME, transact(CLIENT, &arg));
	EXPECT_EQ(ZYGOTE_DONE_SEND, arg.done);
	EXPECT_EQ(0, post(SERVER, REPLY(.call = next(SERVER).call, .code = 1)));
	EXPECT_EQ(1, next_for(CLIENT, arg.call).code);
}

TEST_HARNESS_MAIN
