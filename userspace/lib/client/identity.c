// SPDX-License-Identifier: MIT
/* The options that say who a job is. */
#include <ctype.h>
#include <grp.h>
#include <pwd.h>
#include <strings.h>
#include <sys/capability.h>

#include "lib/client/error.h"
#include "lib/client/options.h"
#include "lib/text.h"

/* 1 and the id if @text is a number, 0 if it is a name. All ones is no id to the kernel. */
static int parse_id(const char *text, __u32 *id)
{
	int64_t value;
	int ret = parse_int(text, 10, 0, UINT32_MAX - 1, &value);

	if (ret == -ERANGE)
		return fail(ret, "an id goes from 0 to %u", UINT32_MAX - 1);
	if (ret < 0)
		return 0;
	*id = value;
	return 1;
}

/* Give the next try of a getpwnam_r() or the like more room. */
static int grow(struct block *strings)
{
	return block_reserve(strings, 2 * strings->capacity + 1024) < 0 ? ENOMEM : 0;
}

/* 1 if there is an entry. Name services differ in which errno, if any, means that there is not. */
static int lookup_result(int error, const void *found)
{
	if (found || !error || error == ENOENT || error == ESRCH)
		return found != NULL;
	return fail(-error, "cannot look it up: %s", strerror(error));
}

static int find_user(const char *name, uid_t uid, struct passwd *entry, struct block *strings)
{
	struct passwd *found = NULL;
	int error;

	do {
		error = grow(strings);
		if (!error && name)
			error = getpwnam_r(name, entry, strings->data, strings->capacity, &found);
		else if (!error)
			error = getpwuid_r(uid, entry, strings->data, strings->capacity, &found);
	} while (error == ERANGE);
	return lookup_result(error, found);
}

static int find_gid(const char *text, __u32 *gid)
{
	CLEANUP(block_free) struct block strings = { 0 };
	struct group entry, *found = NULL;
	int error, ret = parse_id(text, gid);

	if (ret)
		return ret < 0 ? ret : 0;
	do {
		error = grow(&strings);
		if (!error)
			error = getgrnam_r(text, &entry, strings.data, strings.capacity, &found);
	} while (error == ERANGE);
	ret = lookup_result(error, found);
	if (ret <= 0)
		return ret < 0 ? ret : fail(-EINVAL, "there is no group '%s'", ESCAPED(text));
	*gid = entry.gr_gid;
	return 0;
}

static int find_groups(const struct passwd *user, struct block *groups)
{
	CLEANUP(free_pointer) gid_t *list = malloc(64 * sizeof(*list));
	int room = 64;

	while (list) {
		int count = room;

		if (getgrouplist(user->pw_name, user->pw_gid, list, &count) >= 0)
			return block_set(groups, list, count * sizeof(*list));
		if (count > ZYGOTE_MAX_GROUPS)
			return fail(-E2BIG, "the user is in over %d groups", ZYGOTE_MAX_GROUPS);
		if (count <= room)
			break;
		room = count;
		free(list);
		list = malloc(room * sizeof(*list));
	}
	return fail_memory();
}

int set_user(struct zygote_command *command, const char *value)
{
	CLEANUP(block_free) struct block strings = { 0 };
	struct block *groups = &command->parts[PART_GROUPS];
	int is_number, known, ret = 0;
	struct passwd entry;
	__u32 uid = 0;

	is_number = parse_id(value, &uid);
	if (is_number < 0)
		return is_number;
	known = find_user(is_number ? NULL : value, uid, &entry, &strings);
	if (known < 0)
		return known;
	if (!known && !is_number)
		return fail(-EINVAL, "there is no such user");
	if (!command->groups_given)
		ret = known ? find_groups(&entry, groups) : block_set(groups, NULL, 0);
	if (ret < 0)
		return ret;

	command->spec.uid = known ? entry.pw_uid : uid;
	if (!command->group_given)
		command->spec.gid = known ? entry.pw_gid : uid;
	command->spec.flags |= ZYGOTE_SPEC_UID | ZYGOTE_SPEC_GID | ZYGOTE_SPEC_GROUPS;
	return 0;
}

int set_group(struct zygote_command *command, const char *value)
{
	int ret = find_gid(value, &command->spec.gid);

	if (ret < 0)
		return ret;
	command->spec.flags |= ZYGOTE_SPEC_GID;
	command->group_given = true;
	return 0;
}

static int add_group(char *item, void *data)
{
	struct block *groups = data;
	__u32 gid;
	int ret;

	if (groups->size == ZYGOTE_MAX_GROUPS * sizeof(gid))
		return fail(-E2BIG, "a job can have at most %d groups", ZYGOTE_MAX_GROUPS);
	ret = find_gid(item, &gid);
	return ret < 0 ? ret : block_add(groups, &gid, sizeof(gid));
}

int set_groups(struct zygote_command *command, const char *value)
{
	CLEANUP(block_free) struct block groups = { 0 };
	int ret = for_each_item(value, add_group, &groups);

	if (ret < 0)
		return ret;
	block_move(&command->parts[PART_GROUPS], &groups);
	command->spec.flags |= ZYGOTE_SPEC_GROUPS;
	command->groups_given = true;
	return 0;
}

static int add_capability(char *item, void *data)
{
	const char *bare = strncasecmp(item, "cap_", 4) == 0 ? item + 4 : item;
	const char *end = bare;
	cap_value_t number;
	char name[64];

	/* libcap stops at the first character that no name has, and would take "cap_kill-ep". */
	while (isalpha((unsigned char)*end) || *end == '_')
		end++;
	snprintf(name, sizeof(name), "cap_%s", bare);
	if (*end || cap_from_name(name, &number) < 0 || number >= 64)
		return fail(-EINVAL, "there is no capability '%s'", ESCAPED(item));
	*(uint64_t *)data |= 1ULL << number;
	return 0;
}

int set_caps(struct zygote_command *command, const char *value)
{
	struct zygote_spec *spec = &command->spec;
	uint64_t caps = 0;
	int ret = for_each_item(value, add_capability, &caps);

	if (ret < 0)
		return ret;
	spec->cap_permitted = spec->cap_effective = caps;
	spec->cap_inheritable = spec->cap_ambient = caps;
	spec->flags |= ZYGOTE_SPEC_CAPABILITIES;
	/* A job of root's would get the rest back at an exec. Others may not shrink this set. */
	if (geteuid() == 0) {
		spec->cap_bounding = caps;
		spec->flags |= ZYGOTE_SPEC_BOUNDING;
	}
	return 0;
}
