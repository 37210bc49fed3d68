/* SPDX-License-Identifier: MIT */
#ifndef ZYGOTED_REAPER_H
#define ZYGOTED_REAPER_H

#include "daemon/job.h"

/* Become the parent of every orphan below, and start reaping. */
void reaper_init(void);

/* Alive, or not yet reaped. */
bool reaper_has_child(pid_t pid);
bool reaper_has_pidfd(int pidfd);

/* How a child ended that was reaped before it was known to be a job. */
bool reaper_recall(pid_t pid, struct outcome *outcome);

#endif
