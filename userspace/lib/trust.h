/* SPDX-License-Identifier: MIT */
/* Whether someone else could have written a file, or put another in its place. */
#ifndef ZYGOTE_TRUST_H
#define ZYGOTE_TRUST_H

#include "lib/util.h"

#define TRUST_MAX_IDS 8

struct trust_ids {
	uint32_t count;
	uint32_t ids[TRUST_MAX_IDS];
};

/* Who is not someone else, besides root. It travels in TEMPLATE_SETUP. */
struct trust {
	struct trust_ids users;
	struct trust_ids groups;
};

struct distrust {
	char text[400]; /* the culprit, and the remedy */
};

/* Add whoever could replace @path. False if anyone could. */
bool trust_learn(struct trust *trust, const char *path);
/*
 * False if a stranger can write @path, or a directory on the way to it, or owns one of those or a
 * link. A sticky directory may be on the way. What is missing passes if no stranger can make it.
 */
bool trust_check(const struct trust *trust, const char *path, struct distrust *why);

#endif
