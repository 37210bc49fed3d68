/* SPDX-License-Identifier: MIT */
/* Whose files a daemon with privileges takes for its own. */
#ifndef ZYGOTED_TRUSTED_H
#define ZYGOTED_TRUSTED_H

#include "daemon/log.h"
#include "lib/trust.h"

/* Whether it is root, or has a capability. */
bool trusted_has_privilege(void);
/* NULL if it has nothing to guard. */
const struct trust *trusted(void);
int trusted_check_config(const char *path, struct complaint *why);

#endif
