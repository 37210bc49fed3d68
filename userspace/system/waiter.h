/* SPDX-License-Identifier: MIT */
/* Calls that are answered later. */
#ifndef ZYGOTE_SYSTEM_WAITER_H
#define ZYGOTE_SYSTEM_WAITER_H

#include "system/manager.h"

struct waiter {
	struct caller caller; /* its link is in the list of what it waits for */
	struct list link;
	struct zygote_call *call;
	char name[REGISTRY_MAX_NAME + 1];
	struct zygote_handle *offered; /* by a process that would attach */
	uint32_t duties;
};

#define waiter_of(pointer) container_of(pointer, struct waiter, caller)

/* Defer @call. A failure is for its handler to return. */
int waiter_new(struct zygote_call *call, const char *name, struct waiter **waiter);
/* These answer and free it. The first says whether its caller was still there. */
bool waiter_reply(struct waiter *waiter, int result, const struct zygote_parcel *reply);
bool waiter_give(struct waiter *waiter, struct zygote_handle *handle);

/* Return @error, and have the message sent with it. With -EACCES it is logged too. */
PRINTF(3, 4) int refuse(struct zygote_call *call, int error, const char *format, ...);

#endif
