/* SPDX-License-Identifier: MIT */
/* The daemon's own signals, and its way out. */
#ifndef ZYGOTED_LIFECYCLE_H
#define ZYGOTED_LIFECYCLE_H

#include "daemon/config.h"

void lifecycle_init(const struct config *config);
/* Turn the loop until told to stop, then drain, and end all else. Returns the exit status. */
int lifecycle_run(void);
/* Stop now, without draining, and with a status that has init restart the daemon. */
void lifecycle_fail(const char *reason);
bool lifecycle_is_draining(void);

#endif
