// SPDX-License-Identifier: MIT
/* Handling a message leaves its reply and its freeing in the TRANSACT that receives the next. */
#include "lib/channel/serve.h"

#include "lib/channel/parcel.h"
#include "lib/channel/registry.h"

#define MAX_DISPATCH 64
#define MAX_ERROR_MESSAGE 1024

struct zygote_call {
	struct endpoint *endpoint;
	uint64_t id; /* 0 for a one-way */
	uint64_t deadline_ns;
	uint32_t code;
	pid_t pid;
	uid_t uid;
	gid_t gid;
	enum {
		CALL_HANDLING,
		CALL_HANDED_OVER,
		CALL_DEFERRED
	} state;
	char *message;
	bool is_tracked;
	struct zygote_handle *last_of; /* the object that dies once this is answered */
};

struct server {
	struct endpoint *endpoint;
	struct zygote_transact *transact;
	struct zygote_parcel request;
	struct zygote_parcel reply;
};

/* A call on its way to the looper that its object is bound to. */
struct errand {
	struct task task;
	struct zygote_call call;
	struct zygote_received message;
};

static __thread struct zygote_call *serving;

uint64_t serving_call(const struct endpoint *endpoint)
{
	const struct zygote_call *call = serving;

	return call && call->endpoint == endpoint && call->state == CALL_HANDLING ? call->id : 0;
}

static void server_init(struct server *server, struct endpoint *endpoint,
			struct zygote_transact *transact)
{
	server->endpoint = endpoint;
	server->transact = transact;
	parcel_init(&server->request);
	parcel_init(&server->reply);
}

/* Do now what the next TRANSACT would have done first. Returns the error of sending. */
static int flush(struct endpoint *endpoint, struct zygote_transact *pending)
{
	struct zygote_transact transact = { .send = pending->send, .free = pending->free };
	int ret;

	if (!transact.send.type && !transact.free)
		return 0;
	pending->send = (struct zygote_send){ 0 };
	pending->free = 0;
	ret = endpoint_transact(endpoint, &transact);
	endpoint_free(endpoint, transact.free);
	return ret;
}

static void server_finish(struct server *server)
{
	flush(server->endpoint, server->transact);
	parcel_finish(&server->request);
	parcel_finish(&server->reply);
}

/* Make @send the answer to @call. An error's message goes into @scratch, which may be @reply. */
static void compose(struct zygote_call *call, int result, const struct zygote_parcel *reply,
		    struct zygote_parcel *scratch, struct zygote_send *send)
{
	*send = (struct zygote_send){ .type = ZYGOTE_MESSAGE_REPLY, .call = call->id };
	if (result >= 0)
		result = parcel_describe(reply, call->endpoint, send);
	if (result >= 0)
		return;
	send->code = result < -MAX_ERRNO ? EPROTO : -result;
	zygote_parcel_clear(scratch);
	if (call->message && zygote_parcel_put_string(scratch, call->message) == 0)
		parcel_describe(scratch, call->endpoint, send);
}

static int tell_idle_time(struct endpoint *endpoint, struct zygote_parcel *reply)
{
	/* In this order: a call that ends sets the time before it stops counting. */
	uint64_t used_ns = endpoint->nr_serving ? 0 : endpoint->used_ns;

	return zygote_parcel_put_u64(reply, used_ns ? now_ns() - used_ns : 0);
}

static void end_tracked(const struct zygote_call *call)
{
	if (call->last_of)
		zygote_object_destroy(call->last_of);
	call->endpoint->used_ns = now_ns();
	call->endpoint->nr_serving--;
}

static int invoke(struct server *server, struct zygote_call *call, struct object *object)
{
	struct zygote_call *outer = serving;
	int result;

	if (call->code == CODE_IDLE_TIME && server->endpoint->tracks_use)
		return tell_idle_time(server->endpoint, &server->reply);
	if (call->code >= ZYGOTE_CODE_PING)
		return call->code == ZYGOTE_CODE_PING ? 0 : -EBADRQC;
	if (object->one_call && atomic_exchange(&object->has_had_call, true))
		return zygote_call_fail(call, -EPIPE, "a per-call service takes only one call");
	call->last_of = object->one_call;
	serving = call;
	result = object->handler(object->data, call, &server->request, &server->reply);
	serving = outer;
	return result;
}

/* With an @error, the handler does not run. */
static void answer(struct server *server, struct zygote_call *call,
		   const struct zygote_received *message, int error)
{
	struct zygote_parcel *reply = &server->reply;
	struct zygote_transact *transact = server->transact;
	int result;

	parcel_reset(reply);
	result = parcel_receive(&server->request, server->endpoint, message) ?: error;
	/* A handler may clear its request, but the message keeps the object and the order. */
	server->request.id = 0;
	transact->free = message->id;
	if (!result)
		result = invoke(server, call, (struct object *)(uintptr_t)message->cookie);
	if (call->id && call->state == CALL_HANDLING)
		compose(call, result, reply, reply, &transact->send);
	if (call->message)
		free(call->message);
	parcel_reset(&server->request);
	/*
	 * The next TRANSACT may wait for ever, and a descriptor or a handle must not stay so long.
	 */
	if (reply->nr_attachments || reply->capacity > PARCEL_MAX_KEPT || reply->id ||
	    call->last_of) {
		flush(server->endpoint, transact);
		zygote_parcel_clear(reply);
	}
	if (call->is_tracked && call->state == CALL_HANDLING)
		end_tracked(call);
}

static void run_errand(struct task *task, bool abandoned)
{
	struct errand *errand = container_of(task, struct errand, task);
	struct zygote_transact transact = { 0 };
	struct server server;

	if (errand->call.endpoint == endpoint_current()) {
		server_init(&server, errand->call.endpoint, &transact);
		if (abandoned)
			zygote_call_fail(&errand->call, -EPIPE, "the object's looper is gone");
		answer(&server, &errand->call, &errand->message, abandoned ? -EPIPE : 0);
		server_finish(&server);
	}
	free(errand);
}

static void take_call(struct server *server, const struct zygote_received *message)
{
	const struct object *object = (const struct object *)(uintptr_t)message->cookie;
	struct zygote_call call = {
		.endpoint = server->endpoint,
		.id = message->type == ZYGOTE_MESSAGE_CALL ? message->call : 0,
		.code = message->code,
		.pid = message->pid,
		.uid = message->uid,
		.gid = message->gid,
		.is_tracked = server->endpoint->tracks_use && message->code < ZYGOTE_CODE_PING,
	};
	struct errand *errand;

	if (call.is_tracked)
		server->endpoint->nr_serving++;
	if (message->timeout_ns &&
	    __builtin_add_overflow(now_ns(), message->timeout_ns, &call.deadline_ns))
		call.deadline_ns = UINT64_MAX;
	if (!object->looper || looper_is_mine(object->looper) || message->error ||
	    call.code >= ZYGOTE_CODE_PING)
		return answer(server, &call, message, -message->error);
	errand = malloc(sizeof(*errand));
	if (!errand)
		return answer(server, &call, message, -ENOMEM);
	*errand = (struct errand){ { .run = run_errand }, call, *message };
	looper_queue(object->looper, &errand->task);
}

static void take_message(struct server *server)
{
	const struct zygote_received *message = &server->transact->message;
	struct endpoint *endpoint = server->endpoint;

	if ((message->flags & ZYGOTE_MESSAGE_NEED_THREAD) && !pool_grow(endpoint))
		/* The module asks again only when some thread has come in answer. */
		server->transact->flags |= ZYGOTE_TRANSACT_POOL | ZYGOTE_TRANSACT_JOIN;
	switch (message->type) {
	case ZYGOTE_MESSAGE_CALL:
	case ZYGOTE_MESSAGE_ONEWAY:
		return take_call(server, message);
	case ZYGOTE_MESSAGE_REPLY:
		return async_complete(endpoint, message);
	case ZYGOTE_MESSAGE_RELEASED:
		object_released((struct object *)(uintptr_t)message->cookie);
		break;
	case ZYGOTE_MESSAGE_DEAD:
		watches_notify(endpoint, message->handle, message->cookie);
		break;
	}
	server->transact->free = message->id;
}

/* Receive a message. A reply that cannot be sent is its caller's error, and not this thread's. */
static int receive(struct server *server)
{
	struct zygote_transact *transact = server->transact;
	int ret;

	for (;;) {
		ret = endpoint_transact(server->endpoint, transact);
		if (ret < 0 && transact->send.type) {
			transact->send = (struct zygote_send){ 0 };
			continue;
		}
		transact->flags &= ~ZYGOTE_TRANSACT_JOIN;
		if (ret != -EINTR)
			return ret;
	}
}

static int stop_serving(struct endpoint *endpoint, int error)
{
	if (error == -ESHUTDOWN) {
		async_fail_all(endpoint);
		watches_notify_all(endpoint);
	}
	return channel_fail(error, "receive");
}

int serve_forever(struct endpoint *endpoint, uint32_t flags)
{
	struct zygote_transact transact = {
		.flags = ZYGOTE_TRANSACT_POOL | flags,
		.receive = ZYGOTE_RECEIVE_ANY,
	};
	struct server server;
	int ret;

	server_init(&server, endpoint, &transact);
	while ((ret = receive(&server)) >= 0)
		take_message(&server);
	server_finish(&server);
	return stop_serving(endpoint, ret);
}

int serve_until_reply(struct endpoint *endpoint, struct zygote_transact *transact, int ret)
{
	struct server server;

	server_init(&server, endpoint, transact);
	if (ret == -EINTR)
		ret = receive(&server);
	while (ret >= 0 && transact->message.type != ZYGOTE_MESSAGE_REPLY) {
		take_message(&server);
		ret = receive(&server);
	}
	server_finish(&server);
	return ret;
}

PUBLIC int zygote_channel_serve(void)
{
	struct endpoint *endpoint;

	return endpoint_get(&endpoint) ?: serve_forever(endpoint, 0);
}

PUBLIC int zygote_channel_dispatch(void)
{
	struct zygote_transact transact = {
		.flags = ZYGOTE_TRANSACT_NONBLOCK,
		.receive = ZYGOTE_RECEIVE_ANY,
	};
	struct endpoint *endpoint;
	struct server server;
	int ret, count = 0;

	ret = endpoint_get(&endpoint);
	if (ret < 0)
		return ret;
	server_init(&server, endpoint, &transact);
	for (; count < MAX_DISPATCH && (ret = receive(&server)) >= 0; count++)
		take_message(&server);
	server_finish(&server);
	return ret < 0 && ret != -EAGAIN ? stop_serving(endpoint, ret) : count;
}

PUBLIC uint32_t zygote_call_code(const struct zygote_call *call)
{
	return call->code;
}

PUBLIC pid_t zygote_call_pid(const struct zygote_call *call)
{
	return call->pid;
}

PUBLIC uid_t zygote_call_uid(const struct zygote_call *call)
{
	return call->uid;
}

PUBLIC gid_t zygote_call_gid(const struct zygote_call *call)
{
	return call->gid;
}

PUBLIC int zygote_call_is_oneway(const struct zygote_call *call)
{
	return !call->id;
}

PUBLIC uint64_t zygote_call_time_left(const struct zygote_call *call)
{
	uint64_t now;

	if (!call->deadline_ns)
		return 0;
	now = now_ns();
	return call->deadline_ns > now ? call->deadline_ns - now : 1;
}

PUBLIC int zygote_call_is_cancelled(const struct zygote_call *call)
{
	struct zygote_cancel query = { sizeof(query), ZYGOTE_CANCEL_QUERY, call->id };

	if (call->endpoint != endpoint_current())
		return 1;
	return call->id && endpoint_ioctl(call->endpoint, ZYGOTE_IOC_CANCEL, &query) < 0;
}

PUBLIC int zygote_call_fail(struct zygote_call *call, int error, const char *message)
{
	free(call->message);
	call->message = message ? strndup(message, MAX_ERROR_MESSAGE) : NULL;
	return error;
}

PUBLIC int zygote_call_defer(struct zygote_call *call, struct zygote_call **out)
{
	struct zygote_call *deferred;

	if (!call->id)
		return fail(-EINVAL, "a one-way call has no reply to defer");
	if (call->state != CALL_HANDLING)
		return fail(-EALREADY, "the call has been deferred already");
	deferred = malloc(sizeof(*deferred));
	if (!deferred)
		return fail_memory();
	*deferred = *call;
	deferred->state = CALL_DEFERRED;
	call->state = CALL_HANDED_OVER;
	call->message = NULL;
	*out = deferred;
	return 0;
}

static int send_deferred(struct zygote_call *call, int result, const struct zygote_parcel *reply)
{
	struct zygote_transact transact = { 0 };
	struct zygote_parcel scratch;
	int ret;

	parcel_init(&scratch);
	compose(call, result, reply, &scratch, &transact.send);
	ret = flush(call->endpoint, &transact);
	parcel_finish(&scratch);
	if (call->is_tracked)
		end_tracked(call);
	return ret < 0 ? channel_fail(ret, "reply") : 0;
}

PUBLIC int zygote_call_reply(struct zygote_call *deferred, int result,
			     const struct zygote_parcel *reply)
{
	int ret;

	if (deferred->state != CALL_DEFERRED)
		return fail(-EINVAL, "only a call from zygote_call_defer() is answered this way");
	ret = endpoint_check(deferred->endpoint) ?: send_deferred(deferred, result, reply);
	free(deferred->message);
	free(deferred);
	return ret;
}
