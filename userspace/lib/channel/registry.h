/* SPDX-License-Identifier: MIT */
/* The calls of the registry, at handle 0. Arguments and results are parcels. */
#ifndef ZYGOTE_CHANNEL_REGISTRY_H
#define ZYGOTE_CHANNEL_REGISTRY_H

#include <zygote/channel.h>

#include "lib/util.h"

#define REGISTRY_MAX_NAME 127
#define REGISTRY_USERS "user." /* how the names start that are one user's own */

enum registry_code {
	/*
	 * name, handle, u32 duties -> the registry's own handle, u32 duties. If those are more than
	 * the caller's, nothing is added: it takes them on, and calls again.
	 * EEXIST while its object lives; EACCES; EDQUOT; EINVAL
	 */
	REGISTRY_ADD = 1,
	REGISTRY_GET,  /* name -> handle. ENOENT; EACCES; ENOTUNIQ; EHOSTDOWN; EDQUOT */
	REGISTRY_WAIT, /* the same, but in place of ENOENT it waits */
	REGISTRY_LIST, /* -> for each name that the caller may look up: name, i32 pid, u32 uid */

	/* The process manager's. Each answers when it is done. */
	REGISTRY_STATUS,  /* name, or nothing for all -> JSON */
	REGISTRY_START,	  /* name */
	REGISTRY_STOP,	  /* name */
	REGISTRY_RESTART, /* name */
	REGISTRY_READY,	  /* EHOSTDOWN if an autostart service has failed */
};

/* What libzygote does in a process that was started for a service. */
#define DUTY_TRACK_USE (1U << 0) /* answer CODE_IDLE_TIME */
#define DUTY_ONE_CALL (1U << 1)	 /* destroy the object once it has answered a call */

/* -> u64: the nanoseconds since the process last served a call, or 0 while it serves one */
#define CODE_IDLE_TIME (ZYGOTE_CODE_PING + 0x100)

static inline bool registry_name_is_valid(const char *name)
{
	size_t length = strspn(name, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
				     "0123456789_.+-/@");

	return length && length <= REGISTRY_MAX_NAME && !name[length];
}

/* Call with @name as the argument, unless that is NULL. The registry's errors come as they are. */
int registry_ask(enum registry_code code, const char *name, struct zygote_parcel *reply,
		 uint64_t timeout_ns);
/* REGISTRY_ADD. @registry gets a reference to the object that has the name now. */
int registry_enter(const char *name, struct zygote_handle *handle, struct zygote_handle **registry);

#endif
