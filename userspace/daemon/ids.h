/* SPDX-License-Identifier: MIT */
/* Users and groups, as the configuration names them: one user's ids, and sets of ids. */
#ifndef ZYGOTED_IDS_H
#define ZYGOTED_IDS_H

#include "daemon/settings.h"

#define MAX_ID_RANGES 4096

struct ids {
	uid_t uid;
	gid_t gid;
	gid_t *groups; /* sorted */
	size_t nr_groups;
};

void groups_sort(gid_t *groups, size_t count);
/* As its own group, or among the others. */
bool ids_have_group(const struct ids *ids, gid_t group);
/* Whether @groups are all of its groups and no more, with or without its own. */
bool ids_have_groups(const struct ids *ids, const gid_t *groups, size_t count);

struct id_set {
	bool any;		 /* it has a star */
	struct id_range *ranges; /* sorted, and apart */
	size_t count;
};

static inline bool id_set_is_empty(const struct id_set *set)
{
	return !set->any && !set->count;
}

/* A star stands neither for 0 nor for @own, which is the daemon's id. */
bool id_set_has(const struct id_set *set, uint32_t id, uint32_t own);
/* As the configuration would have it, cut to @size. Returns @text. */
char *id_set_format(const struct id_set *set, char *text, size_t size);
void id_set_clear(struct id_set *set);

/* Some users, and the groups that `--user` asks for with them. */
struct user_set {
	struct id_set uids;
	struct id_set gids;
};

/* These three take names, numbers, ranges and a star, between commas. */
setting_parser setting_uids;  /* struct id_set */
setting_parser setting_gids;  /* struct id_set */
setting_parser setting_users; /* struct user_set */
setting_parser setting_user;  /* struct ids *, one allocation: NAME[:GROUP] */

/* Parse @value as `zygote run` does its @option. The caller frees @command, also on failure. */
struct zygote_command;
int parse_as_option(struct zygote_command **command, const char *option, const char *value);
void command_cleanup(struct zygote_command **command);

#endif
