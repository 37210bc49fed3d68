/* SPDX-License-Identifier: MIT */
/*
 * A service's process attaches by adding the service's name. This is what is done with its object.
 */
#ifndef ZYGOTE_SYSTEM_ATTACH_H
#define ZYGOTE_SYSTEM_ATTACH_H

#include "system/manager.h"

#define ATTACH_LATER 1

/*
 * *@duties are those that the process has; if it lacks any they become those that it needs, and it
 * is not attached. ATTACH_LATER if it may be a process whose pid the daemon has not told yet.
 */
int attach(struct zygote_call *call, const struct service *service, struct zygote_handle *handle,
	   uint32_t *duties);

#endif
