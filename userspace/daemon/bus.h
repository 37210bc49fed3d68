/* SPDX-License-Identifier: MIT */
/* The daemon's bus: who gets onto it, and keeping its system server alive. */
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
/* Answer @from with an endpoint, once the registry is there to be called. */
void bus_join(const struct requester *from);

/* 0 while there is none. */
pid_t system_server_pid(void);
/* True if @pid was the system server's. */
bool system_server_exited(pid_t pid, int status);
/* End it, and wait for that. */
void system_server_stop(void);

#endif
