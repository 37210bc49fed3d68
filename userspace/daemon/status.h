/* SPDX-License-Identifier: MIT */
/* The JSON of `zygote status` and `zygote ps`. The caller frees it; NULL if out of memory. */
#ifndef ZYGOTED_STATUS_H
#define ZYGOTED_STATUS_H

#include "daemon/policy.h"

char *status_of_daemon(const struct peer *viewer);
char *status_of_jobs(const struct peer *viewer);

#endif
