/* SPDX-License-Identifier: MIT */
/* Opening a directory that a client names, with the client's rights and without blocking. */
#ifndef ZYGOTED_ANDROID_LOOKUP_H
#define ZYGOTED_ANDROID_LOOKUP_H

#include "daemon/loop.h"
#include "daemon/policy.h"

struct android_lookup {
	/* @result is a descriptor for the callee to close, or an error. */
	void (*done)(struct android_lookup *lookup, int result);
	int fd;
	struct loop_receiver receiver;
};

/* The callback runs once, perhaps before this returns. Keep @lookup in memory until then. */
void android_lookup_start(struct android_lookup *lookup, const char *path, const struct peer *peer);

#endif
