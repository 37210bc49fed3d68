// SPDX-License-Identifier: GPL-2.0
/*
 * Items, and those who wait for them. Each item that is queued wakes one waiter, which is promised
 * nothing: whoever comes first takes it.
 */
#include <linux/poll.h>

#include "channel.h"

/* Until the next item for @call, or for no thread in particular. */
void zygote_park(struct zygote_endpoint *endpoint, struct zygote_call *call,
		 struct zygote_waiter *waiter)
{
	lockdep_assert_held(&endpoint->lock);
	waiter->parked = true;
	waiter->call = call;
	if (call) {
		call->waiter = waiter;
		return;
	}
	/* The thread that ran last has the warmest cache. */
	list_add(&waiter->node, &endpoint->idle);
	endpoint->pool.nr_idle += waiter->in_pool;
}

void zygote_unpark(struct zygote_endpoint *endpoint, struct zygote_waiter *waiter)
{
	lockdep_assert_held(&endpoint->lock);
	WRITE_ONCE(waiter->parked, false);
	if (waiter->call) {
		waiter->call->waiter = NULL;
		return;
	}
	list_del(&waiter->node);
	endpoint->pool.nr_idle -= waiter->in_pool;
}

/* A waiter takes the lock again before it goes away. */
void zygote_wake(struct zygote_endpoint *endpoint, struct zygote_waiter *waiter, bool sync)
{
	zygote_unpark(endpoint, waiter);
	waiter->wake(waiter, sync);
}

void zygote_wake_next(struct zygote_endpoint *endpoint, bool sync)
{
	struct zygote_waiter *waiter;

	lockdep_assert_held(&endpoint->lock);
	waiter = list_first_entry_or_null(&endpoint->idle, struct zygote_waiter, node);
	if (waiter) {
		zygote_wake(endpoint, waiter, sync);
		return;
	}
	/* poll() takes the lock after it has joined the wait queue. */
	if (waitqueue_active(&endpoint->poll_wait))
		wake_up_interruptible_poll(&endpoint->poll_wait, EPOLLIN | EPOLLRDNORM);
}

/* For the thread that waits for @host, or for any. The caller has seen @endpoint live. */
void zygote_enqueue(struct zygote_endpoint *endpoint, struct zygote_call *host,
		    struct zygote_item *item, unsigned int how)
{
	struct list_head *queue = host ? &host->inbox : &endpoint->queue;

	lockdep_assert_held(&endpoint->lock);
	item->queued = true;
	list_add(&item->node, how & QUEUE_FRONT ? queue : queue->prev);
	if (!host)
		zygote_wake_next(endpoint, how & QUEUE_SYNC);
	else if (host->waiter)
		zygote_wake(endpoint, host->waiter, how & QUEUE_SYNC);
}

/* The caller becomes its holder, and may use its node. */
void zygote_dequeue(struct zygote_item *item)
{
	item->queued = false;
	list_del(&item->node);
	if (item->type == ZYGOTE_MESSAGE_DEAD && !zygote_watch_of(item)->withdrawn)
		zygote_watch_detach(zygote_watch_of(item));
}

static bool is_for(struct zygote_item *item, const struct zygote_object *object)
{
	return (item->type == ZYGOTE_MESSAGE_CALL || item->type == ZYGOTE_MESSAGE_ONEWAY) &&
	       zygote_message_of(item)->object == object;
}

/* Dequeues what is for @object, or everything if that is NULL. */
void zygote_queue_extract(struct list_head *queue, const struct zygote_object *object,
			  struct list_head *into)
{
	struct zygote_item *item, *next;

	list_for_each_entry_safe(item, next, queue, node) {
		if (object && !is_for(item, object))
			continue;
		zygote_dequeue(item);
		list_add_tail(&item->node, into);
	}
}

/* For an item that will not be received. If it is a call, that fails with @err. */
void zygote_item_discard(struct zygote_item *item, int err)
{
	struct zygote_call *call;

	switch (item->type) {
	case ZYGOTE_MESSAGE_CALL:
		/* In this order, so that a caller who tries again has its quota back. */
		call = zygote_call_get(zygote_message_of(item)->call);
		zygote_message_drop(&call->request);
		zygote_call_finish(call, err, false);
		zygote_call_put(call);
		break;
	case ZYGOTE_MESSAGE_ONEWAY:
		zygote_message_drop(zygote_message_of(item));
		break;
	case ZYGOTE_MESSAGE_REPLY:
		call = zygote_outcome_of(item);
		if (!call->error)
			zygote_message_drop(&call->reply);
		zygote_call_put(call);
		break;
	case ZYGOTE_MESSAGE_RELEASED:
		zygote_object_free(zygote_released_of(item));
		break;
	default:
		zygote_watch_put(zygote_watch_of(item));
	}
}

void zygote_items_discard(struct list_head *items, int err)
{
	struct zygote_item *item, *next;

	list_for_each_entry_safe(item, next, items, node) {
		list_del(&item->node);
		zygote_item_discard(item, err);
		cond_resched();
	}
}

void zygote_queue_drain(struct zygote_endpoint *endpoint)
{
	LIST_HEAD(items);

	spin_lock(&endpoint->lock);
	zygote_queue_extract(&endpoint->queue, NULL, &items);
	spin_unlock(&endpoint->lock);
	zygote_items_discard(&items, -EPIPE);
}
