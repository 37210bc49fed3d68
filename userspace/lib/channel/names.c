// SPDX-License-Identifier: MIT
/*
 * The names that this process has added, kept for the next registry if this one dies.
 *
 * A thread that lasts no longer than that adds them again. The one that gets the death notice may
 * be the only one that serves, and there may be no registry for seconds.
 */
#include "lib/channel/registry.h"
#include "lib/channel/serve.h"

struct kept_name {
	char text[REGISTRY_MAX_NAME + 1];
	struct endpoint *endpoint;
	struct zygote_handle *handle;
	struct zygote_watch *of_object;
	struct zygote_watch *of_registry;
	atomic_uint holds; /* one until the watches are set up, and one until the first fires */
	atomic_bool has_fired;
	bool is_lost;
	struct kept_name *next_lost;
};

static void name_free(struct kept_name *name)
{
	zygote_watch_free(name->of_object);
	zygote_watch_free(name->of_registry);
	zygote_handle_unref(name->handle);
	free(name);
}

static struct kept_name *take_lost(struct endpoint *endpoint)
{
	struct kept_name *name;

	pthread_mutex_lock(&endpoint->lock);
	name = endpoint->lost_names;
	endpoint->lost_names = name ? name->next_lost : NULL;
	endpoint->is_restoring = name;
	pthread_mutex_unlock(&endpoint->lock);
	return name;
}

/* NOLINTBEGIN(misc-no-recursion): name_put() calls restore() only while that does not run */
static void *restore(void *endpoint)
{
	struct kept_name *name;

	while ((name = take_lost(endpoint))) {
		/* Each try waits for a registry. The bus's end gives another error. */
		while (zygote_registry_add(name->text, name->handle) == -EPIPE)
			continue;
		name_free(name);
	}
	return NULL;
}

static void name_put(struct kept_name *name)
{
	struct endpoint *endpoint = name->endpoint;
	bool is_first;

	if (--name->holds)
		return;
	if (!name->is_lost)
		return name_free(name);
	pthread_mutex_lock(&endpoint->lock);
	name->next_lost = endpoint->lost_names;
	endpoint->lost_names = name;
	is_first = !endpoint->is_restoring;
	endpoint->is_restoring = true;
	pthread_mutex_unlock(&endpoint->lock);
	if (is_first && thread_start(restore, endpoint) < 0)
		restore(endpoint);
}

static void fire(struct kept_name *name, bool is_lost)
{
	if (atomic_exchange(&name->has_fired, true))
		return;
	name->is_lost = is_lost;
	name_put(name);
}

static void object_died(void *name)
{
	fire(name, false);
}

static void registry_died(void *name)
{
	fire(name, true);
}

static int keep(const char *text, struct zygote_handle *handle, struct zygote_handle *registry)
{
	struct kept_name *name = calloc(1, sizeof(*name));
	int ret;

	if (!name)
		return fail_memory();
	snprintf(name->text, sizeof(name->text), "%s", text);
	name->endpoint = endpoint_current();
	name->handle = zygote_handle_ref(handle);
	name->holds = 2;
	ret = zygote_handle_watch(handle, object_died, name, &name->of_object);
	if (ret == 0)
		ret = zygote_handle_watch(registry, registry_died, name, &name->of_registry);
	if (ret < 0 && !atomic_exchange(&name->has_fired, true))
		name->holds--;
	name_put(name);
	return ret;
}

PUBLIC int zygote_registry_add(const char *name, struct zygote_handle *handle)
{
	struct zygote_handle *registry = NULL;
	int ret = registry_enter(name, handle, &registry) ?: keep(name, handle, registry);

	zygote_handle_unref(registry);
	return ret;
}
/* NOLINTEND(misc-no-recursion) */
