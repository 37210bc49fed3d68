/* SPDX-License-Identifier: MIT */
/* Who may do what. @call tells who asks, as the kernel vouches for it. */
#ifndef ZYGOTE_SYSTEM_ACCESS_H
#define ZYGOTE_SYSTEM_ACCESS_H

#include "system/manager.h"

/* A name that is no service's. Anyone may add those under "user.UID.". */
bool may_add(const struct zygote_call *call, const char *name);
/* A service's name, for the process of @record. */
bool may_attach(const struct zygote_call *call, const struct record *record);
/* This includes starting a service by looking it up. A name under "user." is for who may add it. */
bool may_look_up(const struct zygote_call *call, const char *name);
/* To start, stop and restart. @whose gets the user whose processes that concerns, or ANYONE. */
bool may_control(const struct zygote_call *call, const struct service *service, uid_t *whose);
bool may_see(const struct zygote_call *call, const struct record *record);

/* Why the caller lacks @right to @name, and what to do. It lasts until the next call. */
const char *access_explain(const struct zygote_call *call, enum service_right right,
			   const char *name);

#endif
