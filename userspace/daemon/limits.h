/* SPDX-License-Identifier: MIT */
/* What a job may use, as its template's keys and its request's terms say. warden.h enforces it. */
#ifndef ZYGOTED_LIMITS_H
#define ZYGOTED_LIMITS_H

#include "daemon/settings.h"
#include "lib/limit.h"

struct job;

struct limits {
	uint64_t of[NR_LIMITS]; /* 0 for none */
};

/* A [template] section's part. */
struct limit_keys {
	struct limits limits;
	bool cgroup; /* after limit_keys_finish(): also if only a limit calls for one */
	struct settings settings;
};

#define for_each_cgroup_limit(limit) \
	for (enum limit limit = LIMIT_MEMORY; limit < NR_LIMITS; limit++)

/* uint64_t. The key must be the name of a limit. */
setting_parser setting_limit;

void limit_keys_init(struct limit_keys *keys);
int limit_keys_finish(struct limit_keys *keys, struct complaint *why);
/* Whether the two would give an embryo the same cgroup. */
bool limit_keys_same_cgroup(const struct limit_keys *a, const struct limit_keys *b);

/* The first of @limits that only a cgroup can enforce, or LIMIT_NONE. */
enum limit limits_for_cgroup(const struct limits *limits);
/* Fill in job->limits. -EOPNOTSUPP if its template cannot give what is @asked. */
int limits_admit(struct job *job, const struct limits *asked, struct complaint *why);
/* How a caller is told of an @error from that, or from the warden. */
struct failure limits_failure(int error);

#endif
