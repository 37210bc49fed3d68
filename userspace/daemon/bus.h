/* SPDX-License-Identifier: MIT */
/* The daemon's bus: who gets onto it. */
#ifndef ZYGOTED_BUS_H
#define ZYGOTED_BUS_H

#include "daemon/connection.h"

enum bus_access {
	BUS_EVERYONE,
	BUS_JOBS,
	BUS_NONE
};

/* Before any template, so that the system server is the first child. */
void bus_init(enum bus_access access);
/* Why there is no bus, or NULL if there is one. */
const char *bus_why_not(void);
int bus_fd(void);
/* Answer @from with an endpoint, once the registry is there to be called. */
void bus_join(const struct requester *from);

/* A new endpoint, with @flags from ZYGOTE_INVITE_*. */
int bus_invite(uint32_t flags);
/* A job, an orphan of one, or anything in a job's session. */
bool bus_peer_is_job(const struct peer *peer);

#endif
