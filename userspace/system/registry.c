// SPDX-License-Identifier: MIT
/*
 * Names for objects. A death notice is queued before its process can be reaped, so whoever knows
 * that an owner has died finds its names gone.
 */
#include "system/registry.h"

#include <search.h>
#include <stdarg.h>
#include <sys/queue.h>

#include "lib/channel/registry.h"
#include "lib/text.h"
#include "lib/util.h"
#include "system/names.h"

#define MAX_NAMES_PER_USER 1024
#define MAX_WAITERS_PER_USER 1024

/* It starts with its name, so that it compares as a string. */
struct service {
	char name[REGISTRY_MAX_NAME + 1];
	pid_t pid;
	uid_t uid;
	struct zygote_handle *handle;
	struct zygote_watch *watch;
};

struct waiter {
	char name[REGISTRY_MAX_NAME + 1];
	struct zygote_call *call;
	LIST_ENTRY(waiter) link;
};

/* What a walk over the services does for one user. */
struct walk {
	uid_t uid;
	size_t nr_owned;
	struct zygote_parcel *listing;
};

static void *services; /* a tree */
static LIST_HEAD(, waiter) waiters;

static int compare_names(const void *a, const void *b)
{
	return strcmp(a, b);
}

static struct service *find(const char *name)
{
	struct service **found = tfind(name, &services, compare_names);

	return found ? *found : NULL;
}

static void visit(const void *node, VISIT when, void *data)
{
	const struct service *service = *(struct service *const *)node;
	struct walk *walk = data;

	if (when != postorder && when != leaf)
		return;
	walk->nr_owned += service->uid == walk->uid;
	if (!walk->listing || !name_may_find(walk->uid, service->name))
		return;
	zygote_parcel_put_string(walk->listing, service->name);
	zygote_parcel_put_i32(walk->listing, service->pid);
	zygote_parcel_put_u32(walk->listing, service->uid);
}

static size_t walk_services(uid_t uid, struct zygote_parcel *listing)
{
	struct walk walk = { .uid = uid, .listing = listing };

	twalk_r(services, visit, &walk);
	return walk.nr_owned;
}

PRINTF(3, 4) static int refuse(struct zygote_call *call, int error, const char *format, ...)
{
	char message[512];
	va_list args;

	va_start(args, format);
	vsnprintf(message, sizeof(message), format, args);
	va_end(args);
	return zygote_call_fail(call, error, message);
}

static void answer(struct waiter *waiter, struct zygote_handle *handle)
{
	struct zygote_parcel *reply = NULL;
	int result = handle ? zygote_parcel_new(&reply) : -ECANCELED;

	if (result == 0)
		result = zygote_parcel_put_handle(reply, handle);
	zygote_call_reply(waiter->call, result, reply);
	zygote_parcel_free(reply);
	LIST_REMOVE(waiter, link);
	free(waiter);
}

static void wake_waiters(const struct service *service)
{
	for (struct waiter *waiter = LIST_FIRST(&waiters), *next; waiter; waiter = next) {
		next = LIST_NEXT(waiter, link);
		if (streq(waiter->name, service->name))
			answer(waiter, service->handle);
	}
}

/* Nothing says when a waiter gives up, so each user's are looked at when that user adds another. */
static size_t count_waiters(uid_t uid)
{
	size_t count = 0;

	for (struct waiter *waiter = LIST_FIRST(&waiters), *next; waiter; waiter = next) {
		next = LIST_NEXT(waiter, link);
		if (zygote_call_uid(waiter->call) != uid)
			continue;
		if (zygote_call_is_cancelled(waiter->call))
			answer(waiter, NULL);
		else
			count++;
	}
	return count;
}

static void service_free(void *data)
{
	struct service *service = data;

	tdelete(service, &services, compare_names);
	if (service->watch)
		zygote_watch_free(service->watch);
	zygote_handle_unref(service->handle);
	free(service);
}

static int insert(struct zygote_call *call, const char *name, struct zygote_parcel *request)
{
	struct service *service = calloc(1, sizeof(*service));
	int ret = service ? zygote_parcel_get_handle(request, &service->handle) : -ENOMEM;

	if (ret < 0) {
		free(service);
		return ret;
	}
	snprintf(service->name, sizeof(service->name), "%s", name);
	service->pid = zygote_call_pid(call);
	service->uid = zygote_call_uid(call);
	ret = zygote_handle_watch(service->handle, service_free, service, &service->watch);
	if (ret == 0 && !tsearch(service, &services, compare_names))
		ret = -ENOMEM;
	if (ret < 0)
		service_free(service);
	else
		wake_waiters(service);
	return ret;
}

static int add(struct zygote_call *call, const char *name, struct zygote_parcel *request)
{
	uid_t uid = zygote_call_uid(call);

	if (!name_may_add(uid, name))
		return refuse(call, -EACCES, "uid %u may add only names that start with user.%u.",
			      uid, uid);
	if (find(name))
		return refuse(call, -EEXIST, "pid %d has the name '%s'", find(name)->pid, name);
	if (walk_services(uid, NULL) >= MAX_NAMES_PER_USER)
		return refuse(call, -EDQUOT, "uid %u has %d names already", uid,
			      MAX_NAMES_PER_USER);
	return insert(call, name, request);
}

static int wait_for(struct zygote_call *call, const char *name)
{
	struct waiter *waiter;
	int ret;

	if (count_waiters(zygote_call_uid(call)) >= MAX_WAITERS_PER_USER)
		return refuse(call, -EDQUOT, "uid %u is waiting for %d names already",
			      zygote_call_uid(call), MAX_WAITERS_PER_USER);
	waiter = calloc(1, sizeof(*waiter));
	ret = waiter ? zygote_call_defer(call, &waiter->call) : -ENOMEM;
	if (ret < 0) {
		free(waiter);
		return ret;
	}
	snprintf(waiter->name, sizeof(waiter->name), "%s", name);
	LIST_INSERT_HEAD(&waiters, waiter, link);
	return 0;
}

static int look_up(struct zygote_call *call, const char *name, struct zygote_parcel *reply)
{
	const struct service *service = find(name);

	if (!name_may_find(zygote_call_uid(call), name))
		return refuse(call, -EACCES, "the name '%s' is another user's", name);
	if (service)
		return zygote_parcel_put_handle(reply, service->handle);
	if (zygote_call_code(call) == REGISTRY_WAIT)
		return wait_for(call, name);
	return refuse(call, -ENOENT, "no service '%s'", name);
}

int registry_handle_call(void *data, struct zygote_call *call, struct zygote_parcel *request,
			 struct zygote_parcel *reply)
{
	uint32_t code = zygote_call_code(call);
	const char *name;

	if (code == REGISTRY_LIST) {
		walk_services(zygote_call_uid(call), reply);
		return 0;
	}
	if (code != REGISTRY_ADD && code != REGISTRY_GET && code != REGISTRY_WAIT)
		return refuse(call, -EOPNOTSUPP, "the registry has no call %u", code);
	if (zygote_parcel_get_string(request, &name) < 0)
		return refuse(call, -EINVAL, "the registry expects a name");
	if (!name_is_valid(name))
		return refuse(
			call, -EINVAL,
			"'%s' is no name for a service: use 1 to %d letters, digits and _.+-/@",
			ESCAPED(name), REGISTRY_MAX_NAME);
	return code == REGISTRY_ADD ? add(call, name, request) : look_up(call, name, reply);
}
