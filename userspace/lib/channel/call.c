// SPDX-License-Identifier: MIT
/* Calling: with a wait, one-way, and with a callback. */
#include "lib/channel/parcel.h"
#include "lib/channel/serve.h"
#include "lib/text.h"

struct async_call {
	LIST_ENTRY(async_call) link;
	uint64_t id;
	zygote_reply_fn callback;
	void *data;
};

static __thread int remote_errno;

PUBLIC int zygote_remote_errno(void)
{
	return remote_errno;
}

static int address_to(const struct zygote_handle *handle, uint32_t code,
		      const struct zygote_parcel *request, struct zygote_send *send)
{
	send->handle = handle->number;
	send->code = code;
	return endpoint_check(handle->endpoint) ?: parcel_describe(request, handle->endpoint, send);
}

/* After a TRANSACT that gave @error and sent nothing. */
static int not_sent(const struct zygote_handle *handle, const struct zygote_transact *transact,
		    int error)
{
	endpoint_free(handle->endpoint, transact->free);
	if (error == -EPIPE && handle->number == ZYGOTE_HANDLE_REGISTRY)
		return fail(error, "cannot call: the bus has no registry");
	return channel_fail(error, "call");
}

static int remote_failure(uint32_t code, struct zygote_parcel *reply)
{
	char text[MAX_MESSAGE];
	const char *message;

	remote_errno = code > MAX_ERRNO ? EPROTO : (int)code;
	if (zygote_parcel_get_string(reply, &message) < 0)
		message = strerror(remote_errno);
	return fail_as(failure_of(-remote_errno), -EREMOTEIO, "%s",
		       text_escape(text, sizeof(text), message));
}

/* Have the empty @reply take @message, and return the call's result. A failure leaves it empty. */
static int take_reply(struct endpoint *endpoint, const struct zygote_received *message,
		      struct zygote_parcel *reply)
{
	int ret = parcel_receive(reply, endpoint, message);

	if (message->error)
		ret = channel_fail(-message->error, "complete the call");
	else if (message->code)
		ret = remote_failure(message->code, reply);
	if (ret < 0)
		zygote_parcel_clear(reply);
	return ret;
}

static int drop_reply(struct endpoint *endpoint, const struct zygote_received *message)
{
	struct zygote_parcel reply;
	int ret;

	parcel_init(&reply);
	ret = take_reply(endpoint, message, &reply);
	parcel_finish(&reply);
	return ret;
}

/* Clear @reply, and return what the call's own TRANSACT should free. */
static uint64_t recycle(struct endpoint *endpoint, struct zygote_parcel *reply)
{
	/* The module sends before it frees, so the next reply may need room beside this one. */
	if (reply->size <= endpoint->buffer_size / 4)
		return parcel_reset(reply);
	zygote_parcel_clear(reply);
	return 0;
}

static int exchange(const struct zygote_handle *handle, struct zygote_transact *transact)
{
	int ret = endpoint_transact(handle->endpoint, transact);

	if (ret < 0 && transact->send.type)
		return not_sent(handle, transact, ret);
	if (ret < 0 || transact->message.type != ZYGOTE_MESSAGE_REPLY)
		ret = serve_until_reply(handle->endpoint, transact, ret);
	return ret < 0 ? channel_fail(ret, "complete the call") : 0;
}

PUBLIC int zygote_handle_call(struct zygote_handle *handle, uint32_t code,
			      const struct zygote_parcel *request, struct zygote_parcel *reply,
			      uint64_t timeout_ns)
{
	struct endpoint *endpoint = handle->endpoint;
	struct zygote_transact transact = {
		.receive = ZYGOTE_RECEIVE_REPLY,
		.send.type = ZYGOTE_MESSAGE_CALL,
		.send.flags = reply ? ZYGOTE_SEND_ACCEPT_FDS : 0,
		.send.call = serving_call(endpoint),
		.send.timeout_ns = timeout_ns,
	};
	int ret = address_to(handle, code, request, &transact.send);

	if (!ret && reply && reply != request)
		transact.free = recycle(endpoint, reply);
	if (!ret)
		ret = exchange(handle, &transact);
	if (!reply)
		return ret ?: drop_reply(endpoint, &transact.message);
	/* Besides a request, it may hold what a nested handler has put there. */
	if (reply->size || reply->endpoint || reply->error)
		zygote_parcel_clear(reply);
	return ret ?: take_reply(endpoint, &transact.message, reply);
}

PUBLIC int zygote_handle_send(struct zygote_handle *handle, uint32_t code,
			      const struct zygote_parcel *request)
{
	struct zygote_transact transact = { .send.type = ZYGOTE_MESSAGE_ONEWAY };
	int ret = address_to(handle, code, request, &transact.send);

	if (ret < 0)
		return ret;
	ret = endpoint_transact(handle->endpoint, &transact);
	return ret < 0 ? not_sent(handle, &transact, ret) : 0;
}

/* The lock is held over the send, so that the reply finds the call listed under its id. */
static int send_async(struct endpoint *endpoint, struct zygote_transact *transact,
		      struct async_call *call, uint64_t *id)
{
	int ret;

	pthread_mutex_lock(&endpoint->async_lock);
	ret = endpoint_transact(endpoint, transact);
	if (!transact->send.type) {
		ret = 0;
		call->id = transact->call;
		LIST_INSERT_HEAD(&endpoint->async_calls[call->id % NR_BUCKETS], call, link);
		if (id)
			*id = call->id;
	} else {
		free(call);
	}
	pthread_mutex_unlock(&endpoint->async_lock);
	return ret;
}

PUBLIC int zygote_handle_call_async(struct zygote_handle *handle, uint32_t code,
				    const struct zygote_parcel *request, uint64_t timeout_ns,
				    zygote_reply_fn callback, void *data, uint64_t *id)
{
	struct zygote_transact transact = {
		.send.type = ZYGOTE_MESSAGE_CALL,
		.send.flags = ZYGOTE_SEND_ACCEPT_FDS | ZYGOTE_SEND_ASYNC,
		.send.timeout_ns = timeout_ns,
	};
	struct async_call *call;
	int ret;

	if (!callback)
		return fail(-EINVAL, "an asynchronous call needs a callback");
	ret = address_to(handle, code, request, &transact.send) ?: pool_need(handle->endpoint);
	if (ret < 0)
		return ret;
	call = malloc(sizeof(*call));
	if (!call)
		return fail_memory();
	*call = (struct async_call){ .callback = callback, .data = data };
	ret = send_async(handle->endpoint, &transact, call, id);
	return ret < 0 ? not_sent(handle, &transact, ret) : 0;
}

/* Under the lock. */
static struct async_call *find_async(struct endpoint *endpoint, uint64_t id)
{
	struct async_call *call = LIST_FIRST(&endpoint->async_calls[id % NR_BUCKETS]);

	while (call && call->id != id)
		call = LIST_NEXT(call, link);
	return call;
}

PUBLIC int zygote_async_cancel(uint64_t id)
{
	struct zygote_cancel request = { .size = sizeof(request), .call = id };
	struct endpoint *endpoint = endpoint_current();
	int ret = -ENOENT;

	if (endpoint) {
		pthread_mutex_lock(&endpoint->async_lock);
		if (find_async(endpoint, id))
			ret = endpoint_ioctl(endpoint, ZYGOTE_IOC_CANCEL, &request);
		pthread_mutex_unlock(&endpoint->async_lock);
	}
	if (ret == -ENOENT || ret == -EALREADY)
		return fail(-EALREADY, "cannot cancel a call that has ended");
	return ret < 0 ? channel_fail(ret, "cancel the call") : 0;
}

void async_complete(struct endpoint *endpoint, const struct zygote_received *message)
{
	struct zygote_parcel reply;
	struct async_call *call;
	int result;

	pthread_mutex_lock(&endpoint->async_lock);
	call = find_async(endpoint, message->call);
	if (call)
		LIST_REMOVE(call, link);
	pthread_mutex_unlock(&endpoint->async_lock);

	parcel_init(&reply);
	result = take_reply(endpoint, message, &reply);
	/* There is none if async_fail_all() has come first, on another thread. */
	if (call)
		call->callback(call->data, result, &reply);
	parcel_finish(&reply);
	free(call);
}

static uint64_t first_async(struct endpoint *endpoint, size_t bucket)
{
	const struct async_call *call;
	uint64_t id;

	pthread_mutex_lock(&endpoint->async_lock);
	call = LIST_FIRST(&endpoint->async_calls[bucket]);
	id = call ? call->id : 0;
	pthread_mutex_unlock(&endpoint->async_lock);
	return id;
}

void async_fail_all(struct endpoint *endpoint)
{
	struct zygote_received message = { .error = ESHUTDOWN };

	for (size_t bucket = 0; bucket < NR_BUCKETS; bucket++)
		while ((message.call = first_async(endpoint, bucket)))
			async_complete(endpoint, &message);
}
