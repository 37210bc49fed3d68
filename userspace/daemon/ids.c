// SPDX-License-Identifier: MIT
#include "daemon/ids.h"

#include <sys/param.h>

#include "daemon/ini_file.h"
#include "lib/client/command.h"

static int compare_ids(const void *a, const void *b)
{
	return (*(const uint32_t *)a > *(const uint32_t *)b) -
	       (*(const uint32_t *)a < *(const uint32_t *)b);
}

void groups_sort(gid_t *groups, size_t count)
{
	if (count)
		qsort(groups, count, sizeof(*groups), compare_ids);
}

bool ids_have_group(const struct ids *ids, gid_t group)
{
	return group == ids->gid || (ids->nr_groups && bsearch(&group, ids->groups, ids->nr_groups,
							       sizeof(group), compare_ids));
}

static bool have_all(const struct ids *ids, const struct ids *other)
{
	for (size_t i = 0; i < other->nr_groups; i++)
		if (!ids_have_group(ids, other->groups[i]))
			return false;
	return true;
}

bool ids_have_groups(const struct ids *ids, const gid_t *groups, size_t count)
{
	CLEANUP(free_pointer) gid_t *sorted = calloc(count + 1, sizeof(*sorted));
	struct ids asked = { .gid = ids->gid, .groups = sorted, .nr_groups = count };

	if (!sorted)
		return false;
	memcpy(sorted, groups, count * sizeof(*sorted));
	groups_sort(sorted, count);
	return have_all(ids, &asked) && have_all(&asked, ids);
}

static int compare_with_range(const void *id, const void *range)
{
	if (id_range_has(*(const struct id_range *)range, *(const uint32_t *)id))
		return 0;
	return compare_ids(id, &((const struct id_range *)range)->first);
}

bool id_set_has(const struct id_set *set, uint32_t id, uint32_t own)
{
	if (set->any && id && id != own)
		return true;
	return set->count &&
	       bsearch(&id, set->ranges, set->count, sizeof(*set->ranges), compare_with_range);
}

/* All ones is no id, so this cannot wrap. */
static uint32_t end_of(struct id_range range)
{
	return range.first + range.count;
}

static int add_range(struct id_set *set, struct id_range range)
{
	struct id_range *ranges = reallocarray(set->ranges, set->count + 1, sizeof(*ranges));
	uint32_t first = range.first, end = end_of(range);
	size_t from = 0, to;

	if (!ranges)
		return -ENOMEM;
	set->ranges = ranges;
	while (from < set->count && end_of(ranges[from]) < first)
		from++;
	for (to = from; to < set->count && ranges[to].first <= end; to++) {
		first = MIN(first, ranges[to].first);
		end = MAX(end, end_of(ranges[to]));
	}
	memmove(ranges + from + 1, ranges + to, (set->count - to) * sizeof(*ranges));
	ranges[from] = (struct id_range){ first, end - first };
	set->count = set->count + 1 - (to - from);
	return 0;
}

char *id_set_format(const struct id_set *set, char *text, size_t size)
{
	size_t used = snprintf(text, size, "%s", set->any ? "*" : "");

	for (size_t i = 0; i < set->count && used < size; i++) {
		struct id_range range = set->ranges[i];

		used += snprintf(text + used, size - used, "%s%u", used ? ", " : "", range.first);
		if (range.count > 1 && used < size)
			used += snprintf(text + used, size - used, "-%u", end_of(range) - 1);
	}
	if (used >= size)
		memcpy(text + size - sizeof("..."), "...", sizeof("..."));
	return text;
}

void id_set_clear(struct id_set *set)
{
	free(set->ranges);
	*set = (struct id_set){ 0 };
}

int parse_as_option(struct zygote_command **command, const char *option, const char *value)
{
	int ret = *command ? 0 : zygote_command_new("none", command);

	ret = ret ?: zygote_command_set(*command, option, value);
	return ret < 0 && ret != -ENOMEM ? -EINVAL : ret;
}

void command_cleanup(struct zygote_command **command)
{
	zygote_command_free(*command);
}

static struct ids ids_of(const struct zygote_command *command)
{
	const struct block *groups = &command->parts[PART_GROUPS];

	return (struct ids){ command->spec.uid, command->spec.gid, (gid_t *)groups->data,
			     groups->size / sizeof(gid_t) };
}

struct filling {
	const char *kind; /* "user" or "group" */
	struct id_set *set;
	struct id_set *their_groups; /* or NULL */
};

static int add_name(const struct filling *filling, const char *name, struct complaint *why)
{
	CLEANUP(command_cleanup) struct zygote_command *command = NULL;
	int ret = parse_as_option(&command, filling->kind, name);
	struct ids ids;

	if (ret < 0)
		return complain(why, ret, "names, numbers, ranges or *; there is no %s '%.60s'",
				filling->kind, name);
	ids = ids_of(command);
	ret = add_range(filling->set,
			(struct id_range){ streq(filling->kind, "user") ? ids.uid : ids.gid, 1 });
	for (size_t i = 0; !ret && filling->their_groups && i <= ids.nr_groups; i++)
		ret = add_range(filling->their_groups,
				(struct id_range){ i ? ids.groups[i - 1] : ids.gid, 1 });
	return ret;
}

static int add_item(const struct filling *filling, char *item, struct complaint *why)
{
	struct id_range range;

	if (streq(item, "*")) {
		filling->set->any = true;
		(filling->their_groups ?: filling->set)->any = true;
		return 0;
	}
	if (item[strspn(item, "0123456789- \t")])
		return add_name(filling, item, why);
	if (setting_range(NULL, item, &range, why) < 0)
		return -EINVAL;
	if (!filling->their_groups)
		return add_range(filling->set, range);
	/* The group that has a user's number can be another's altogether. */
	if (range.count == 1)
		return add_name(filling, item, why);
	return add_range(filling->set, range) ?: add_range(filling->their_groups, range);
}

static int fill(const struct filling *filling, char *value, struct complaint *why)
{
	int ret = complain(why, -EINVAL, "names, numbers, ranges or *, between commas");
	char *item;

	if (!ini_quotes_match(value))
		return ret;
	while ((item = ini_next_item(&value, ","))) {
		ret = add_item(filling, item, why);
		if (ret < 0)
			return ret;
		if (filling->set->count > MAX_ID_RANGES)
			return complain(why, -EINVAL, "at most %d ids or ranges", MAX_ID_RANGES);
	}
	return ret;
}

int setting_uids(const struct setting *setting, char *value, void *member, struct complaint *why)
{
	return fill(&(struct filling){ "user", member, NULL }, value, why);
}

int setting_gids(const struct setting *setting, char *value, void *member, struct complaint *why)
{
	return fill(&(struct filling){ "group", member, NULL }, value, why);
}

int setting_users(const struct setting *setting, char *value, void *member, struct complaint *why)
{
	struct user_set *users = member;

	return fill(&(struct filling){ "user", &users->uids, &users->gids }, value, why);
}

static struct ids *copy_ids(struct ids ids)
{
	struct ids *copy = malloc(sizeof(*copy) + ids.nr_groups * sizeof(gid_t));

	if (!copy)
		return NULL;
	*copy = ids;
	copy->groups = (gid_t *)(copy + 1);
	for (size_t i = 0; i < ids.nr_groups; i++)
		copy->groups[i] = ids.groups[i];
	groups_sort(copy->groups, copy->nr_groups);
	return copy;
}

int setting_user(const struct setting *setting, char *value, void *member, struct complaint *why)
{
	CLEANUP(command_cleanup) struct zygote_command *command = NULL;
	char *group = ini_unquote(value), *name = strsep(&group, ":");
	int ret = parse_as_option(&command, "user", name);

	if (ret < 0)
		return complain(why, ret, "NAME[:GROUP]; there is no user '%.60s'", name);
	if (group && (ret = parse_as_option(&command, "group", group)) < 0)
		return complain(why, ret, "NAME[:GROUP]; there is no group '%.60s'", group);
	*(struct ids **)member = copy_ids(ids_of(command));
	return *(struct ids **)member ? 0 : -ENOMEM;
}
