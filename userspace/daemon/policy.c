// SPDX-License-Identifier: MIT
#include "daemon/policy.h"

#include <linux/capability.h>

#include "daemon/template_config.h"

#define SHOWN_SIZE 200
#define PATTERNS(text)                       \
	{                                    \
		(char *)(text), sizeof(text) \
	}

/* The daemon's, and so each embryo's. */
static struct peer self;

static struct list sections = LIST_INIT(sections);
static const struct rule *numbered[MAX_RULES];
static unsigned int nr_sections;

/* Of root and the daemon's user: with all of the daemon's capabilities, and without. */
static const struct rule manager_rule = {
	.patterns = {
		[RIGHT_RUN] = PATTERNS("*"),
		[RIGHT_STOP] = PATTERNS("*\0*@*"),
		[RIGHT_RELOAD] = PATTERNS("*\0*@*"),
		[RIGHT_LABEL] = PATTERNS("*"),
	},
	.nice = INT_MAX,
	.wrappers = true,
	.sees_status = true,
};

static const struct rule own_rule = {
	.patterns[RIGHT_RUN] = PATTERNS("*"),
	.nice = INT_MAX,
	.wrappers = true,
	.sees_status = true,
};

static const struct quota default_quota = {
	.most = {
		[QUOTA_CHILDREN] = 512,
		[QUOTA_CONNECTIONS] = 512,
		[QUOTA_BYTES] = 64 << 20,
		[QUOTA_TEMPLATES] = 4,
	},
	.pace = { 1000, NSEC_PER_SEC },
};

static const struct quota no_quota = { .most = { UNLIMITED, UNLIMITED, UNLIMITED, UNLIMITED } };

void policy_init(void)
{
	peer_init_self(&self);
	self.quota = no_quota;
}

const struct peer *policy_self(void)
{
	return &self;
}

bool policy_is_own(const struct peer *peer)
{
	return peer->uid == 0 || peer->uid == self.uid;
}

bool policy_may_manage(const struct peer *peer)
{
	uint64_t needed = self.caps | (peer->uid == self.uid ? 0 : CAPABILITY(CAP_SETUID));

	return policy_is_own(peer) && !(needed & ~peer->caps);
}

/* Where root lacks only what the daemon lacks too, it is left to the kernel to say no. */
bool policy_is_capable(const struct peer *peer, unsigned int capability)
{
	if (peer->uid == 0 && policy_may_manage(peer))
		return true;
	return policy_is_own(peer) && (peer->caps & CAPABILITY(capability));
}

void policy_replace(struct list *rules)
{
	struct rule *rule;

	rules_clear(&sections);
	for (nr_sections = 0; (rule = list_pop(rules, struct rule, link)); nr_sections++) {
		list_append(&sections, &rule->link);
		numbered[nr_sections] = rule;
	}
}

static bool has_peers_group(const struct id_set *set, const struct peer *peer)
{
	struct id_set named = { .ranges = set->ranges, .count = set->count };

	if ((set->any && !policy_is_own(peer)) || id_set_has(&named, peer->gid, 0))
		return true;
	for (size_t i = 0; i < peer->nr_groups; i++)
		if (id_set_has(&named, peer->groups[i], 0))
			return true;
	return false;
}

static uint64_t interval_of(struct pace pace)
{
	return pace.count ? pace.period_ns / pace.count : 0;
}

/* The largest that any section sets. */
static void widen_quota(struct quota *quota, const struct rule *rule)
{
	for (int kind = 0; kind < NR_QUOTAS; kind++) {
		if (rule->most[kind] > (quota->most_from[kind] ? quota->most[kind] : 0)) {
			quota->most[kind] = rule->most[kind];
			quota->most_from[kind] = rule;
		}
	}
	if (settings_given(&rule->settings, "spawn-rate") &&
	    (!quota->pace_from || interval_of(rule->pace) < interval_of(quota->pace))) {
		quota->pace = rule->pace;
		quota->pace_from = rule;
	}
}

void policy_match(struct peer *peer)
{
	memset(peer->rules, 0, sizeof(peer->rules));
	peer->quota = policy_is_own(peer) ? no_quota : default_quota;
	for (unsigned int i = 0; i < nr_sections; i++) {
		if (!id_set_has(&numbered[i]->peer_users, peer->uid, self.uid) &&
		    !has_peers_group(&numbered[i]->peer_groups, peer))
			continue;
		peer->rules[i / 64] |= 1ULL << i % 64;
		widen_quota(&peer->quota, numbered[i]);
	}
}

const struct rule *policy_section(unsigned int number)
{
	return number < nr_sections ? numbered[number] : NULL;
}

const struct rule *policy_next_rule(const struct peer *peer, unsigned int *at)
{
	for (; *at < nr_sections; ++*at)
		if (peer->rules[*at / 64] & 1ULL << *at % 64)
			return numbered[(*at)++];
	if ((*at)++ > nr_sections || !policy_is_own(peer))
		return NULL;
	return policy_may_manage(peer) ? &manager_rule : &own_rule;
}

static const struct rule *first_rule(const struct peer *peer)
{
	return policy_next_rule(peer, &(unsigned int){ 0 });
}

bool policy_is_stranger(const struct peer *peer)
{
	return !first_rule(peer);
}

bool policy_is_owner(uid_t uid, const char *name)
{
	const char *mark = strchr(name, OWNER_MARK);
	char digits[16];

	if (!mark)
		return false;
	snprintf(digits, sizeof(digits), "%u", uid);
	return streq(mark + 1, digits);
}

static void strip_owner(char bare[MAX_TEMPLATE_NAME + 1], const char *name)
{
	snprintf(bare, MAX_TEMPLATE_NAME + 1, "%.*s", (int)(strchrnul(name, OWNER_MARK) - name),
		 name);
}

static bool may_have_started(const struct rule *rule, const struct peer *peer, const char *name)
{
	char bare[MAX_TEMPLATE_NAME + 1];

	strip_owner(bare, name);
	return policy_is_owner(peer->uid, name) && rule_grants(rule, RIGHT_START, bare);
}

/* Who may start a template may use it, and nobody else. */
bool policy_rule_allows(const struct rule *rule, const struct peer *peer, enum right right,
			const char *name)
{
	if (right == RIGHT_RUN && strchr(name, OWNER_MARK))
		return may_have_started(rule, peer, name);
	if (rule_grants(rule, right, name))
		return true;
	if (right == RIGHT_SEE)
		return rule->sees_status || rule_grants(rule, RIGHT_RUN, name) ||
		       rule_grants(rule, RIGHT_STOP, name) || rule_grants(rule, RIGHT_RELOAD, name);
	return right == RIGHT_RELOAD && may_have_started(rule, peer, name);
}

bool policy_allows(const struct peer *peer, enum right right, const char *name)
{
	const struct rule *rule;

	/* Nobody loses the means to clear up. */
	if ((right == RIGHT_SEE || right == RIGHT_STOP) && policy_is_owner(peer->uid, name))
		return true;
	for_each_rule(rule, peer)
		if (policy_rule_allows(rule, peer, right, name))
			return true;
	return false;
}

int policy_explain(const struct rule *rule, const char *key, const char *granted,
		   struct complaint *why)
{
	if (rule == &own_rule || rule == &manager_rule)
		return complain(why, -EPERM,
				"the caller lacks the capabilities for that, and no policy with "
				"'%s' grants it",
				key);
	if (!*granted)
		return complain(why, -EPERM, "policy '%s' grants no '%s'", rule->name, key);
	return complain(why, -EPERM, "policy '%s' allows %s", rule->name, granted);
}

static int advise_section(const struct peer *peer, const char *key, const char *value,
			  struct complaint *why)
{
	return complain(why, -EPERM,
			"no policy matches uid %u; the daemon's configuration needs a section "
			"[policy NAME] with 'peer-user = %u' and '%s = %.64s'",
			peer->uid, peer->uid, key, value);
}

int policy_explain_right(const struct rule *rule, const struct peer *peer, enum right right,
			 const char *name, struct complaint *why)
{
	char shown[SHOWN_SIZE] = "", bare[MAX_TEMPLATE_NAME + 1];
	const char *pattern;
	size_t used = 0;

	if (right < RIGHT_LABEL && policy_is_owner(peer->uid, name)) {
		strip_owner(bare, name);
		name = bare;
		right = RIGHT_START;
	}
	if (!rule)
		return advise_section(peer, right_keys[right], name, why);
	if (right == RIGHT_RUN && strchr(name, OWNER_MARK))
		return complain(why, -EPERM, "another user started it, and could read the request");
	for_each_string(pattern, rule->patterns[right].data, rule->patterns[right].size)
		if (used < sizeof(shown))
			used += snprintf(shown + used, sizeof(shown) - used, "%s%s",
					 used ? ", " : "", pattern);
	return policy_explain(rule, right_keys[right], shown, why);
}

int policy_check(const struct peer *peer, enum right right, const char *name, struct complaint *why)
{
	const struct rule *rule, *nearest = first_rule(peer);

	if (policy_allows(peer, right, name))
		return 0;
	for_each_rule(rule, peer)
		if (!nearest->patterns[right].size && rule->patterns[right].size)
			nearest = rule;
	return policy_explain_right(nearest, peer, right, name, why);
}

int policy_check_reach(const struct peer *peer, enum sandbox_reach needed, struct complaint *why)
{
	if (peer->reach >= needed)
		return 0;
	return complain(
		why, -EPERM,
		"the caller is in a sandbox, which its hard limit of %u on file locks marks; "
		"its template needs %s",
		peer->reach,
		needed == REACH_BUS ? "'expose = socket' or 'expose = bus'" : "'expose = socket'");
}

int policy_check_known(const struct peer *peer, struct complaint *why)
{
	return policy_is_stranger(peer) ? advise_section(peer, "templates", "NAMES", why) : 0;
}

int policy_check_join(const struct peer *peer, struct complaint *why)
{
	const struct rule *rule;

	for_each_rule(rule, peer)
		for (int right = RIGHT_SERVICES; right < NR_RIGHTS; right++)
			if (rule->patterns[right].size || policy_is_own(peer))
				return 0;
	return policy_explain_right(first_rule(peer), peer, RIGHT_SERVICES, "NAMES", why);
}

int policy_check_signal(const struct peer *peer, uid_t owner, uid_t uid, struct complaint *why)
{
	/* Root without capabilities shares its uid with a root that can start jobs as anyone. */
	bool is_theirs = owner == peer->uid && (!policy_is_own(peer) || uid == peer->uid);
	const struct rule *rule;
	char shown[SHOWN_SIZE];

	if (is_theirs || policy_may_manage(peer) || policy_is_capable(peer, CAP_KILL) ||
	    policy_is_capable(peer, CAP_SETUID))
		return 0;
	for_each_rule(rule, peer)
		if (id_set_has(&rule->signals_jobs, owner, self.uid))
			return 0;
	rule = first_rule(peer);
	snprintf(shown, sizeof(shown), "%u", owner);
	if (!rule)
		return advise_section(peer, "signal-jobs", shown, why);
	return policy_explain(rule, "signal-jobs",
			      id_set_format(&rule->signals_jobs, shown, sizeof(shown)), why);
}

bool policy_may_see_job(const struct peer *peer, uid_t owner)
{
	const struct rule *rule;

	if (owner == peer->uid || policy_is_own(peer))
		return true;
	for_each_rule(rule, peer)
		if (id_set_has(&rule->sees_jobs, owner, self.uid) ||
		    id_set_has(&rule->signals_jobs, owner, self.uid))
			return true;
	return false;
}

bool policy_may_see_status(const struct peer *peer)
{
	const struct rule *rule;

	for_each_rule(rule, peer)
		if (rule->sees_status)
			return true;
	return false;
}
