/* SPDX-License-Identifier: MIT */
/* A user, as a peer is one, or a template runs or preloads as one. */
#ifndef ZYGOTED_IDENTITY_H
#define ZYGOTED_IDENTITY_H

#include "daemon/settings.h"

struct identity {
	uid_t uid;
	gid_t gid;
	gid_t *groups; /* sorted */
	size_t nr_groups;
};

int identity_set(struct identity *identity, uid_t uid, gid_t gid, const gid_t *groups,
		 size_t nr_groups);
/* By name or number, as --user takes it. */
int identity_look_up(struct identity *identity, const char *user, struct complaint *why);
void identity_clear(struct identity *identity);
/* NAME[:GROUP], into a struct identity. */
setting_parser setting_identity;

void groups_sort(gid_t *groups, size_t count);
/* As its primary group, or among the others. */
bool identity_has_group(const struct identity *identity, gid_t group);
/* The order of groups does not count, nor whether the primary one is among them. */
bool identity_equals(const struct identity *a, const struct identity *b);
/* In a forked process: be this user for good, with no capability. */
int identity_assume(const struct identity *identity);

#endif
