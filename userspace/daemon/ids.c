// SPDX-License-Identifier: MIT
#include "daemon/ids.h"

#include <sys/param.h>

#include "daemon/ini_file.h"
#include "lib/client/command.h"

static int compare_with_range(const void *id, const void *range)
{
	if (id_range_has(*(const struct id_range *)range, *(const uint32_t *)id))
		return 0;
	return *(const uint32_t *)id < ((const struct id_range *)range)->first ? -1 : 1;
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
	int ret = *command ? 0 : zygote_command_new(NULL, command);

	ret = ret ?: zygote_command_set(*command, option, value);
	return ret < 0 && ret != -ENOMEM ? -EINVAL : ret;
}

struct filling {
	const char *kind; /* "user" or "group" */
	struct id_set *set;
	struct id_set *their_groups; /* or NULL */
};

static int add_id(struct id_set *set, uint32_t id)
{
	return add_range(set, (struct id_range){ id, 1 });
}

static int add_name(const struct filling *filling, const char *name, struct complaint *why)
{
	CLEANUP(free_command) struct zygote_command *command = NULL;
	struct id_set *groups = filling->their_groups;
	int ret = parse_as_option(&command, filling->kind, name);

	if (ret < 0)
		return complain(why, ret, "names, numbers, ranges or *; there is no %s '%.60s'",
				filling->kind, name);
	ret = add_id(filling->set,
		     streq(filling->kind, "user") ? command->spec.uid : command->spec.gid);
	if (ret < 0 || !groups)
		return ret;
	for (size_t i = 0; !ret && i < command_count(command, PART_GROUPS, gid_t); i++)
		ret = add_id(groups, command_array(command, PART_GROUPS, gid_t)[i]);
	return ret ?: add_id(groups, command->spec.gid);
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
