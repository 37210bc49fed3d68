// SPDX-License-Identifier: MIT
/*
 * Death notices. All watches of a handle share one of the module's. Its cookie is never used twice,
 * so a notice that crossed an unwatch matches nothing, even if the handle's number is reused.
 */
#include "lib/channel/handle.h"
#include "lib/channel/serve.h"

struct zygote_watch {
	struct zygote_handle *handle;
	zygote_callback_fn callback;
	void *data;

	/* Under the endpoint's lock. */
	LIST_ENTRY(zygote_watch) link;
	enum {
		WATCH_ARMED,
		WATCH_RUNNING,
		WATCH_OVER
	} state;
	pthread_t runner;
	bool *freed; /* while it runs: tells the runner that the callback has freed it */
};

static int arm(struct zygote_watch *watch)
{
	struct zygote_handle *handle = watch->handle;
	uint64_t cookie;
	int ret;

	if (!handle->watch_cookie) {
		cookie = ++handle->endpoint->last_watch;
		ret = handle_use(handle, ZYGOTE_HANDLE_WATCH, cookie);
		if (ret < 0)
			return ret;
		handle->watch_cookie = cookie;
	}
	LIST_INSERT_HEAD(&handle->watches, watch, link);
	zygote_handle_ref(handle);
	return 0;
}

static void disarm(struct zygote_watch *watch)
{
	struct zygote_handle *handle = watch->handle;

	LIST_REMOVE(watch, link);
	if (!LIST_EMPTY(&handle->watches))
		return;
	handle_use(handle, ZYGOTE_HANDLE_UNWATCH, 0);
	handle->watch_cookie = 0;
}

PUBLIC int zygote_handle_watch(struct zygote_handle *handle, zygote_callback_fn callback,
			       void *data, struct zygote_watch **out)
{
	struct endpoint *endpoint = handle->endpoint;
	struct zygote_watch *watch;
	int ret;

	if (!callback)
		return fail(-EINVAL, "a watch needs a callback");
	if (handle->number == ZYGOTE_HANDLE_REGISTRY)
		return fail(-EINVAL, "the registry's handle cannot be watched");
	ret = endpoint_check(endpoint) ?: pool_need(endpoint);
	if (ret < 0)
		return ret;
	watch = malloc(sizeof(*watch));
	if (!watch)
		return fail_memory();
	*watch = (struct zygote_watch){ .handle = handle, .callback = callback, .data = data };
	pthread_mutex_lock(&endpoint->lock);
	ret = arm(watch);
	/* Before the callback can run, since it may look there. */
	if (!ret)
		*out = watch;
	pthread_mutex_unlock(&endpoint->lock);
	if (!ret)
		return 0;
	free(watch);
	return channel_fail(ret, "watch the object");
}

PUBLIC void zygote_watch_free(struct zygote_watch *watch)
{
	struct endpoint *endpoint = endpoint_current();

	if (!watch || watch->handle->endpoint != endpoint)
		return;
	pthread_mutex_lock(&endpoint->lock);
	if (watch->state == WATCH_ARMED)
		disarm(watch);
	else if (watch->state == WATCH_RUNNING && pthread_equal(watch->runner, pthread_self()))
		*watch->freed = true;
	else
		while (watch->state == WATCH_RUNNING)
			pthread_cond_wait(&endpoint->changed, &endpoint->lock);
	pthread_mutex_unlock(&endpoint->lock);
	zygote_handle_unref(watch->handle);
	free(watch);
}

/* It drops the endpoint's lock meanwhile. */
static void run(struct endpoint *endpoint, struct zygote_watch *watch)
{
	bool freed = false;

	LIST_REMOVE(watch, link);
	watch->state = WATCH_RUNNING;
	watch->runner = pthread_self();
	watch->freed = &freed;
	pthread_mutex_unlock(&endpoint->lock);
	watch->callback(watch->data);
	pthread_mutex_lock(&endpoint->lock);
	if (freed)
		return;
	watch->freed = NULL;
	watch->state = WATCH_OVER;
	pthread_cond_broadcast(&endpoint->changed);
}

void watches_notify(struct endpoint *endpoint, uint32_t number, uint64_t cookie)
{
	struct zygote_handle *handle;

	pthread_mutex_lock(&endpoint->lock);
	handle = zygote_handle_ref(handle_find(endpoint, number));
	while (handle && handle->watch_cookie == cookie) {
		if (LIST_EMPTY(&handle->watches))
			handle->watch_cookie = 0;
		else
			run(endpoint, LIST_FIRST(&handle->watches));
	}
	pthread_mutex_unlock(&endpoint->lock);
	zygote_handle_unref(handle);
}

static bool find_watched(struct endpoint *endpoint, size_t bucket, uint32_t *number,
			 uint64_t *cookie)
{
	struct zygote_handle *handle;

	pthread_mutex_lock(&endpoint->lock);
	handle = LIST_FIRST(&endpoint->handles[bucket]);
	while (handle && !handle->watch_cookie)
		handle = LIST_NEXT(handle, link);
	if (handle) {
		*number = handle->number;
		*cookie = handle->watch_cookie;
	}
	pthread_mutex_unlock(&endpoint->lock);
	return handle;
}

void watches_notify_all(struct endpoint *endpoint)
{
	uint64_t cookie;
	uint32_t number;

	for (size_t bucket = 0; bucket < NR_BUCKETS; bucket++)
		while (find_watched(endpoint, bucket, &number, &cookie))
			watches_notify(endpoint, number, cookie);
}
