// SPDX-License-Identifier: MIT
#include "system/waiter.h"

#include <stdarg.h>

#include "system/link.h"

#include "system/host.h"

#define MAX_WAITERS_PER_USER 1024

static struct list waiters = LIST_INIT(waiters);

int refuse(struct zygote_call *call, int error, const char *format, ...)
{
	char message[1024];
	va_list args;

	va_start(args, format);
	vsnprintf(message, sizeof(message), format, args);
	va_end(args);
	if (error == -EACCES)
		link_refused(zygote_call_pid(call), zygote_call_uid(call), message);
	return zygote_call_fail(call, error, message);
}

bool waiter_reply(struct waiter *waiter, int result, const struct zygote_parcel *reply)
{
	bool is_heard = zygote_call_reply(waiter->call, result, reply) == 0;

	list_remove(&waiter->caller.link);
	list_remove(&waiter->link);
	zygote_handle_unref(waiter->offered);
	free(waiter);
	return is_heard;
}

bool waiter_give(struct waiter *waiter, struct zygote_handle *handle)
{
	struct zygote_parcel *reply = NULL;
	int result = zygote_parcel_new(&reply) ?: zygote_parcel_put_handle(reply, handle);
	bool is_heard = waiter_reply(waiter, result, reply);

	zygote_parcel_free(reply);
	return is_heard;
}

/* Nothing says when a waiter gives up, so each user's are looked at when that user adds another. */
static size_t count_waiters(uid_t uid)
{
	struct waiter *waiter;
	size_t count = 0;

	list_for_each(waiter, &waiters, link) {
		if (waiter->caller.uid != uid)
			continue;
		if (zygote_call_is_cancelled(waiter->call))
			waiter_reply(waiter, -ECANCELED, NULL);
		else
			count++;
	}
	return count;
}

int waiter_new(struct zygote_call *call, const char *name, struct waiter **out)
{
	uid_t uid = zygote_call_uid(call);
	struct waiter *waiter;
	int ret;

	if (count_waiters(uid) >= MAX_WAITERS_PER_USER) {
		refuse(call, -EDQUOT, "uid %u is waiting for %d names already", uid,
		       MAX_WAITERS_PER_USER);
		return -EDQUOT;
	}
	waiter = calloc(1, sizeof(*waiter));
	ret = waiter ? zygote_call_defer(call, &waiter->call) : -ENOMEM;
	if (ret < 0) {
		free(waiter);
		return ret;
	}
	waiter->caller.uid = uid;
	waiter->caller.gid = zygote_call_gid(call);
	snprintf(waiter->name, sizeof(waiter->name), "%s", name);
	list_init(&waiter->caller.link);
	list_append(&waiters, &waiter->link);
	*out = waiter;
	return 0;
}

bool host_answer(struct caller *caller, const struct record *record)
{
	struct waiter *waiter = waiter_of(caller);

	return record ? waiter_give(waiter, record->handle) : waiter_reply(waiter, 0, NULL);
}

void host_refuse(struct caller *caller, int error, const char *message)
{
	struct waiter *waiter = waiter_of(caller);

	waiter_reply(waiter, zygote_call_fail(waiter->call, error, message), NULL);
}
