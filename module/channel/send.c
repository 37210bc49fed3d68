// SPDX-License-Identifier: GPL-2.0
/* The sending part of a TRANSACT: a call, a one-way or a reply. */
#include <linux/slab.h>

#include "channel.h"
#include "trace.h"
#include "user.h"

/* Then the receiver may as well run on this CPU. */
static bool about_to_sleep(const struct zygote_transaction *transaction)
{
	return transaction->arg.receive != ZYGOTE_RECEIVE_NONE && !transaction->waiter.on_ring &&
	       !(transaction->arg.flags & ZYGOTE_TRANSACT_NONBLOCK);
}

static struct zygote_object *get_target(struct zygote_endpoint *sender, u32 number)
{
	if (number == ZYGOTE_HANDLE_REGISTRY)
		return zygote_registry_get(sender->bus);
	return zygote_handle_resolve(sender, number);
}

static int fill_request(struct zygote_message *message, struct zygote_endpoint *sender,
			const struct zygote_send *send)
{
	struct zygote_object *object = message->object;
	struct zygote_cargo *cargo;

	message->item.type = send->type;
	message->receiver = object->owner;
	if (object->flags & ZYGOTE_OBJECT_MEMORY)
		return -EOPNOTSUPP;

	cargo = zygote_cargo_load(sender, send);
	if (IS_ERR(cargo))
		return PTR_ERR(cargo);
	message->cargo = cargo;
	if (cargo && cargo->nr_files && !(object->flags & ZYGOTE_OBJECT_ACCEPT_FDS))
		return -EACCES;
	return zygote_message_fill(message, sender, send);
}

static int send_oneway(struct zygote_transaction *transaction)
{
	const struct zygote_send *send = &transaction->arg.send;
	struct zygote_object *object = get_target(transaction->endpoint, send->handle);
	struct zygote_message *message;
	int err = -ENOMEM;

	if (IS_ERR(object))
		return PTR_ERR(object);

	message = kzalloc(sizeof(*message), GFP_KERNEL_ACCOUNT);
	if (!message)
		goto out;
	message->object = zygote_object_get(object);
	err = fill_request(message, transaction->endpoint, send);
	if (!err) {
		trace_zygote_send(transaction->endpoint, message, send->type);
		err = zygote_oneway_post(message, about_to_sleep(transaction));
	}
	if (err)
		zygote_message_drop(message);
out:
	zygote_object_put(object);
	return err;
}

static int set_parent(struct zygote_call *call, u64 id)
{
	struct zygote_endpoint *caller = call->caller;

	if (!id)
		return 0;
	spin_lock(&caller->lock);
	call->parent = zygote_index_find(&caller->served, id, struct zygote_call, served);
	if (call->parent)
		zygote_call_get(call->parent);
	spin_unlock(&caller->lock);
	if (!call->parent)
		return -ENOENT;

	call->depth = call->parent->depth + 1;
	return call->depth < ZYGOTE_MAX_NESTING ? 0 : -ELOOP;
}

/* With two references: the request's, and one for the sender. */
static struct zygote_call *call_new(struct zygote_endpoint *caller, const struct zygote_send *send)
{
	struct zygote_object *object = get_target(caller, send->handle);
	struct zygote_call *call;

	if (IS_ERR(object))
		return ERR_CAST(object);
	call = kzalloc(sizeof(*call), GFP_KERNEL_ACCOUNT);
	if (!call) {
		zygote_object_put(object);
		return ERR_PTR(-ENOMEM);
	}

	refcount_set(&call->refs, 2);
	call->flags = send->flags;
	call->caller = zygote_endpoint_get(caller);
	call->server = zygote_endpoint_get(object->owner);
	call->cookie = send->cookie;
	call->nice = task_nice(current);
	call->thread = get_pid(task_pid(current));
	if (send->timeout_ns)
		call->deadline = ktime_get_ns() + min_t(u64, send->timeout_ns, KTIME_MAX / 2);
	INIT_LIST_HEAD(&call->inbox);
	call->outcome.type = ZYGOTE_MESSAGE_REPLY;
	call->request.call = call;
	call->request.object = object;
	call->request.receiver = call->server;
	call->reply.call = call;
	call->reply.receiver = caller;
	return call;
}

/* Before the server can see the call, so that whoever hears of it can cancel it. */
static int announce(struct zygote_transaction *transaction, struct zygote_call *call)
{
	transaction->arg.call = call->key.id;
	if (!zygote_put_user(call->key.id, &transaction->uarg->call))
		return 0;
	zygote_call_retract(call);
	return -EFAULT;
}

static int send_call(struct zygote_transaction *transaction)
{
	const struct zygote_send *send = &transaction->arg.send;
	struct zygote_call *call = call_new(transaction->endpoint, send);
	int err;

	if (IS_ERR(call))
		return PTR_ERR(call);

	err = set_parent(call, send->call) ?: fill_request(&call->request, call->caller, send) ?:
	      zygote_call_open(call, transaction->arg.free) ?: announce(transaction, call);
	if (err) {
		zygote_message_drop(&call->request);
		goto out;
	}

	trace_zygote_send(call->caller, &call->request, send->type);
	zygote_call_post(call, about_to_sleep(transaction) ? QUEUE_SYNC : 0);
out:
	zygote_call_put(call);
	return err;
}

/* Returns the call with the reference that was the endpoint's, or NULL. */
static struct zygote_call *take_served(struct zygote_transaction *transaction)
{
	struct zygote_endpoint *server = transaction->endpoint;
	struct zygote_call *call;

	spin_lock(&server->lock);
	call = zygote_index_find(&server->served, transaction->arg.send.call, struct zygote_call,
				 served);
	if (call)
		zygote_call_unserve(call);
	/* The caller may have its reply, and call again, before this thread gets to free. */
	if (call && call->request.key.id == transaction->arg.free)
		zygote_message_refund(&call->request, call->request.charged_bytes, 0);
	spin_unlock(&server->lock);
	return call;
}

static int fill_reply(struct zygote_call *call, const struct zygote_send *send)
{
	const struct zygote_cargo *cargo = call->reply.cargo;
	int err;

	if (READ_ONCE(call->abandoned))
		return -ECANCELED;
	if (cargo && cargo->nr_files && !(call->flags & ZYGOTE_SEND_ACCEPT_FDS))
		return -EACCES;
	err = zygote_message_fill(&call->reply, call->server, send);
	if (!err)
		trace_zygote_send(call->server, &call->reply, send->type);
	return err;
}

static int send_reply(struct zygote_transaction *transaction)
{
	const struct zygote_send *send = &transaction->arg.send;
	struct zygote_cargo *cargo = zygote_cargo_load(transaction->endpoint, send);
	int err = PTR_ERR_OR_ZERO(cargo);
	struct zygote_call *call;

	if (err == -EINVAL)
		return err;
	if (err)
		cargo = NULL;
	call = take_served(transaction);
	if (!call) {
		zygote_cargo_free(cargo);
		return -ENOENT;
	}

	zygote_call_get(call)->reply.cargo = cargo;
	err = err ?: fill_reply(call, send);
	if (err)
		zygote_message_drop(&call->reply);
	if (!zygote_call_finish(call, err, !err && about_to_sleep(transaction))) {
		if (!err)
			zygote_message_drop(&call->reply);
		err = -ECANCELED;
	}
	zygote_call_put(call);
	return err;
}

int zygote_send(struct zygote_transaction *transaction)
{
	const struct zygote_send *send = &transaction->arg.send;
	int err;

	if (send->type == ZYGOTE_MESSAGE_CALL)
		err = send_call(transaction);
	else if (send->type == ZYGOTE_MESSAGE_REPLY)
		err = send_reply(transaction);
	else
		err = send_oneway(transaction);

	if (err) {
		atomic64_inc(&transaction->endpoint->nr_failed);
		this_cpu_inc(transaction->endpoint->bus->traffic->failed);
		trace_zygote_send_failed(transaction->endpoint, send, err);
	}
	return err;
}
