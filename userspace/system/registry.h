/* SPDX-License-Identifier: MIT */
/* The object at handle 0; see lib/channel/registry.h. For one thread only. */
#ifndef ZYGOTE_SYSTEM_REGISTRY_H
#define ZYGOTE_SYSTEM_REGISTRY_H

#include "system/manager.h"

/* With @is_restart, names are about to be added again. */
int registry_open(bool is_restart);
/* Try the waiting calls again, after the daemon has spoken. */
void registry_review(void);
/* Do what is due, and return when more will be. */
uint64_t registry_step(void);

#endif
