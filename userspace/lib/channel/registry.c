// SPDX-License-Identifier: MIT
/* The registry's client. */
#include "lib/channel/registry.h"

#include <poll.h>
#include <sys/param.h>

#include "lib/channel/handle.h"
#include "lib/channel/parcel.h"
#include "lib/text.h"

/* Without a registry, in all. It outlasts the daemon's longest pause before starting one. */
#define PATIENCE_NS (15 * NSEC_PER_SEC)
#define MAX_PAUSE_MS 32
#define MAX_LOOK_UPS 4 /* that give an object which turns out to be dead */

PUBLIC int zygote_registry_handle(struct zygote_handle **handle)
{
	static const struct zygote_attachment registry = { .value = ZYGOTE_HANDLE_REGISTRY };
	struct endpoint *endpoint;

	return endpoint_get(&endpoint) ?: handle_receive(endpoint, &registry, handle);
}

/* A registry that died took its names with it, so any of its calls can be repeated. */
static int call_patiently(struct zygote_handle *registry, enum registry_code code,
			  const struct zygote_parcel *request, struct zygote_parcel *reply,
			  uint64_t timeout_ns)
{
	uint64_t start = now_ns(), spent = 0, paused_ns = 0;
	int pause_ms = 1, ret;

	for (;;) {
		ret = zygote_handle_call(registry, code, request, reply,
					 timeout_ns ? timeout_ns - spent : 0);
		if (ret != -EPIPE)
			return ret;
		if (code != REGISTRY_WAIT && paused_ns > PATIENCE_NS)
			return fail(ret, "the bus has no registry; see the daemon's log");
		poll(NULL, 0, pause_ms);
		paused_ns += pause_ms * NSEC_PER_MSEC;
		pause_ms = MIN(2 * pause_ms, MAX_PAUSE_MS);
		spent = now_ns() - start;
		if (timeout_ns && spent >= timeout_ns)
			return fail(-ETIMEDOUT, "the time ran out while the bus had no registry");
	}
}

static int call(enum registry_code code, const struct zygote_parcel *request,
		struct zygote_parcel *reply, uint64_t timeout_ns)
{
	struct zygote_handle *registry;
	int ret = zygote_registry_handle(&registry);

	if (ret)
		return ret;
	ret = call_patiently(registry, code, request, reply, timeout_ns);
	zygote_handle_unref(registry);
	if (ret != -EREMOTEIO)
		return ret;
	ret = -zygote_remote_errno();
	return ret == -ENOENT ? fail_as(ZYGOTE_FAILURE_NOT_FOUND, ret, "%s", zygote_error()) : ret;
}

int registry_ask(enum registry_code code, const char *name, struct zygote_parcel *reply,
		 uint64_t timeout_ns)
{
	CLEANUP(parcel_finish) struct zygote_parcel request;
	int ret;

	parcel_init(&request);
	ret = name ? zygote_parcel_put_string(&request, name) : 0;
	return ret ?: call(code, &request, reply, timeout_ns);
}

/* *@duties are those that the process has, and then those that the registry wants. */
static int offer(const char *name, struct zygote_handle *handle, uint32_t *duties,
		 struct zygote_handle **registry)
{
	CLEANUP(parcel_finish) struct zygote_parcel request, reply;
	int ret;

	parcel_init(&request);
	parcel_init(&reply);
	ret = zygote_parcel_put_string(&request, name);
	ret = ret ?: zygote_parcel_put_handle(&request, handle);
	ret = ret ?: zygote_parcel_put_u32(&request, *duties);
	if (ret == 0)
		ret = call(REGISTRY_ADD, &request, &reply, 0);
	if (ret == 0)
		ret = zygote_parcel_get_handle(&reply, registry);
	return ret ?: zygote_parcel_get_u32(&reply, duties);
}

static int take_on(struct zygote_handle *handle, uint32_t duties)
{
	struct endpoint *endpoint = handle->endpoint;

	if (duties & ~(DUTY_TRACK_USE | DUTY_ONE_CALL))
		return fail(-EPROTO, "this libzygote is too old for the service; upgrade it");
	if (!handle->object)
		return fail(-EINVAL, "a service must attach with an object of its own");
	if (!endpoint->tracks_use)
		endpoint->used_ns = now_ns();
	endpoint->tracks_use = true;
	if ((duties & DUTY_ONE_CALL) && !handle->object->one_call)
		handle->object->one_call = zygote_handle_ref(handle);
	return 0;
}

int registry_enter(const char *name, struct zygote_handle *handle, struct zygote_handle **registry)
{
	uint32_t duties = 0;
	int ret = offer(name, handle, &duties, registry);

	if (ret < 0 || !duties)
		return ret;
	zygote_handle_unref(*registry);
	*registry = NULL;
	return take_on(handle, duties) ?: offer(name, handle, &duties, registry);
}

static int look_up(enum registry_code code, const char *name, uint64_t timeout_ns,
		   struct zygote_handle **handle)
{
	CLEANUP(parcel_finish) struct zygote_parcel reply;
	int ret;

	parcel_init(&reply);
	if (!name)
		return fail(-EINVAL, "the service's name is NULL");
	ret = registry_ask(code, name, &reply, timeout_ns);
	if (ret == -ETIMEDOUT && endpoint_current())
		return fail_as(ZYGOTE_FAILURE_NOT_FOUND, ret, "no service '%s' appeared in time",
			       ESCAPED(name));
	return ret ?: zygote_parcel_get_handle(&reply, handle);
}

PUBLIC int zygote_registry_get(const char *name, struct zygote_handle **handle)
{
	return look_up(REGISTRY_GET, name, 0, handle);
}

PUBLIC int zygote_registry_find(const char *name, uint64_t timeout_ns,
				struct zygote_handle **handle)
{
	return look_up(REGISTRY_GET, name, timeout_ns, handle);
}

PUBLIC int zygote_registry_wait(const char *name, uint64_t timeout_ns,
				struct zygote_handle **handle)
{
	return look_up(REGISTRY_WAIT, name, timeout_ns, handle);
}

static uint64_t time_left(uint64_t start_ns, uint64_t timeout_ns)
{
	return timeout_ns ? timeout_ns - MIN(now_ns() - start_ns, timeout_ns - 1) : 0;
}

/* The registry may not have heard of a death yet. A ping can be repeated, and a call cannot. */
static int find_living(const char *name, uint64_t start_ns, uint64_t timeout_ns,
		       struct zygote_handle **handle)
{
	for (int count = 1;; count++) {
		int ret = zygote_registry_find(name, time_left(start_ns, timeout_ns), handle);

		if (ret < 0)
			return ret;
		ret = zygote_handle_call(*handle, ZYGOTE_CODE_PING, NULL, NULL,
					 time_left(start_ns, timeout_ns));
		if (ret < 0)
			zygote_handle_unref(*handle);
		if (ret != -EPIPE || count == MAX_LOOK_UPS)
			return ret;
	}
}

PUBLIC int zygote_registry_call(const char *name, uint32_t code,
				const struct zygote_parcel *request, struct zygote_parcel *reply,
				uint64_t timeout_ns)
{
	uint64_t start_ns = now_ns();
	struct zygote_handle *handle = NULL;
	int ret = find_living(name, start_ns, timeout_ns, &handle);

	if (ret < 0 && reply)
		zygote_parcel_clear(reply);
	if (ret < 0)
		return ret;
	ret = zygote_handle_call(handle, code, request, reply, time_left(start_ns, timeout_ns));
	zygote_handle_unref(handle);
	return ret;
}

PUBLIC int zygote_registry_list(struct zygote_parcel *names)
{
	return call(REGISTRY_LIST, NULL, names, 0);
}
