/* SPDX-License-Identifier: MIT */
/* The part of a job's sandbox that is in its request, which can only tighten the template's. */
#ifndef ZYGOTED_CONFINE_H
#define ZYGOTED_CONFINE_H

#include "daemon/job.h"

/* After the policy. -EPERM for a request that would loosen the sandbox. */
int confine(struct job *job, const struct terms *terms, struct complaint *why);

#endif
