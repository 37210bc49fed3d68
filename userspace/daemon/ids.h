/* SPDX-License-Identifier: MIT */
/* Sets of users and groups, as the configuration names them. */
#ifndef ZYGOTED_IDS_H
#define ZYGOTED_IDS_H

#include "daemon/settings.h"

#define MAX_ID_RANGES 4096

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

/* Parse @value as `zygote run` does its @option. The caller frees @command, also on failure. */
struct zygote_command;
int parse_as_option(struct zygote_command **command, const char *option, const char *value);

#endif
