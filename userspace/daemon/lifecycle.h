/* SPDX-License-Identifier: MIT */
/* The daemon's own signals, and its way out. */
#ifndef ZYGOTED_LIFECYCLE_H
#define ZYGOTED_LIFECYCLE_H

#include "daemon/config.h"

void lifecycle_init(const struct config *config);
/* Turn the loop until told to stop, then drain, and end the templates. */
void lifecycle_run(void);
bool lifecycle_is_draining(void);

#endif
