/* SPDX-License-Identifier: GPL-2.0 */
/* A bus of the case's own, with another process on it that serves the calls below. */
#ifndef SELFTESTS_CHANNEL_PEER_H
#define SELFTESTS_CHANNEL_PEER_H

#include "selftests/channel/common.h"

#include <linux/zygote.h>
#include <sys/ioctl.h>

enum code {
	SELF = 1,  /* -> handle */
	ECHO,	   /* bytes -> bytes */
	WHO,	   /* -> u64 pid, uid, gid, time left */
	FAIL,	   /* [string] -> EPIPE with that message */
	HOLD,	   /* deferred until LET_GO */
	HELD,	   /* -> u64 how many are held, u64 how many of those are cancelled */
	LET_GO,	   /* answers each with u64 7 */
	BOUNCE,	   /* handle, u64 depth: calls it likewise, one less deep -> its reply */
	KEEP,	   /* [handle] in place of the last -> that handle */
	PIPE,	   /* -> a descriptor from which "hello" can be read */
	WRITE,	   /* descriptor: writes "hello" to it */
	SUM,	   /* shared range -> u64 the sum of its bytes, u64 its address */
	COUNT,	   /* u64, which must be the next -> u64 */
	MEET,	   /* u64 n: returns once n calls have come */
	SHARE,	   /* -> a shared range that holds "hello" */
	BAD_REPLY, /* a put fails, and the handler does not notice */
};

static struct {
	int bus;
	pid_t pid;
	struct zygote_handle *handle;
} peer;

/* In the peer. */
static struct {
	pthread_mutex_t lock;
	struct zygote_call *held[16];
	size_t nr_held;
	struct zygote_handle *kept;
	atomic_ulong count;
} state = { PTHREAD_MUTEX_INITIALIZER };

static int hold(struct zygote_call *call, struct zygote_parcel *reply)
{
	uint64_t cancelled = 0;

	switch (zygote_call_code(call)) {
	case HOLD:
		return zygote_call_defer(call, &state.held[state.nr_held++]);
	case HELD:
		for (size_t i = 0; i < state.nr_held; i++)
			cancelled += zygote_call_is_cancelled(state.held[i]);
		zygote_parcel_put_u64(reply, state.nr_held);
		return zygote_parcel_put_u64(reply, cancelled);
	default:
		zygote_parcel_put_u64(reply, 7);
		while (state.nr_held)
			zygote_call_reply(state.held[--state.nr_held], 0, reply);
		return 0;
	}
}

/* At the bottom it replies with its thread's id. */
static int bounce(struct zygote_handle *self, struct zygote_parcel *request,
		  struct zygote_parcel *reply)
{
	struct zygote_handle *other = next_handle(request);
	uint64_t depth = next_u64(request);
	int ret;

	zygote_parcel_clear(request);
	zygote_parcel_put_handle(request, self);
	zygote_parcel_put_u64(request, depth - 1);
	ret = depth ? zygote_handle_call(other, BOUNCE, request, reply, 0) :
		      zygote_parcel_put_u64(reply, gettid());
	zygote_handle_unref(other);
	return ret;
}

static int keep(struct zygote_parcel *request, struct zygote_parcel *reply)
{
	zygote_handle_unref(state.kept);
	state.kept = NULL;
	if (zygote_parcel_next_type(request) == ZYGOTE_TYPE_END)
		return 0;
	state.kept = next_handle(request);
	return zygote_parcel_put_handle(reply, state.kept);
}

static int pass_descriptor(uint32_t code, struct zygote_parcel *request,
			   struct zygote_parcel *reply)
{
	int ends[2];

	if (code == WRITE) {
		OK(zygote_parcel_take_fd(request, &ends[1]));
	} else {
		MUST(pipe(ends));
		OK(zygote_parcel_put_fd(reply, ends[0]));
		close(ends[0]);
	}
	MUST(write(ends[1], "hello", 5));
	return close(ends[1]);
}

static int share(uint32_t code, struct zygote_parcel *request, struct zygote_parcel *reply)
{
	struct zygote_buffer *buffer;
	const uint8_t *bytes;
	uint64_t sum = 0;
	size_t size;
	int ret;

	if (code == SHARE) {
		OK(zygote_buffer_new(100, &buffer));
		memcpy((char *)zygote_buffer_data(buffer) + 10, "hello", 6);
		return zygote_parcel_put_shared(reply, buffer, 10, 6);
	}
	ret = zygote_parcel_get_shared(request, (const void **)&bytes, &size);
	if (ret < 0)
		return ret;
	while (size)
		sum += bytes[--size];
	zygote_parcel_put_u64(reply, sum);
	return zygote_parcel_put_u64(reply, (uintptr_t)bytes);
}

static int serve_peer(void *data, struct zygote_call *call, struct zygote_parcel *request,
		      struct zygote_parcel *reply)
{
	uint32_t code = zygote_call_code(call);
	const void *bytes = NULL;
	uint64_t number;
	size_t size;
	int ret;

	switch (code) {
	case SELF:
		return zygote_parcel_put_handle(reply, peer.handle);
	case ECHO:
		return zygote_parcel_get_bytes(request, &bytes, &size) ?:
			       zygote_parcel_put_bytes(reply, bytes, size);
	case WHO:
		zygote_parcel_put_u64(reply, zygote_call_pid(call));
		zygote_parcel_put_u64(reply, zygote_call_uid(call));
		zygote_parcel_put_u64(reply, zygote_call_gid(call));
		return zygote_parcel_put_u64(reply, zygote_call_time_left(call));
	case FAIL:
		zygote_parcel_put_u64(reply, 1);
		zygote_parcel_get_string(request, (const char **)&bytes);
		return zygote_call_fail(call, -EPIPE, bytes);
	case HOLD ... LET_GO:
		pthread_mutex_lock(&state.lock);
		ret = hold(call, reply);
		pthread_mutex_unlock(&state.lock);
		return ret;
	case BOUNCE:
		return bounce(peer.handle, request, reply);
	case KEEP:
		return keep(request, reply);
	case PIPE ... WRITE:
		return pass_descriptor(code, request, reply);
	case SUM:
	case SHARE:
		return share(code, request, reply);
	case COUNT:
		if (zygote_call_is_oneway(call) && next_u64(request) != state.count++)
			die("a one-way call came out of order");
		return zygote_parcel_put_u64(reply, state.count);
	case MEET:
		number = next_u64(request);
		state.count++;
		return eventually(state.count >= number) ? 0 : -ETIME;
	default:
		zygote_parcel_put_fd(reply, -1);
		return 0;
	}
}

static int invite(uint32_t flags)
{
	struct zygote_invite request = { sizeof(request), flags };

	return MUST(ioctl(peer.bus, ZYGOTE_IOC_INVITE, &request));
}

static void run_peer(int endpoint, int ready, unsigned int limit)
{
	close(peer.bus);
	OK(zygote_pool_set_limit(limit));
	OK(zygote_channel_adopt(endpoint, 0));
	OK(zygote_object_new(serve_peer, NULL, NULL, NULL, ZYGOTE_AS_REGISTRY | ZYGOTE_ACCEPT_FDS,
			     &peer.handle));
	close(ready);
	if (!limit)
		zygote_channel_serve();
	for (;;)
		pause();
}

/* The reply to a call that must succeed. */
static struct zygote_parcel *ask(enum code code, struct zygote_parcel *request)
{
	struct zygote_parcel *reply = new_parcel();

	OK(zygote_handle_call(peer.handle, code, request, reply, 0));
	return reply;
}

/* With a @limit of 0, the peer serves on its main thread. @buffer_size is this process's. */
static void start_peer(unsigned int limit, size_t buffer_size)
{
	int device = MUST(open("/dev/zygote", O_RDWR | O_CLOEXEC)), ready[2];
	struct zygote_new_bus request = { sizeof(request) };
	struct zygote_parcel *reply;

	peer.bus = MUST(ioctl(device, ZYGOTE_IOC_BUS, &request));
	MUST(pipe(ready));
	peer.pid = fork_child();
	if (!peer.pid)
		run_peer(invite(ZYGOTE_INVITE_REGISTRY), ready[1], limit);
	close(ready[1]);
	read_all(ready[0], NULL);
	OK(zygote_channel_adopt(invite(0), buffer_size));
	OK(zygote_registry_handle(&peer.handle));
	reply = ask(SELF, NULL);
	peer.handle = next_handle(reply);
	zygote_parcel_free(reply);
}

static inline uint64_t nr_held(bool cancelled)
{
	struct zygote_parcel *reply = ask(HELD, NULL);
	uint64_t count = next_u64(reply);

	if (cancelled)
		count = next_u64(reply);
	zygote_parcel_free(reply);
	return count;
}

/* Of an asynchronous call. */
struct outcome {
	atomic_int count;
	int result;
	uint64_t value;
};

static inline void note_outcome(void *data, int result, struct zygote_parcel *reply)
{
	struct outcome *outcome = data;

	outcome->result = result;
	zygote_parcel_get_u64(reply, &outcome->value);
	outcome->count++;
}

static inline uint64_t call_async(enum code code, struct zygote_parcel *request,
				  uint64_t timeout_ns, struct outcome *outcome)
{
	uint64_t id;

	OK(zygote_handle_call_async(peer.handle, code, request, timeout_ns, note_outcome, outcome,
				    &id));
	return id;
}

static inline int result_of(struct outcome *outcome)
{
	if (!eventually(outcome->count))
		die("an asynchronous call does not end");
	return outcome->result;
}

#endif
