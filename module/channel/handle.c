// SPDX-License-Identifier: GPL-2.0
/* An endpoint's handles, and HANDLE. */
#include <linux/slab.h>

#include "channel.h"

#define MAX_ACQUIRED	BIT(31)

struct zygote_handle *zygote_handle_find(struct zygote_endpoint *endpoint, u32 number)
{
	lockdep_assert_held(&endpoint->lock);
	return zygote_index_find(&endpoint->handles, number, struct zygote_handle, number);
}

struct zygote_handle *zygote_handle_for(struct zygote_endpoint *endpoint,
					const struct zygote_object *object)
{
	lockdep_assert_held(&endpoint->lock);
	return zygote_index_find(&endpoint->known, object->id, struct zygote_handle, known);
}

/* Returns its number. Numbers come round slowly, so that a stale one names nothing. */
int zygote_handle_add(struct zygote_endpoint *endpoint, struct zygote_handle *handle,
		      struct zygote_object *object)
{
	lockdep_assert_held(&endpoint->lock);
	if (endpoint->handles.nr >= ZYGOTE_MAX_HANDLES)
		return -ENOSPC;

	do {
		endpoint->last_handle = endpoint->last_handle % INT_MAX + 1;
	} while (zygote_handle_find(endpoint, endpoint->last_handle));

	handle->object = zygote_object_get(object);
	handle->number.id = endpoint->last_handle;
	handle->known.id = object->id;
	zygote_index_add(&endpoint->handles, &handle->number);
	zygote_index_add(&endpoint->known, &handle->known);
	return endpoint->last_handle;
}

/* If @handle has no reference left, this moves it to @gone, for zygote_handles_free(). */
void zygote_handle_retire(struct zygote_endpoint *endpoint, struct zygote_handle *handle,
			  struct zygote_handle **gone)
{
	lockdep_assert_held(&endpoint->lock);
	if (handle->acquired || handle->lent)
		return;

	zygote_index_del(&endpoint->handles, &handle->number);
	zygote_index_del(&endpoint->known, &handle->known);
	if (handle->watch)
		zygote_watch_withdraw(handle->watch);
	handle->next_gone = *gone;
	*gone = handle;
}

void zygote_handles_free(struct zygote_handle *gone)
{
	while (gone) {
		struct zygote_handle *handle = gone;

		gone = handle->next_gone;
		if (handle->watch)
			zygote_watch_end(handle->watch, handle->object);
		zygote_object_put(handle->object);
		kfree(handle);
	}
}

/* Returns the handle's object, with a reference. */
struct zygote_object *zygote_handle_resolve(struct zygote_endpoint *endpoint, u32 number)
{
	struct zygote_object *object;
	struct zygote_handle *handle;

	spin_lock(&endpoint->lock);
	handle = zygote_handle_find(endpoint, number);
	object = handle ? zygote_object_get(handle->object) : ERR_PTR(-ENXIO);
	spin_unlock(&endpoint->lock);
	return object;
}

static int count(struct zygote_endpoint *endpoint, u32 number, int change)
{
	struct zygote_handle *handle, *gone = NULL;
	int err = 0;

	spin_lock(&endpoint->lock);
	handle = zygote_handle_find(endpoint, number);
	if (!handle) {
		err = -ENXIO;
	} else if (handle->acquired + change > MAX_ACQUIRED) {
		err = change > 0 ? -EOVERFLOW : -EINVAL;
	} else {
		handle->acquired += change;
		zygote_handle_retire(endpoint, handle, &gone);
	}
	spin_unlock(&endpoint->lock);
	zygote_handles_free(gone);
	return err;
}

static int use_object(struct zygote_endpoint *endpoint, u32 number, enum zygote_handle_op op)
{
	struct zygote_object *object = zygote_handle_resolve(endpoint, number);
	int ret = 0;

	if (IS_ERR(object))
		return PTR_ERR(object);
	if (op == ZYGOTE_HANDLE_OPEN)
		ret = zygote_object_open(object);
	else if (object->owner == endpoint)
		zygote_object_kill(object);
	else
		ret = -EACCES;
	zygote_object_put(object);
	return ret;
}

long zygote_handle_use(struct zygote_endpoint *endpoint, struct zygote_use_handle __user *uarg)
{
	struct zygote_use_handle arg;
	int err;

	err = zygote_copy_arg(&arg, sizeof(arg), uarg);
	if (err)
		return err;
	if (arg.handle == ZYGOTE_HANDLE_REGISTRY || arg.reserved ||
	    (arg.cookie && arg.op != ZYGOTE_HANDLE_WATCH))
		return -EINVAL;

	switch (arg.op) {
	case ZYGOTE_HANDLE_ACQUIRE:
		return count(endpoint, arg.handle, 1);
	case ZYGOTE_HANDLE_RELEASE:
		return count(endpoint, arg.handle, -1);
	case ZYGOTE_HANDLE_WATCH:
		return zygote_watch(endpoint, arg.handle, arg.cookie);
	case ZYGOTE_HANDLE_UNWATCH:
		return zygote_unwatch(endpoint, arg.handle);
	case ZYGOTE_HANDLE_DESTROY:
	case ZYGOTE_HANDLE_OPEN:
		return use_object(endpoint, arg.handle, arg.op);
	default:
		return -EINVAL;
	}
}

void zygote_handles_drain(struct zygote_endpoint *endpoint)
{
	struct zygote_handle *handle, *gone;

	do {
		gone = NULL;
		spin_lock(&endpoint->lock);
		handle = zygote_index_first(&endpoint->handles, struct zygote_handle, number);
		if (handle) {
			handle->acquired = 0;
			handle->lent = 0;
			zygote_handle_retire(endpoint, handle, &gone);
		}
		spin_unlock(&endpoint->lock);
		zygote_handles_free(gone);
		cond_resched();
	} while (gone);
}
