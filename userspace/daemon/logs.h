/* SPDX-License-Identifier: MIT */
/* What jobs leave in the log. */
#ifndef ZYGOTED_LOGS_H
#define ZYGOTED_LOGS_H

#include "daemon/job.h"

/* As the last stage of its admission that adds to it. */
int logs_capture(struct job *job, struct complaint *why);
void logs_job_started(struct job *job);
void logs_job_exited(struct job *job);
/* In any state, with or without the calls above. */
void logs_job_freed(struct job *job);
/* Say now how many crashes have not been logged. */
void logs_sum_up(void);

#endif
