// SPDX-License-Identifier: GPL-2.0
/*
 * Death notices. A watch hangs on its handle until it is withdrawn or a receiver takes its notice,
 * and on its object's list until that dies. The handle's reference covers the queued notice.
 */
#include <linux/slab.h>

#include "channel.h"

void zygote_watch_put(struct zygote_watch *watch)
{
	if (!refcount_dec_and_test(&watch->refs))
		return;
	zygote_endpoint_put(watch->holder);
	kfree(watch);
}

/* Consumes the reference that is, or would have been, the list's. */
static void fire(struct zygote_watch *watch)
{
	struct zygote_endpoint *holder = watch->holder;

	spin_lock(&holder->lock);
	if (!watch->withdrawn && zygote_is_live(holder))
		zygote_enqueue(holder, NULL, &watch->notice, 0);
	spin_unlock(&holder->lock);
	zygote_watch_put(watch);
}

void zygote_watches_fire(struct zygote_object *object)
{
	struct zygote_watch *watch;

	spin_lock(&object->owner->lock);
	while (!list_empty(&object->watches)) {
		watch = list_first_entry(&object->watches, struct zygote_watch, node);
		list_del_init(&watch->node);
		spin_unlock(&object->owner->lock);
		fire(watch);
		spin_lock(&object->owner->lock);
	}
	spin_unlock(&object->owner->lock);
}

/* Returns the handle's object, with a reference. */
static struct zygote_object *hang_on_handle(struct zygote_watch *watch)
{
	struct zygote_handle *handle = zygote_handle_find(watch->holder, watch->handle);

	if (!handle)
		return ERR_PTR(-ENXIO);
	if (handle->watch)
		return ERR_PTR(-EALREADY);
	refcount_inc(&watch->refs);
	handle->watch = watch;
	return zygote_object_get(handle->object);
}

static void hang_on_object(struct zygote_watch *watch, struct zygote_object *object)
{
	bool waits;

	/* Either this sees the withdrawal, or zygote_watch_end() sees the link. */
	spin_lock(&object->owner->lock);
	waits = !zygote_object_is_dead(object) && !READ_ONCE(watch->withdrawn);
	if (waits)
		list_add_tail(&watch->node, &object->watches);
	spin_unlock(&object->owner->lock);
	if (!waits)
		fire(watch);
}

int zygote_watch(struct zygote_endpoint *endpoint, u32 number, u64 cookie)
{
	struct zygote_watch *watch = kzalloc(sizeof(*watch), GFP_KERNEL_ACCOUNT);
	struct zygote_object *object;

	if (!watch)
		return -ENOMEM;
	refcount_set(&watch->refs, 1);
	watch->holder = zygote_endpoint_get(endpoint);
	watch->cookie = cookie;
	watch->handle = number;
	watch->notice.type = ZYGOTE_MESSAGE_DEAD;
	INIT_LIST_HEAD(&watch->node);

	spin_lock(&endpoint->lock);
	object = hang_on_handle(watch);
	spin_unlock(&endpoint->lock);
	if (IS_ERR(object)) {
		zygote_watch_put(watch);
		return PTR_ERR(object);
	}
	hang_on_object(watch, object);
	zygote_object_put(object);
	return 0;
}

/* The holder's half of ending a watch; zygote_watch_end() is the owner's. */
void zygote_watch_withdraw(struct zygote_watch *watch)
{
	lockdep_assert_held(&watch->holder->lock);
	WRITE_ONCE(watch->withdrawn, true);
	if (watch->notice.queued)
		zygote_dequeue(&watch->notice);
}

/* Consumes the handle's reference. */
void zygote_watch_end(struct zygote_watch *watch, struct zygote_object *object)
{
	bool linked;

	spin_lock(&object->owner->lock);
	linked = !list_empty(&watch->node);
	list_del_init(&watch->node);
	spin_unlock(&object->owner->lock);
	if (linked)
		zygote_watch_put(watch);
	zygote_watch_put(watch);
}

int zygote_unwatch(struct zygote_endpoint *endpoint, u32 number)
{
	struct zygote_object *object;
	struct zygote_handle *handle;
	struct zygote_watch *watch;

	spin_lock(&endpoint->lock);
	handle = zygote_handle_find(endpoint, number);
	if (!handle || !handle->watch) {
		spin_unlock(&endpoint->lock);
		return handle ? -ENOENT : -ENXIO;
	}
	watch = handle->watch;
	handle->watch = NULL;
	zygote_watch_withdraw(watch);
	object = zygote_object_get(handle->object);
	spin_unlock(&endpoint->lock);

	zygote_watch_end(watch, object);
	zygote_object_put(object);
	return 0;
}

/* For whoever has just dequeued the notice, and now gets the handle's reference. */
void zygote_watch_detach(struct zygote_watch *watch)
{
	zygote_handle_find(watch->holder, watch->handle)->watch = NULL;
}

/* Undoes that, unless the handle has gone or has a new watch. */
bool zygote_watch_requeue(struct zygote_watch *watch)
{
	struct zygote_handle *handle = zygote_handle_find(watch->holder, watch->handle);

	if (!handle || handle->watch)
		return false;
	handle->watch = watch;
	zygote_enqueue(watch->holder, NULL, &watch->notice, QUEUE_FRONT);
	return true;
}
