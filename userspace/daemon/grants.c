// SPDX-License-Identifier: MIT
/* Without a grant, a job has nothing that the embryo's privileges would give but its peer's not. */
#include "daemon/grants.h"

#include <stdarg.h>
#include <sys/capability.h>

#include "lib/spec.h"

#define SHOWN_SIZE 200

struct hearing {
	const struct petition *petition;
	const struct peer *peer;
	const struct zygote_spec *spec;
	struct identity usual; /* what the job has unless it asks */
	const struct rule *rule;
	struct refusal refusal;
};

/* Name what is refused, and give the place for the reason. */
PRINTF(2, 3) static struct complaint *refuse(struct hearing *hearing, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vsnprintf(hearing->refusal.what, sizeof(hearing->refusal.what), format, args);
	va_end(args);
	return &hearing->refusal.why;
}

static int check_template(struct hearing *hearing)
{
	const char *name = hearing->petition->template_name;

	if (hearing->peer == policy_self() ||
	    (hearing->rule && policy_rule_allows(hearing->rule, hearing->peer, RIGHT_RUN, name)))
		return 0;
	return policy_explain_right(hearing->rule, hearing->peer, RIGHT_RUN, name,
				    refuse(hearing, "%s", ""));
}

static int explain_ids(struct hearing *hearing, const char *key, const struct id_set *set,
		       struct complaint *why)
{
	const struct identity *user = hearing->petition->user;
	char shown[SHOWN_SIZE];

	if (user)
		return complain(why, -EPERM, "its jobs run as uid %u and gid %u, whoever asks",
				user->uid, user->gid);
	return policy_explain(hearing->rule, key, id_set_format(set, shown, sizeof(shown)), why);
}

static bool may_take_uid(const struct hearing *hearing, uid_t uid)
{
	return !hearing->petition->user &&
	       (policy_is_capable(hearing->peer, CAP_SETUID) ||
		id_set_has(&hearing->rule->users.uids, uid, policy_self()->uid));
}

static bool may_take_gid(const struct hearing *hearing, const struct id_set *set, gid_t gid)
{
	return !hearing->petition->user && (policy_is_capable(hearing->peer, CAP_SETGID) ||
					    id_set_has(set, gid, policy_self()->gid));
}

static bool changes_uid(const struct hearing *hearing)
{
	return (hearing->spec->flags & ZYGOTE_SPEC_UID) && hearing->spec->uid != hearing->usual.uid;
}

static int check_uid(struct hearing *hearing)
{
	uid_t uid = hearing->spec->uid;

	if (!changes_uid(hearing) || may_take_uid(hearing, uid))
		return 0;
	return explain_ids(hearing, "uids", &hearing->rule->users.uids,
			   refuse(hearing, " as uid %u", uid));
}

static const struct id_set *gids_of(const struct rule *rule)
{
	return id_set_is_empty(&rule->gids) ? &rule->users.gids : &rule->gids;
}

static int check_gid(struct hearing *hearing)
{
	const struct zygote_spec *spec = hearing->spec;

	if (!(spec->flags & ZYGOTE_SPEC_GID) && changes_uid(hearing))
		return complain(refuse(hearing, " as uid %u", spec->uid), -EPERM,
				"it would keep the caller's group; name a gid too");
	if (!(spec->flags & ZYGOTE_SPEC_GID) || spec->gid == hearing->usual.gid ||
	    may_take_gid(hearing, gids_of(hearing->rule), spec->gid))
		return 0;
	return explain_ids(hearing, "gids", gids_of(hearing->rule),
			   refuse(hearing, " with gid %u", spec->gid));
}

/* To leave a group out can grant access too: a file may be closed to it alone. */
static bool may_drop_groups(const struct hearing *hearing)
{
	return !hearing->petition->user &&
	       (changes_uid(hearing) || !id_set_is_empty(&hearing->rule->groups) ||
		policy_is_capable(hearing->peer, CAP_SETGID));
}

static bool keeps_groups(const struct hearing *hearing)
{
	CLEANUP(identity_clear) struct identity asked = { 0 };
	const struct identity *usual = &hearing->usual;

	return identity_set(&asked, usual->uid, usual->gid,
			    spec_array(hearing->spec, groups, gid_t),
			    spec_count(hearing->spec, groups, gid_t)) == 0 &&
	       identity_equals(&asked, usual);
}

static int check_groups(struct hearing *hearing)
{
	const struct rule *rule = hearing->rule;
	const struct id_set *set = id_set_is_empty(&rule->groups) ? gids_of(rule) : &rule->groups;
	const gid_t *group = spec_array(hearing->spec, groups, gid_t);

	if (!(hearing->spec->flags & ZYGOTE_SPEC_GROUPS))
		return 0;
	for (size_t i = spec_count(hearing->spec, groups, gid_t); i; i--, group++)
		if (!identity_has_group(&hearing->usual, *group) &&
		    !may_take_gid(hearing, set, *group))
			return explain_ids(hearing, "groups", set,
					   refuse(hearing, " in group %u", *group));
	if (may_drop_groups(hearing) || keeps_groups(hearing))
		return 0;
	return explain_ids(hearing, "groups", &rule->groups, refuse(hearing, " in other groups"));
}

static struct complaint *refuse_capability(struct hearing *hearing, uint64_t caps)
{
	char *name = cap_to_name(__builtin_ctzll(caps));
	struct complaint *why = refuse(hearing, " with %s", name ?: "a capability");

	cap_free(name);
	return why;
}

static int check_capabilities(struct hearing *hearing)
{
	const struct zygote_spec *spec = hearing->spec;
	const struct peer *peer = hearing->peer;
	uint64_t asked = spec->cap_permitted | spec->cap_effective | spec->cap_inheritable |
			 spec->cap_ambient;
	uint64_t ungranted = policy_is_own(peer) ? 0 : asked & ~hearing->rule->caps;

	if (!(spec->flags & ZYGOTE_SPEC_CAPABILITIES) || (!peer->uid && policy_may_manage(peer)))
		return 0;
	if (ungranted)
		return policy_explain(hearing->rule, "capabilities",
				      hearing->rule->caps ? "other capabilities" : "",
				      refuse_capability(hearing, ungranted));
	if (asked & ~peer->caps)
		return complain(refuse_capability(hearing, asked & ~peer->caps), -EPERM,
				"no policy grants capabilities that the caller lacks%s",
				peer->uid ? " in its ambient set" : "");
	return 0;
}

/* A set-user-ID program that finds one missing may fail to drop the others. */
static int check_bounding(struct hearing *hearing)
{
	const struct peer *peer = hearing->peer;

	if (!(hearing->spec->flags & ZYGOTE_SPEC_BOUNDING) || !peer->uid ||
	    (peer->caps & CAPABILITY(CAP_SETPCAP)) || policy_may_manage(peer))
		return 0;
	return complain(refuse(hearing, " with another bounding set"), -EPERM,
			"the caller lacks cap_setpcap");
}

static bool may_have_limit(const struct hearing *hearing, const struct zygote_rlimit *limit)
{
	unsigned int resource = limit->resource;

	return resource >= RLIM_NLIMITS || limit->hard <= policy_self()->hard_limits[resource] ||
	       limit->hard <= hearing->peer->hard_limits[resource] ||
	       limit->hard <= hearing->rule->hard_limits[resource] ||
	       policy_is_capable(hearing->peer, CAP_SYS_RESOURCE);
}

static int check_limits(struct hearing *hearing)
{
	const struct zygote_rlimit *limit =
		spec_array(hearing->spec, rlimits, struct zygote_rlimit);
	char shown[32] = "";

	for (size_t i = spec_count(hearing->spec, rlimits, struct zygote_rlimit); i; i--, limit++) {
		if (may_have_limit(hearing, limit))
			continue;
		if (hearing->rule->hard_limits[limit->resource])
			snprintf(shown, sizeof(shown), "%ju",
				 (uintmax_t)hearing->rule->hard_limits[limit->resource]);
		return policy_explain(hearing->rule, "rlimits", shown,
				      refuse(hearing, " with a higher hard limit on %s",
					     spec_rlimit_name(limit->resource)));
	}
	return 0;
}

static int check_nice(struct hearing *hearing)
{
	const struct rule *rule = hearing->rule;
	int nice = hearing->spec->nice;
	char shown[32] = "";

	if (!(hearing->spec->flags & ZYGOTE_SPEC_NICE) || nice >= policy_self()->nice ||
	    nice >= hearing->peer->nice || nice >= rule->nice ||
	    policy_is_capable(hearing->peer, CAP_SYS_NICE))
		return 0;
	if (rule->nice < policy_self()->nice)
		snprintf(shown, sizeof(shown), "nice %d", rule->nice);
	return policy_explain(rule, "nice", shown,
			      refuse(hearing, " at the priority of nice %d", nice));
}

static int check_wrapper(struct hearing *hearing)
{
	const struct terms *terms = hearing->petition->terms;

	if ((!terms->wrap.size && !terms->invoke_with.size) || hearing->rule->wrappers)
		return 0;
	return policy_explain(hearing->rule, "wrappers", "", refuse(hearing, " under a wrapper"));
}

static int check_label(struct hearing *hearing)
{
	const char *label = hearing->petition->terms->label.data;

	if (!label || rule_grants(hearing->rule, RIGHT_LABEL, label))
		return 0;
	return policy_explain_right(hearing->rule, hearing->peer, RIGHT_LABEL, label,
				    refuse(hearing, " with that label"));
}

/* The uid comes early: a user's name brings a gid and groups, but the uid is what was asked for. */
static const struct check {
	enum zygote_step step;
	int (*run)(struct hearing *hearing);
} checks[] = {
	{ ZYGOTE_STEP_NONE, check_template },
	{ ZYGOTE_STEP_UID, check_uid },
	{ ZYGOTE_STEP_GID, check_gid },
	{ ZYGOTE_STEP_GROUPS, check_groups },
	{ ZYGOTE_STEP_CAPABILITIES, check_capabilities },
	{ ZYGOTE_STEP_BOUNDING, check_bounding },
	{ ZYGOTE_STEP_LIMITS, check_limits },
	{ ZYGOTE_STEP_SCHEDULING, check_nice },
	{ ZYGOTE_STEP_NONE, check_wrapper },
	{ ZYGOTE_STEP_NONE, check_label },
};

/* How many of the checks it passes. */
static size_t hear(struct hearing *hearing)
{
	size_t passed = 0;

	while (passed < ARRAY_SIZE(checks) && checks[passed].run(hearing) == 0)
		passed++;
	return passed;
}

int grants_check(const struct petition *petition, struct refusal *refusal)
{
	const struct peer *peer = petition->peer;
	struct hearing hearing;
	unsigned int at = 0;
	size_t best = 0;

	hearing.petition = petition;
	hearing.peer = peer;
	hearing.spec = petition->spec;
	hearing.usual = petition->user ? *petition->user : peer_identity(peer);
	hearing.rule = policy_next_rule(peer, &at);
	do {
		size_t passed = hear(&hearing);

		if (passed == ARRAY_SIZE(checks))
			return 0;
		if (passed >= best) {
			best = passed + 1;
			*refusal = hearing.refusal;
			refusal->step = checks[passed].step;
		}
	} while ((hearing.rule = policy_next_rule(peer, &at)));
	return -EPERM;
}
