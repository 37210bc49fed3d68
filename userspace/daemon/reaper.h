/* SPDX-License-Identifier: MIT */
#ifndef ZYGOTED_REAPER_H
#define ZYGOTED_REAPER_H

#include "daemon/job.h"

/* Become the parent of every orphan below, and start reaping. */
void reaper_init(void);

/* Alive, or not yet reaped. */
bool reaper_has_child(pid_t pid);
bool reaper_has_pidfd(int pidfd);

/* As @job begins to run: whether its process has been reaped already, and how it ended. */
bool reaper_recall(const struct job *job, struct outcome *outcome);

#endif
