/* SPDX-License-Identifier: MIT */
/* The program that is now at the daemon's path: trying it on the image, and becoming it. */
#ifndef ZYGOTED_SUCCESSOR_H
#define ZYGOTED_SUCCESSOR_H

#include <sys/stat.h>

#include "daemon/log.h"

struct successor {
	const char *path;
	struct stat file; /* as it was vetted */
	uint64_t timeout_ns;
};

/* Before anything changes the environment: the successor gets that and @argv as they are now. */
void successor_init(char **argv);
/* In the successor: the descriptor of its image, or -1 in a daemon that starts afresh. */
int successor_image(void);
/* In a trial: tell the daemon that all has gone well. */
_Noreturn void successor_pass_trial(void);

/* Fill in its @file, if it is one that this daemon may run. */
int successor_vet(struct successor *successor, struct complaint *why);
/* Have it load @image in a child, and end. With @serve, the loop turns meanwhile. */
int successor_try(const struct successor *successor, int image, bool serve, struct complaint *why);
/* Returns only on failure. */
int successor_become(const struct successor *successor, int image, struct complaint *why);

#endif
