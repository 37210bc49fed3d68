// SPDX-License-Identifier: MIT
#include "lib/channel/handle.h"

#include "lib/channel/serve.h"

int handle_use(struct zygote_handle *handle, enum zygote_handle_op op, uint64_t cookie)
{
	struct zygote_use_handle request = {
		.size = sizeof(request),
		.op = op,
		.handle = handle->number,
		.cookie = cookie,
	};

	return endpoint_ioctl(handle->endpoint, ZYGOTE_IOC_HANDLE, &request);
}

struct zygote_handle *handle_find(struct endpoint *endpoint, uint32_t number)
{
	struct zygote_handle *handle = LIST_FIRST(&endpoint->handles[number % NR_BUCKETS]);

	while (handle && handle->number != number)
		handle = LIST_NEXT(handle, link);
	return handle;
}

static struct zygote_handle *handle_new(struct endpoint *endpoint, struct object *object)
{
	struct zygote_handle *handle = calloc(1, sizeof(*handle));

	if (!handle)
		return NULL;
	handle->endpoint = endpoint;
	handle->object = object;
	handle->refs = 1;
	return handle;
}

static void handle_insert(struct zygote_handle *handle)
{
	LIST_INSERT_HEAD(&handle->endpoint->handles[handle->number % NR_BUCKETS], handle, link);
}

static int find_or_acquire(struct endpoint *endpoint, const struct zygote_attachment *attachment,
			   struct zygote_handle **out)
{
	struct zygote_handle *handle = handle_find(endpoint, attachment->value);
	bool own = attachment->flags & ZYGOTE_ATTACHMENT_OWN;
	int ret = 0;

	if (handle) {
		*out = zygote_handle_ref(handle);
		return 0;
	}
	handle = handle_new(endpoint, own ? (struct object *)(uintptr_t)attachment->cookie : NULL);
	if (!handle)
		return fail_memory();
	handle->number = attachment->value;
	if (handle->number != ZYGOTE_HANDLE_REGISTRY)
		ret = handle_use(handle, ZYGOTE_HANDLE_ACQUIRE, 0);
	if (ret < 0) {
		free(handle);
		return channel_fail(ret, "keep a handle");
	}
	handle_insert(handle);
	*out = handle;
	return 0;
}

int handle_receive(struct endpoint *endpoint, const struct zygote_attachment *attachment,
		   struct zygote_handle **handle)
{
	int ret;

	pthread_mutex_lock(&endpoint->lock);
	ret = find_or_acquire(endpoint, attachment, handle);
	pthread_mutex_unlock(&endpoint->lock);
	return ret;
}

int handle_create(struct endpoint *endpoint, struct zygote_new_object *request,
		  struct object *object, struct zygote_handle **out)
{
	struct zygote_handle *handle = handle_new(endpoint, object);
	int ret;

	if (!handle)
		return -ENOMEM;
	request->size = sizeof(*request);
	request->cookie = (uintptr_t)object;
	/* A registry can be sent its own handle from the moment that it exists. */
	pthread_mutex_lock(&endpoint->lock);
	ret = endpoint_ioctl(endpoint, ZYGOTE_IOC_OBJECT, request);
	if (ret >= 0) {
		handle->number = ret;
		handle_insert(handle);
		*out = handle;
	} else {
		free(handle);
	}
	pthread_mutex_unlock(&endpoint->lock);
	return ret < 0 ? ret : 0;
}

PUBLIC struct zygote_handle *zygote_handle_ref(struct zygote_handle *handle)
{
	if (handle)
		handle->refs++;
	return handle;
}

/* The count reaches 0 only under the lock, so that handle_find() never gives a dying handle. */
static bool drop_reference(struct zygote_handle *handle)
{
	unsigned int refs = handle->refs;
	bool last;

	while (refs > 1)
		if (atomic_compare_exchange_weak(&handle->refs, &refs, refs - 1))
			return false;
	pthread_mutex_lock(&handle->endpoint->lock);
	last = --handle->refs == 0;
	if (last)
		LIST_REMOVE(handle, link);
	pthread_mutex_unlock(&handle->endpoint->lock);
	return last;
}

PUBLIC void zygote_handle_unref(struct zygote_handle *handle)
{
	struct endpoint *endpoint = endpoint_current();

	if (!handle || !endpoint || handle->endpoint != endpoint || !drop_reference(handle))
		return;
	if (handle->number != ZYGOTE_HANDLE_REGISTRY)
		handle_use(handle, ZYGOTE_HANDLE_RELEASE, 0);
	free(handle);
}

static void object_free(struct object *object)
{
	looper_unref(object->looper);
	free(object);
}

static void release(struct task *task, bool abandoned)
{
	struct object *object = container_of(task, struct object, releasing);

	if (object->release)
		object->release(object->data);
	object_free(object);
}

void object_released(struct object *object)
{
	if (!object)
		return;
	if (object->looper)
		looper_queue(object->looper, &object->releasing);
	else
		release(&object->releasing, false);
}

static int creation_failed(int error)
{
	if (error == -EACCES)
		return fail_as(ZYGOTE_FAILURE_REFUSED, error,
			       "this endpoint was not invited to hold the registry");
	if (error == -EBUSY)
		return fail(error, "the bus has a registry already");
	return channel_fail(error, "make an object");
}

PUBLIC int zygote_object_new(zygote_handler_fn handler, zygote_callback_fn on_release, void *data,
			     struct zygote_looper *looper, unsigned int flags,
			     struct zygote_handle **handle)
{
	struct zygote_new_object request = { 0 };
	struct endpoint *endpoint;
	struct object *object;
	int ret;

	if (!handler)
		return fail(-EINVAL, "an object needs a handler");
	if (flags & ~(ZYGOTE_ACCEPT_FDS | ZYGOTE_AS_REGISTRY))
		return fail(-EINVAL, "an object has no flags %#x", flags);
	ret = endpoint_get(&endpoint) ?: pool_need(endpoint);
	if (ret < 0)
		return ret;
	object = malloc(sizeof(*object));
	if (!object)
		return fail_memory();
	*object = (struct object){
		.handler = handler,
		.release = on_release,
		.data = data,
		.looper = looper_ref(looper),
		.releasing.run = release,
	};
	if (flags & ZYGOTE_ACCEPT_FDS)
		request.flags |= ZYGOTE_OBJECT_ACCEPT_FDS;
	if (flags & ZYGOTE_AS_REGISTRY)
		request.flags |= ZYGOTE_OBJECT_REGISTRY;
	ret = handle_create(endpoint, &request, object, handle);
	if (!ret)
		return 0;
	object_free(object);
	return creation_failed(ret);
}

PUBLIC int zygote_object_destroy(struct zygote_handle *handle)
{
	int ret = endpoint_check(handle->endpoint);

	if (ret < 0)
		return ret;
	if (!handle->object)
		return fail_as(ZYGOTE_FAILURE_REFUSED, -EACCES,
			       "only its owner can destroy an object");
	ret = handle_use(handle, ZYGOTE_HANDLE_DESTROY, 0);
	return ret < 0 ? channel_fail(ret, "destroy the object") : 0;
}

PUBLIC void *zygote_object_data(const struct zygote_handle *handle)
{
	return handle->object && handle->endpoint == endpoint_current() ? handle->object->data :
									  NULL;
}
