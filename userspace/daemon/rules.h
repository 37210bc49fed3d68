/* SPDX-License-Identifier: MIT */
/* A [policy] section: its keys. */
#ifndef ZYGOTED_RULES_H
#define ZYGOTED_RULES_H

#include <sys/resource.h>

#include "daemon/ids.h"
#include "daemon/list.h"
#include "system/protocol.h"

#define MAX_RULE_NAME 40
#define UNLIMITED UINT64_MAX

/* What is granted by patterns of names. */
enum right {
	RIGHT_RUN,
	RIGHT_START,
	RIGHT_STOP,
	RIGHT_RELOAD,
	RIGHT_SEE,
	/* These are not of templates. */
	RIGHT_LABEL,
	RIGHT_SERVICES, /* the first of enum service_right */
	NR_RIGHTS = RIGHT_SERVICES + NR_SERVICE_RIGHTS
};

enum quota_kind {
	QUOTA_CHILDREN,
	QUOTA_CONNECTIONS,
	QUOTA_BYTES,
	QUOTA_TEMPLATES,
	NR_QUOTAS
};

/* At most @count in each @period_ns. All zeroes is no limit. */
struct pace {
	uint64_t count;
	uint64_t period_ns;
};

struct quota {
	uint64_t most[NR_QUOTAS];
	struct pace pace;
	/* The sections that these come from; NULL for a default. */
	const struct rule *most_from[NR_QUOTAS];
	const struct rule *pace_from;
};

struct rule {
	char name[MAX_RULE_NAME + 1];
	struct id_set peer_users;
	struct id_set peer_groups;

	struct strings patterns[NR_RIGHTS];
	struct user_set users;
	struct id_set gids;
	struct id_set groups;
	uint64_t caps;
	uint64_t hard_limits[RLIM_NLIMITS];
	int nice;
	bool wrappers;
	bool sees_status;
	struct id_set sees_jobs; /* by who asked for them */
	struct id_set signals_jobs;

	uint64_t most[NR_QUOTAS];
	struct pace pace;

	struct settings settings;
	unsigned int line;
	struct list link;
};

extern const char *const right_keys[NR_RIGHTS];
extern const char *const quota_keys[NR_QUOTAS];

/* Add a section to @rules. Its keys then go to @settings. */
int rules_add(struct list *rules, const char *name, unsigned int line, struct settings **settings,
	      struct complaint *why);
/* Once all keys are in. On failure @line is that of the section. */
int rules_check(struct list *rules, unsigned int *line, struct complaint *why);
void rules_clear(struct list *rules);

/* Whether one of its patterns for @right matches @name. */
bool rule_grants(const struct rule *rule, enum right right, const char *name);

#endif
