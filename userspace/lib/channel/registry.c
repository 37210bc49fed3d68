// SPDX-License-Identifier: MIT
/* The registry's client. */
#include "lib/channel/registry.h"

#include <poll.h>
#include <sys/param.h>

#include "lib/channel/parcel.h"
#include "lib/text.h"

#define PATIENCE_NS (3 * NSEC_PER_SEC) /* for a registry that is being restarted */
#define MAX_PAUSE_MS 32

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
	uint64_t start = now_ns(), spent = 0;
	int pause_ms = 1, ret;

	for (;;) {
		ret = zygote_handle_call(registry, code, request, reply,
					 timeout_ns ? timeout_ns - spent : 0);
		if (ret != -EPIPE || (code != REGISTRY_WAIT && spent > PATIENCE_NS))
			return ret;
		poll(NULL, 0, pause_ms);
		pause_ms = MIN(2 * pause_ms, MAX_PAUSE_MS);
		spent = now_ns() - start;
		if (timeout_ns && spent >= timeout_ns)
			return -ETIMEDOUT;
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

PUBLIC int zygote_registry_add(const char *name, struct zygote_handle *handle)
{
	CLEANUP(parcel_finish) struct zygote_parcel request;
	int ret;

	parcel_init(&request);
	ret = zygote_parcel_put_string(&request, name) ?:
							 zygote_parcel_put_handle(&request, handle);
	return ret ?: call(REGISTRY_ADD, &request, NULL, 0);
}

static int look_up(enum registry_code code, const char *name, uint64_t timeout_ns,
		   struct zygote_handle **handle)
{
	CLEANUP(parcel_finish) struct zygote_parcel request, reply;
	int ret;

	parcel_init(&request);
	parcel_init(&reply);
	ret = zygote_parcel_put_string(&request, name) ?: call(code, &request, &reply, timeout_ns);
	return ret ?: zygote_parcel_get_handle(&reply, handle);
}

PUBLIC int zygote_registry_get(const char *name, struct zygote_handle **handle)
{
	return look_up(REGISTRY_GET, name, 0, handle);
}

PUBLIC int zygote_registry_wait(const char *name, uint64_t timeout_ns,
				struct zygote_handle **handle)
{
	int ret = look_up(REGISTRY_WAIT, name, timeout_ns, handle);

	if (ret == -ETIMEDOUT && endpoint_current())
		return fail_as(ZYGOTE_FAILURE_NOT_FOUND, ret, "no service '%s' appeared in time",
			       ESCAPED(name));
	return ret;
}

PUBLIC int zygote_registry_list(struct zygote_parcel *names)
{
	return call(REGISTRY_LIST, NULL, names, 0);
}
