// SPDX-License-Identifier: MIT
/* A name is a service's of the configuration, or else an action, or else one that was added. */
#include "system/registry.h"

#include "lib/client/guess.h"
#include "lib/text.h"
#include "system/access.h"
#include "system/attach.h"
#include "system/control.h"
#include "system/names.h"
#include "system/waiter.h"

/* For processes to add their names to a new registry, before it says that one is unknown. */
#define GRACE_NS (2 * NSEC_PER_SEC)

static struct zygote_handle *self;
static uint64_t grace_until_ns = NEVER; /* or NEVER if there is none */
static struct list seekers = LIST_INIT(seekers);
static struct list attachers = LIST_INIT(attachers);

/* The services that @call may look up and that have the action @name. */
struct candidates {
	struct service *first;
	size_t count;
	char names[768];
};

static void find_candidates(const struct zygote_call *call, const char *name,
			    struct candidates *found)
{
	struct service *service;

	*found =
		(struct candidates){ .first = may_look_up(call, name) ? service_find(name) : NULL };
	found->count = found->first != NULL;
	list_for_each(service, &services, link) {
		size_t used = strlen(found->names);

		if (!service_has_action(service, name) || !may_look_up(call, service->config.name))
			continue;
		snprintf(found->names + used, sizeof(found->names) - used, "%s%s", used ? ", " : "",
			 service->config.name);
		found->first = service;
		found->count++;
	}
}

static int unknown(struct zygote_call *call, const char *name)
{
	struct guess guess = { .typed = name };
	const struct service *service;

	list_for_each(service, &services, link) {
		if (service->is_gone || !may_look_up(call, service->config.name))
			continue;
		guess_consider(&guess, "", service->config.name);
		for (size_t i = 0; i < service->config.nr_actions; i++)
			guess_consider(&guess, "", service->config.actions[i]);
	}
	return refuse(call, -ENOENT, "no service or action '%s'%s", name, guess.hint);
}

/* Answer it, hand it to the manager, or leave it among the seekers. */
static void seek(struct waiter *waiter)
{
	struct zygote_handle *handle = names_find(waiter->name);
	struct zygote_call *call = waiter->call;
	struct candidates found;

	find_candidates(call, waiter->name, &found);
	if (!found.count && !may_look_up(call, waiter->name)) {
		refuse(call, -EACCES, "uid %u may not look up '%s': %s", zygote_call_uid(call),
		       waiter->name, access_explain(call, SERVICE_LOOK_UP, waiter->name));
		waiter_reply(waiter, -EACCES, NULL);
	} else if (found.count > 1) {
		refuse(call, 0, "the action '%s' is ambiguous; name one of its %zu services: %s",
		       waiter->name, found.count, found.names);
		waiter_reply(waiter, -ENOTUNIQ, NULL);
	} else if (found.count) {
		list_remove(&waiter->caller.link);
		manager_look_up(found.first, &waiter->caller);
	} else if (handle) {
		waiter_give(waiter, handle);
	} else if (zygote_call_code(call) != REGISTRY_WAIT && grace_until_ns == NEVER) {
		waiter_reply(waiter, unknown(call, waiter->name), NULL);
	}
}

/* For all if @name is NULL. */
static void seek_again(const char *name)
{
	struct waiter *waiter;

	list_for_each(waiter, &seekers, caller.link)
		if (!name || streq(waiter->name, name))
			seek(waiter);
}

static int look_up(struct zygote_call *call, const char *name, struct zygote_parcel *request,
		   struct zygote_parcel *reply)
{
	struct waiter *waiter;
	int ret = waiter_new(call, name, &waiter);

	if (ret < 0)
		return ret;
	list_append(&seekers, &waiter->caller.link);
	seek(waiter);
	return 0;
}

static int enter(struct zygote_call *call, const char *name, struct zygote_handle *handle,
		 uint32_t duties, struct zygote_parcel *reply)
{
	struct candidates found;
	int ret;

	find_candidates(call, name, &found);
	if (service_find(name))
		ret = attach(call, service_find(name), handle, &duties);
	else if (found.count)
		ret = refuse(call, -EEXIST, "'%s' is an action of %s", name, found.names);
	else if ((ret = names_add(call, name, handle)) == 0)
		seek_again(name);
	if (ret)
		return ret;
	zygote_parcel_put_handle(reply, self);
	return zygote_parcel_put_u32(reply, duties);
}

static void enter_again(struct waiter *waiter)
{
	struct zygote_parcel *reply = NULL;
	int ret = zygote_parcel_new(&reply);

	if (ret == 0)
		ret = enter(waiter->call, waiter->name, waiter->offered, waiter->duties, reply);
	if (ret != ATTACH_LATER)
		waiter_reply(waiter, ret, reply);
	zygote_parcel_free(reply);
}

static int add(struct zygote_call *call, const char *name, struct zygote_parcel *request,
	       struct zygote_parcel *reply)
{
	struct zygote_handle *handle;
	struct waiter *waiter;
	uint32_t duties;
	int ret;

	if (zygote_parcel_get_handle(request, &handle) < 0)
		return refuse(call, -EINVAL, "the registry expects a handle after the name");
	if (zygote_parcel_get_u32(request, &duties) < 0)
		duties = 0;
	ret = enter(call, name, handle, duties, reply);
	if (ret == ATTACH_LATER && (ret = waiter_new(call, name, &waiter)) == 0) {
		waiter->offered = zygote_handle_ref(handle);
		waiter->duties = duties;
		list_append(&attachers, &waiter->caller.link);
	}
	zygote_handle_unref(handle);
	return ret;
}

static int list(struct zygote_call *call, const char *name, struct zygote_parcel *request,
		struct zygote_parcel *reply)
{
	const struct service *service;

	list_for_each(service, &services, link) {
		const struct record *record = record_for(service, zygote_call_uid(call));

		if (!record || record->state != RECORD_RUNNING || !may_see(call, record))
			continue;
		zygote_parcel_put_string(reply, service->config.name);
		zygote_parcel_put_i32(reply, record->pid);
		zygote_parcel_put_u32(reply, record->uid);
	}
	names_list(call, reply);
	return 0;
}

static const struct verb {
	int (*handle)(struct zygote_call *call, const char *name, struct zygote_parcel *request,
		      struct zygote_parcel *reply);
	bool needs_name;
} verbs[] = {
	[REGISTRY_ADD] = { add, true },
	[REGISTRY_GET] = { look_up, true },
	[REGISTRY_WAIT] = { look_up, true },
	[REGISTRY_LIST] = { list, false },
	[REGISTRY_STATUS] = { control_status, false },
	[REGISTRY_START] = { control_change, true },
	[REGISTRY_STOP] = { control_change, true },
	[REGISTRY_RESTART] = { control_change, true },
	[REGISTRY_READY] = { control_await_ready, false },
};

static int handle_call(void *data, struct zygote_call *call, struct zygote_parcel *request,
		       struct zygote_parcel *reply)
{
	uint32_t code = zygote_call_code(call);
	const struct verb *verb = &verbs[code < ARRAY_SIZE(verbs) ? code : 0];
	const char *name;

	if (!verb->handle)
		return refuse(call, -EOPNOTSUPP, "the registry has no call %u", code);
	if (zygote_parcel_get_string(request, &name) < 0)
		name = NULL;
	if (!name && verb->needs_name)
		return refuse(call, -EINVAL, "the registry expects a name");
	if (name && !registry_name_is_valid(name))
		return refuse(
			call, -EINVAL,
			"'%s' is no name for a service: use 1 to %d letters, digits and _.+-/@",
			ESCAPED(name), REGISTRY_MAX_NAME);
	return verb->handle(call, name, request, reply);
}

int registry_open(bool is_restart)
{
	if (is_restart)
		grace_until_ns = now_ns() + GRACE_NS;
	return zygote_object_new(handle_call, NULL, NULL, NULL, ZYGOTE_AS_REGISTRY, &self);
}

void registry_review(void)
{
	struct waiter *waiter;

	list_for_each(waiter, &attachers, caller.link)
		enter_again(waiter);
	seek_again(NULL);
}

uint64_t registry_step(void)
{
	if (grace_until_ns <= now_ns()) {
		grace_until_ns = NEVER;
		seek_again(NULL);
	}
	return grace_until_ns;
}
