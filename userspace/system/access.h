/* SPDX-License-Identifier: MIT */
/* Who may do what. @call tells who asks, as the kernel vouches for it. */
#ifndef ZYGOTE_SYSTEM_ACCESS_H
#define ZYGOTE_SYSTEM_ACCESS_H

#include "system/manager.h"

/* Before the server leaves the daemon's uid. */
void access_init(void);

/* A name that is no service's: root and the daemon's user any, and others those under "user.UID.".
 */
bool may_add(const struct zygote_call *call, const char *name);
/* A service's name, for the process of @record. */
bool may_attach(const struct zygote_call *call, const struct record *record);
/* This includes starting a service by looking it up. A name under "user." is for who may add it. */
bool may_look_up(const struct zygote_call *call, const char *name);
/* To start, stop and restart. @whose gets the user whose processes that concerns, or ANYONE. */
bool may_control(const struct zygote_call *call, const struct service *service, uid_t *whose);
bool may_see(const struct zygote_call *call, const struct record *record);

#endif
