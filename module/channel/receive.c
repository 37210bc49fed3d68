// SPDX-License-Identifier: GPL-2.0
/*
 * The receiving part of a TRANSACT. It takes an item, writes the result, and only then makes it so.
 * If the result cannot be written, the item goes back to the front of its queue.
 */
#include <linux/cred.h>
#include <linux/sched/signal.h>

#include "channel.h"
#include "trace.h"
#include "user.h"

/* Gives the call that is waited for, or NULL for ZYGOTE_RECEIVE_ANY. */
static struct zygote_call *find_awaited(struct zygote_transaction *transaction)
{
	struct zygote_call *call;

	if (transaction->arg.receive == ZYGOTE_RECEIVE_ANY)
		return NULL;
	call = zygote_index_find(&transaction->endpoint->calls, transaction->arg.call,
				 struct zygote_call, key);
	if (!call || call->flags & ZYGOTE_SEND_ASYNC)
		return ERR_PTR(-ENOENT);
	if (call->waiter)
		return ERR_PTR(-EBUSY);

	if (call->thread != task_pid(current)) {
		put_pid(call->thread);
		call->thread = get_pid(task_pid(current));
	}
	return call;
}

static struct zygote_item *take(struct zygote_transaction *transaction)
{
	struct zygote_endpoint *endpoint = transaction->endpoint;
	struct zygote_waiter *waiter = &transaction->waiter;
	struct zygote_item *item;
	struct zygote_call *call;

	lockdep_assert_held(&endpoint->lock);
	if (waiter->parked)
		zygote_unpark(endpoint, waiter);
	if (!zygote_is_live(endpoint))
		return ERR_PTR(-ESHUTDOWN);
	call = find_awaited(transaction);
	if (IS_ERR(call))
		return ERR_CAST(call);

	item = list_first_entry_or_null(call ? &call->inbox : &endpoint->queue, struct zygote_item,
					node);
	if (!item && waiter->impatience)
		return ERR_PTR(waiter->impatience);
	if (!item) {
		zygote_park(endpoint, call, waiter);
		return ERR_PTR(-EIOCBQUEUED);
	}

	zygote_dequeue(item);
	transaction->arg.message = (struct zygote_received){ .type = item->type };
	if (!call && waiter->in_pool && zygote_threads_ask(endpoint))
		transaction->arg.message.flags = ZYGOTE_MESSAGE_NEED_THREAD;
	return item;
}

/* NULL for what the kernel has made. */
static struct zygote_message *contents_of(struct zygote_item *item)
{
	if (item->type == ZYGOTE_MESSAGE_CALL || item->type == ZYGOTE_MESSAGE_ONEWAY)
		return zygote_message_of(item);
	if (item->type == ZYGOTE_MESSAGE_REPLY && !zygote_outcome_of(item)->error)
		return &zygote_outcome_of(item)->reply;
	return NULL;
}

/* The kernel's own messages have the overflow ids, since 0 would be root. */
static void describe_sender(struct zygote_received *result, const struct zygote_message *message)
{
	struct user_namespace *ns = current_user_ns();

	if (message)
		result->pid = pid_vnr(message->pid);
	if (message && ns == &init_user_ns) {
		result->uid = __kuid_val(message->uid);
		result->gid = __kgid_val(message->gid);
		return;
	}
	result->uid = from_kuid_munged(ns, message ? message->uid : INVALID_UID);
	result->gid = from_kgid_munged(ns, message ? message->gid : INVALID_GID);
}

static void describe_contents(struct zygote_received *result, const struct zygote_message *message)
{
	describe_sender(result, message);
	if (!message)
		return;

	result->code = message->code;
	result->error = -message->error;
	result->id = message->key.id;
	result->payload_offset = message->offset;
	result->payload_size = message->payload_size;
	if (message->object)
		result->cookie = message->object->cookie;
	if (message->cargo) {
		result->attachments_offset = zygote_attachments_offset(message);
		result->nr_attachments = message->cargo->nr;
	}
}

static void describe(struct zygote_received *result, struct zygote_item *item)
{
	const struct zygote_call *call;

	describe_contents(result, contents_of(item));
	switch (item->type) {
	case ZYGOTE_MESSAGE_CALL:
		call = zygote_message_of(item)->call;
		result->call = call->request.key.id;
		if (call->deadline)
			result->timeout_ns = max_t(s64, call->deadline - ktime_get_ns(), 1);
		break;
	case ZYGOTE_MESSAGE_REPLY:
		call = zygote_outcome_of(item);
		result->call = call->key.id;
		result->cookie = call->cookie;
		result->error = -call->error;
		break;
	case ZYGOTE_MESSAGE_RELEASED:
		result->cookie = zygote_released_of(item)->cookie;
		break;
	case ZYGOTE_MESSAGE_DEAD:
		result->cookie = zygote_watch_of(item)->cookie;
		result->handle = zygote_watch_of(item)->handle;
		break;
	default:
		break;
	}
}

static bool requeue(struct zygote_endpoint *endpoint, struct zygote_item *item)
{
	struct zygote_call *host = NULL;

	if (!zygote_is_live(endpoint))
		return false;
	if (item->type == ZYGOTE_MESSAGE_DEAD)
		return zygote_watch_requeue(zygote_watch_of(item));
	if (item->type == ZYGOTE_MESSAGE_ONEWAY && zygote_message_of(item)->object->dead)
		return false;
	if (item->type == ZYGOTE_MESSAGE_REPLY &&
	    !(zygote_outcome_of(item)->flags & ZYGOTE_SEND_ASYNC))
		host = zygote_outcome_of(item);
	zygote_enqueue(endpoint, host, item, QUEUE_FRONT);
	return true;
}

static void put_back(struct zygote_endpoint *endpoint, struct zygote_item *item)
{
	bool queued;

	if (item->type == ZYGOTE_MESSAGE_CALL) {
		zygote_call_post(zygote_message_of(item)->call, QUEUE_FRONT);
		return;
	}
	spin_lock(&endpoint->lock);
	queued = requeue(endpoint, item);
	spin_unlock(&endpoint->lock);
	if (!queued)
		zygote_item_discard(item, -EPIPE);
}

/* There is no room for it. A call fails; all else comes again, as an error without contents. */
static void refuse(struct zygote_endpoint *endpoint, struct zygote_item *item, int err)
{
	struct zygote_message *message = contents_of(item);

	if (item->type == ZYGOTE_MESSAGE_CALL) {
		zygote_item_discard(item, err);
		return;
	}
	if (item->type == ZYGOTE_MESSAGE_REPLY) {
		trace_zygote_call_failed(message->call, err);
		message->call->error = err;
		zygote_message_drop(message);
	} else {
		zygote_cargo_free(message->cargo);
		message->cargo = NULL;
		message->payload_size = 0;
		message->error = err;
	}
	put_back(endpoint, item);
}

/* What accept() is given, and leaves to be done without the lock. */
struct delivery {
	struct zygote_item *item;
	struct zygote_message *message;
	struct zygote_berth *berth;
	struct zygote_handle *gone;
	int nice;
};

static void serve(struct zygote_transaction *transaction, struct zygote_call *call, int nice)
{
	call->served.id = call->request.key.id;
	zygote_index_add(&call->server->served, &zygote_call_get(call)->served);
	if (!transaction->waiter.on_ring)
		zygote_loan_begin(call, nice);
}

static int accept(struct zygote_transaction *transaction, struct delivery *delivery)
{
	struct zygote_endpoint *endpoint = transaction->endpoint;
	struct zygote_message *message = delivery->message;
	enum zygote_message_type type = delivery->item->type;

	lockdep_assert_held(&endpoint->lock);
	if (!zygote_is_live(endpoint))
		return -ESHUTDOWN;
	if (type == ZYGOTE_MESSAGE_CALL && endpoint->served.nr >= ZYGOTE_MAX_SERVED)
		return -ENOSPC;
	if (delivery->berth && zygote_cargo_unload(message, delivery->berth, &delivery->gone))
		return -ENOSPC;

	if (message && message->key.id)
		zygote_index_add(&endpoint->held, &message->key);
	if (type == ZYGOTE_MESSAGE_CALL)
		serve(transaction, message->call, delivery->nice);
	if (type == ZYGOTE_MESSAGE_REPLY)
		zygote_call_close(zygote_outcome_of(delivery->item));
	if (transaction->arg.message.flags & ZYGOTE_MESSAGE_NEED_THREAD)
		zygote_threads_note_nice(endpoint);
	endpoint->nr_received[type]++;
	this_cpu_inc(endpoint->bus->traffic->received[type]);
	return 0;
}

/* Drops what an accepted item leaves. A held message may have been freed already. */
static void settle(struct zygote_item *item, const struct zygote_received *result)
{
	struct zygote_call *call;

	if (result->type == ZYGOTE_MESSAGE_REPLY) {
		call = zygote_outcome_of(item);
		if (!result->error && !result->id)
			zygote_message_drop(&call->reply);
		/* The outcome's reference, and the endpoint's. */
		refcount_dec(&call->refs);
		zygote_call_put(call);
	} else if (result->type == ZYGOTE_MESSAGE_RELEASED || result->type == ZYGOTE_MESSAGE_DEAD) {
		zygote_item_discard(item, 0);
	}
}

static int install(struct zygote_transaction *transaction, struct zygote_item *item)
{
	struct delivery delivery = { .item = item, .message = contents_of(item) };
	struct zygote_endpoint *endpoint = transaction->endpoint;
	int err;

	if (delivery.message && delivery.message->cargo)
		delivery.berth = zygote_berth_new(delivery.message->cargo);
	if (IS_ERR(delivery.berth))
		return PTR_ERR(delivery.berth);
	if (item->type == ZYGOTE_MESSAGE_CALL && !transaction->waiter.on_ring)
		delivery.nice = zygote_nice_within_reach(delivery.message->call->nice);

	spin_lock(&endpoint->lock);
	err = accept(transaction, &delivery);
	spin_unlock(&endpoint->lock);

	if (delivery.berth) {
		zygote_berth_close(delivery.berth);
		zygote_handles_free(delivery.gone);
	}
	return err;
}

/* Returns 1 if the item was refused, and the next is to be tried. */
static noinline int turn_away(struct zygote_transaction *transaction, struct zygote_item *item,
			      int err)
{
	struct zygote_endpoint *endpoint = transaction->endpoint;

	if (transaction->arg.message.flags & ZYGOTE_MESSAGE_NEED_THREAD)
		zygote_threads_unask(endpoint);
	if (zygote_put_user(ZYGOTE_MESSAGE_NONE, &transaction->uarg->message.type))
		err = -EFAULT;
	if (err == -EFAULT || err == -ESHUTDOWN) {
		put_back(endpoint, item);
		return err;
	}
	refuse(endpoint, item, err);
	/* Senders can keep the queue full of what has to be refused. */
	cond_resched();
	return fatal_signal_pending(current) ? -EINTR : 1;
}

static int deliver(struct zygote_transaction *transaction, struct zygote_item *item)
{
	struct zygote_received __user *uresult = &transaction->uarg->message;
	struct zygote_received *result = &transaction->arg.message;
	struct zygote_endpoint *endpoint = transaction->endpoint;
	int err;

	describe(result, item);
	err = copy_to_user(uresult, result, sizeof(*result)) ? -EFAULT : install(transaction, item);
	if (err)
		return turn_away(transaction, item, err);
	trace_zygote_receive(endpoint, result);
	settle(item, result);
	return 0;
}

/*
 * Never sleeps for a message. After -EIOCBQUEUED the waiter is parked, and may already be woken;
 * this must then be called again.
 */
int zygote_receive(struct zygote_transaction *transaction)
{
	struct zygote_endpoint *endpoint = transaction->endpoint;
	struct zygote_item *item;
	int ret;

	do {
		spin_lock(&endpoint->lock);
		item = take(transaction);
		spin_unlock(&endpoint->lock);
		ret = IS_ERR(item) ? PTR_ERR(item) : deliver(transaction, item);
	} while (ret > 0);
	return ret;
}
