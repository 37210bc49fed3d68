/* SPDX-License-Identifier: MIT */
/*
 * Who may ask for what. A request is allowed if one section that matches its peer allows all of
 * it. Root and the daemon's user also have a rule that no file holds. grants.c judges a job.
 */
#ifndef ZYGOTED_POLICY_H
#define ZYGOTED_POLICY_H

#include "daemon/peer.h"

void policy_init(void);
/* The daemon, as the peer of its own jobs. */
const struct peer *policy_self(void);

/* Take all of @rules in place of those before. Each peer must then be matched again. */
void policy_replace(struct list *rules);
/* Find the sections that match @peer, and its quota. */
void policy_match(struct peer *peer);

/* By its place in the file, which is its bit in peer->rules; NULL past the last. */
const struct rule *policy_section(unsigned int number);
/* The rule that matches @peer after the first *@at, which starts at 0; or NULL. */
const struct rule *policy_next_rule(const struct peer *peer, unsigned int *at);
#define for_each_rule(rule, peer) \
	for (unsigned int rule_at_ = 0; ((rule) = policy_next_rule(peer, &rule_at_));)

/* Root or the daemon's user, with whatever capabilities. */
bool policy_is_own(const struct peer *peer);
/* The same, and with all that the daemon has: it gains nothing by acting as the daemon. */
bool policy_may_manage(const struct peer *peer);
/* Whether @peer is root or the daemon's user, and could itself do what takes @capability. */
bool policy_is_capable(const struct peer *peer, unsigned int capability);
/* Whether no rule matches it. */
bool policy_is_stranger(const struct peer *peer);

/* Whether the template @name is one that @uid has started for itself. */
bool policy_is_owner(uid_t uid, const char *name);
bool policy_rule_allows(const struct rule *rule, const struct peer *peer, enum right right,
			const char *name);
bool policy_allows(const struct peer *peer, enum right right, const char *name);

/* These give 0, or -EPERM and the rule in @why. */
int policy_check(const struct peer *peer, enum right right, const char *name,
		 struct complaint *why);
/* Whether its sandbox, if any, lets it have that much of the daemon. */
int policy_check_reach(const struct peer *peer, enum sandbox_reach needed, struct complaint *why);
int policy_check_known(const struct peer *peer, struct complaint *why);
/* To join the bus from a process that is no job. */
int policy_check_join(const struct peer *peer, struct complaint *why);
/* Of a job that @owner asked for, and that runs as @uid. */
int policy_check_signal(const struct peer *peer, uid_t owner, uid_t uid, struct complaint *why);

/* To list, or wait for, a job that @owner asked for. */
bool policy_may_see_job(const struct peer *peer, uid_t owner);
/* All of the status, and not only its own part. */
bool policy_may_see_status(const struct peer *peer);

/* Say that @rule has only @granted for @key, which may be empty. Returns -EPERM. */
int policy_explain(const struct rule *rule, const char *key, const char *granted,
		   struct complaint *why);
/* The same for a @right to @name. @rule is NULL if none matches @peer. */
int policy_explain_right(const struct rule *rule, const struct peer *peer, enum right right,
			 const char *name, struct complaint *why);

#endif
