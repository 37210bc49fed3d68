// SPDX-License-Identifier: MIT
#include "daemon/rules.h"

#include <argz.h>
#include <fnmatch.h>

#include "daemon/ini_file.h"
#include "daemon/template_config.h"
#include "lib/client/command.h"
#include "lib/text.h"

#define MAX_PATTERNS 1024
#define MAX_PACE 1000000
#define MIN_QUEUED (64 << 10)
#define LOWEST_PRIORITY 19

const char *const right_keys[NR_RIGHTS] = {
	[RIGHT_RUN] = "templates",
	[RIGHT_START] = "start",
	[RIGHT_STOP] = "stop",
	[RIGHT_RELOAD] = "reload",
	[RIGHT_SEE] = "see-templates",
	[RIGHT_LABEL] = "labels",
	[RIGHT_SERVICES] = SERVICE_RIGHT_KEYS,
};

const char *const quota_keys[NR_QUOTAS] = {
	[QUOTA_CHILDREN] = "max-children",
	[QUOTA_CONNECTIONS] = "max-connections",
	[QUOTA_BYTES] = "max-queued",
	[QUOTA_TEMPLATES] = "max-templates",
};

static int parse_capabilities(const struct setting *setting, char *value, void *member,
			      struct complaint *why)
{
	CLEANUP(free_command) struct zygote_command *command = NULL;
	int ret;

	value = ini_unquote(value);
	if (streq(value, "*")) {
		*(uint64_t *)member = UINT64_MAX;
		return 0;
	}
	ret = parse_as_option(&command, "caps", value);
	if (ret < 0 || !command->spec.cap_permitted)
		return complain(why, ret ?: -EINVAL, "capabilities such as net_bind_service, or *");
	*(uint64_t *)member |= command->spec.cap_permitted;
	return 0;
}

static int parse_limits(const struct setting *setting, char *value, void *member,
			struct complaint *why)
{
	CLEANUP(free_command) struct zygote_command *command = NULL;
	int ret = 0;

	for (char *item; !ret && (item = ini_next_item(&value, ","));)
		ret = strchr(item, ':') ? -EINVAL : parse_as_option(&command, "rlimit", item);
	if (ret < 0 || !command)
		return complain(why, ret ?: -EINVAL, "limits such as nofile=65536, memlock=1G");
	for (unsigned int resource = 0; resource < RLIM_NLIMITS; resource++) {
		const struct zygote_rlimit *limit = command_find_rlimit(command, resource);

		if (limit)
			((uint64_t *)member)[resource] = limit->hard;
	}
	return 0;
}

static int parse_nice(const struct setting *setting, char *value, void *member,
		      struct complaint *why)
{
	int64_t nice;

	if (parse_int(ini_unquote(value), 10, -20, LOWEST_PRIORITY, &nice) < 0)
		return complain(why, -EINVAL, "a number from -20 to 19");
	*(int *)member = (int)nice;
	return 0;
}

static int parse_count(const struct setting *setting, char *value, void *member,
		       struct complaint *why)
{
	int64_t count = 0;

	value = ini_unquote(value);
	if (!text_same_key(value, "unlimited") && parse_int(value, 10, 1, INT32_MAX, &count) < 0)
		return complain(why, -EINVAL, "a number above zero, or unlimited");
	*(uint64_t *)member = (uint64_t)count ?: UNLIMITED;
	return 0;
}

static int parse_bytes(const struct setting *setting, char *value, void *member,
		       struct complaint *why)
{
	uint64_t bytes = UNLIMITED;

	value = ini_unquote(value);
	if (!text_same_key(value, "unlimited") &&
	    (parse_size(value, &bytes) < 0 || bytes < MIN_QUEUED))
		return complain(why, -EINVAL, "a size of 64K or more, or unlimited");
	*(uint64_t *)member = bytes;
	return 0;
}

/* COUNT, COUNT/UNIT or COUNT/TIME. */
static int parse_pace(const struct setting *setting, char *value, void *member,
		      struct complaint *why)
{
	char *rest = ini_unquote(value), *first = text_trim(strsep(&rest, "/")), period[32];
	struct pace pace = { 0 };
	int64_t count;

	if (!rest && text_same_key(first, "unlimited"))
		return 0;
	rest = rest ? text_trim(rest) : "s";
	if (!*rest || strlen(rest) > sizeof(period) - 2)
		rest = "?";
	snprintf(period, sizeof(period), "%s%s", strchr("0123456789.", *rest) ? "" : "1", rest);
	if (parse_int(first, 10, 1, MAX_PACE, &count) < 0 ||
	    parse_duration(period, &pace.period_ns) < 0 || pace.period_ns < NSEC_PER_MSEC ||
	    pace.period_ns > 86400 * NSEC_PER_SEC)
		return complain(why, -EINVAL,
				"1 to %d jobs in 1ms to 1d, such as 100/s or 50/10m; or unlimited",
				MAX_PACE);
	pace.count = count;
	*(struct pace *)member = pace;
	return 0;
}

#define RULE(name, parser, member) \
	.key = (name), .parse = (parser), .offset = offsetof(struct rule, member)

static const struct setting keys[] = {
	{ RULE("peer-user", setting_uids, peer_users), .repeats = true },
	{ RULE("peer-group", setting_gids, peer_groups), .repeats = true },
	{ RULE("templates", setting_list, patterns[RIGHT_RUN]), .repeats = true },
	{ RULE("uids", setting_users, users), .repeats = true },
	{ RULE("gids", setting_gids, gids), .repeats = true },
	{ RULE("groups", setting_gids, groups), .repeats = true },
	{ RULE("capabilities", parse_capabilities, caps), .repeats = true },
	{ RULE("rlimits", parse_limits, hard_limits), .repeats = true },
	{ RULE("nice", parse_nice, nice) },
	{ RULE("labels", setting_list, patterns[RIGHT_LABEL]), .repeats = true },
	{ RULE("wrappers", setting_bool, wrappers) },
	{ RULE("start", setting_list, patterns[RIGHT_START]), .repeats = true },
	{ RULE("stop", setting_list, patterns[RIGHT_STOP]), .repeats = true },
	{ RULE("reload", setting_list, patterns[RIGHT_RELOAD]), .repeats = true },
	{ RULE("see-templates", setting_list, patterns[RIGHT_SEE]), .repeats = true },
	{ RULE("see-status", setting_bool, sees_status) },
	{ RULE("see-jobs", setting_uids, sees_jobs), .repeats = true },
	{ RULE("signal-jobs", setting_uids, signals_jobs), .repeats = true },
	{ RULE("services", setting_list, patterns[RIGHT_SERVICES + SERVICE_LOOK_UP]),
	  .repeats = true },
	{ RULE("add-services", setting_list, patterns[RIGHT_SERVICES + SERVICE_ADD]),
	  .repeats = true },
	{ RULE("control-services", setting_list, patterns[RIGHT_SERVICES + SERVICE_CONTROL]),
	  .repeats = true },
	{ RULE("see-services", setting_list, patterns[RIGHT_SERVICES + SERVICE_SEE]),
	  .repeats = true },
	{ RULE("max-children", parse_count, most[QUOTA_CHILDREN]) },
	{ RULE("max-connections", parse_count, most[QUOTA_CONNECTIONS]) },
	{ RULE("max-queued", parse_bytes, most[QUOTA_BYTES]) },
	{ RULE("max-templates", parse_count, most[QUOTA_TEMPLATES]) },
	{ RULE("spawn-rate", parse_pace, pace) },
	{ 0 },
};

int rules_add(struct list *rules, const char *name, unsigned int line, struct settings **settings,
	      struct complaint *why)
{
	struct rule *rule;
	size_t count = 0;

	if (!*name || strlen(name) > MAX_RULE_NAME || name[strspn(name, NAME_CHARACTERS)])
		return complain(
			why, -EINVAL,
			"'%.60s' is no name for a policy: use 1 to %d letters, digits and _.+-",
			name, MAX_RULE_NAME);
	list_for_each(rule, rules, link) {
		if (streq(rule->name, name))
			return complain(why, -EEXIST, "[policy %s] is already on line %u", name,
					rule->line);
		if (++count == MAX_RULES)
			return complain(why, -E2BIG, "more than %d policies", MAX_RULES);
	}
	rule = malloc(sizeof(*rule));
	if (!rule)
		return complain(why, -ENOMEM, "out of memory");
	*rule = (struct rule){ .nice = LOWEST_PRIORITY,
			       .settings = { .table = keys, .target = rule },
			       .line = line };
	snprintf(rule->name, sizeof(rule->name), "%s", name);
	snprintf(rule->settings.title, sizeof(rule->settings.title), "policy %s", name);
	list_append(rules, &rule->link);
	*settings = &rule->settings;
	return 0;
}

int rules_check(struct list *rules, unsigned int *line, struct complaint *why)
{
	struct rule *rule;

	list_for_each(rule, rules, link) {
		*line = rule->line;
		if (id_set_is_empty(&rule->peer_users) && id_set_is_empty(&rule->peer_groups))
			return complain(why, -EINVAL,
					"[policy %s] needs a key 'peer-user' or 'peer-group'",
					rule->name);
		for (int right = 0; right < NR_RIGHTS; right++)
			if (argz_count(rule->patterns[right].data, rule->patterns[right].size) >
			    MAX_PATTERNS)
				return complain(why, -E2BIG,
						"'%s' in [policy %s] has more than %d patterns",
						right_keys[right], rule->name, MAX_PATTERNS);
	}
	return 0;
}

static void rule_free(struct rule *rule)
{
	struct id_set *const sets[] = {
		&rule->peer_users, &rule->peer_groups, &rule->users.uids, &rule->users.gids,
		&rule->gids,	   &rule->groups,      &rule->sees_jobs,  &rule->signals_jobs,
	};

	for (size_t i = 0; i < ARRAY_SIZE(sets); i++)
		id_set_clear(sets[i]);
	settings_clear(&rule->settings);
	free(rule);
}

void rules_clear(struct list *rules)
{
	struct rule *rule;

	while ((rule = list_pop(rules, struct rule, link)))
		rule_free(rule);
}

/* Only a pattern with the mark reaches into the templates that users have started. */
bool rule_grants(const struct rule *rule, enum right right, const char *name)
{
	bool needs_mark = right < RIGHT_LABEL && strchr(name, OWNER_MARK);
	const char *pattern;

	for_each_string(pattern, rule->patterns[right].data, rule->patterns[right].size)
		if ((!needs_mark || strchr(pattern, OWNER_MARK)) && fnmatch(pattern, name, 0) == 0)
			return true;
	return false;
}
