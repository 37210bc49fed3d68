// SPDX-License-Identifier: MIT
/*
 * A death notice is queued before its process can be reaped, so whoever knows that an owner has
 * died finds its names gone.
 */
#include "system/names.h"

#include <search.h>

#include "system/access.h"
#include "system/waiter.h"

#define MAX_NAMES_PER_USER 1024

/* It starts with its name, so that it compares as a string. */
struct name {
	char name[REGISTRY_MAX_NAME + 1];
	pid_t pid;
	uid_t uid;
	struct zygote_handle *handle;
	struct zygote_watch *watch;
};

/* What a walk over the entries does for one caller. */
struct walk {
	const struct zygote_call *call;
	size_t nr_owned;
	struct zygote_parcel *listing;
};

static void *entries; /* a tree */

static int compare_names(const void *a, const void *b)
{
	return strcmp(a, b);
}

static struct name *find(const char *name)
{
	struct name **found = tfind(name, &entries, compare_names);

	return found ? *found : NULL;
}

struct zygote_handle *names_find(const char *name)
{
	const struct name *entry = find(name);

	return entry ? entry->handle : NULL;
}

static void visit(const void *node, VISIT when, void *data)
{
	const struct name *entry = *(struct name *const *)node;
	struct walk *walk = data;

	if (when != postorder && when != leaf)
		return;
	walk->nr_owned += entry->uid == zygote_call_uid(walk->call);
	if (!walk->listing || !may_look_up(walk->call, entry->name))
		return;
	zygote_parcel_put_string(walk->listing, entry->name);
	zygote_parcel_put_i32(walk->listing, entry->pid);
	zygote_parcel_put_u32(walk->listing, entry->uid);
}

static size_t walk_entries(const struct zygote_call *call, struct zygote_parcel *listing)
{
	struct walk walk = { .call = call, .listing = listing };

	twalk_r(entries, visit, &walk);
	return walk.nr_owned;
}

void names_list(const struct zygote_call *call, struct zygote_parcel *listing)
{
	walk_entries(call, listing);
}

static void name_free(void *data)
{
	struct name *entry = data;

	tdelete(entry, &entries, compare_names);
	zygote_watch_free(entry->watch);
	zygote_handle_unref(entry->handle);
	free(entry);
}

static int insert(const struct zygote_call *call, const char *name, struct zygote_handle *handle)
{
	struct name *entry = calloc(1, sizeof(*entry));
	int ret;

	if (!entry)
		return -ENOMEM;
	snprintf(entry->name, sizeof(entry->name), "%s", name);
	entry->pid = zygote_call_pid(call);
	entry->uid = zygote_call_uid(call);
	entry->handle = zygote_handle_ref(handle);
	ret = zygote_handle_watch(handle, name_free, entry, &entry->watch);
	if (ret == 0 && !tsearch(entry, &entries, compare_names))
		ret = -ENOMEM;
	if (ret < 0)
		name_free(entry);
	return ret;
}

int names_add(struct zygote_call *call, const char *name, struct zygote_handle *handle)
{
	const struct name *holder = find(name);
	uid_t uid = zygote_call_uid(call);

	if (!may_add(call, name))
		return refuse(
			call, -EACCES,
			"uid %u may not add '%s': %s; names that start with user.%u. need no policy",
			uid, name, access_explain(call, SERVICE_ADD, name), uid);
	if (holder)
		return refuse(call, -EEXIST, "pid %d has the name '%s'", holder->pid, name);
	if (walk_entries(call, NULL) >= MAX_NAMES_PER_USER)
		return refuse(call, -EDQUOT, "uid %u has %d names already", uid,
			      MAX_NAMES_PER_USER);
	return insert(call, name, handle);
}
