/* SPDX-License-Identifier: MIT */
/*
 * For a job with steps after the engine's that can fail. The child takes its own, says how they
 * went, and waits. The job stays SENT until then, so that its caller hears of one outcome only.
 */
#ifndef ZYGOTED_HANDSHAKE_H
#define ZYGOTED_HANDSHAKE_H

#include "daemon/job.h"

/* During its admission, any number of times. */
int handshake_require(struct job *job);
/* It takes @pidfd, and ends in job_started() or job_fail(). */
void handshake_begin(struct job *job, pid_t pid, int pidfd);
void handshake_free(struct job *job);

#endif
