/* SPDX-License-Identifier: MIT */
/* Holding a job to its limits, and ending all that it started. The calls come in this order. */
#ifndef ZYGOTED_WARDEN_H
#define ZYGOTED_WARDEN_H

#include "daemon/job.h"

/* Its process is known. -EOPNOTSUPP if it cannot have a limit that it asked for. */
int warden_claim(struct job *job, uint64_t cookie, struct complaint *why);
void warden_watch(struct job *job);
/* What its process group does not hold. */
void warden_kill_rest(struct job *job);
/* It has been reaped. Once the rest is gone too, complete its outcome and call @report. */
void warden_conclude(struct job *job, void (*report)(struct job *job));
/* For a job from an image, whose timers are running already. */
void warden_resume(struct job *job, void (*report)(struct job *job));
void warden_free(struct job *job);

#endif
