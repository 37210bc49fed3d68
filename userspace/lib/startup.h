/* SPDX-License-Identifier: MIT */
/* Environment variables that act when a process starts, and that no later change can undo. */
#ifndef ZYGOTE_STARTUP_H
#define ZYGOTE_STARTUP_H

#include "lib/util.h"

struct startup_variable {
	const char *pattern;
	const char *reader; /* it counts if the path of a mapped file holds this */
};

/* Ended by a NULL pattern. */
extern const struct startup_variable startup_variables[];

/* Whether @variable, a NAME or a NAME=VALUE, has the name @pattern, which may end in a '*'. */
static inline bool variable_matches(const char *pattern, const char *variable)
{
	for (; *pattern && *pattern == *variable; pattern++)
		variable++;
	return *pattern == '*' || (!*pattern && (!*variable || *variable == '='));
}

bool variable_matches_any(const char *const *patterns, const char *variable);

#endif
