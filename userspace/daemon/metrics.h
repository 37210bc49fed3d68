/* SPDX-License-Identifier: MIT */
/* The figures behind `zygote metrics`, `top` and `doctor`. */
#ifndef ZYGOTED_METRICS_H
#define ZYGOTED_METRICS_H

#include "daemon/policy.h"

/* JSON, with what @viewer may see. The caller frees it; NULL if out of memory. */
char *metrics_for(const struct peer *viewer);

#endif
