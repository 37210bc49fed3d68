/* SPDX-License-Identifier: MIT */
/* Keeping the system server alive, and the socket to it; see system/protocol.h. */
#ifndef ZYGOTED_SYSTEM_SERVER_H
#define ZYGOTED_SYSTEM_SERVER_H

#include "system/protocol.h"

void system_server_start(void);
/* End it for good, and wait for that. */
void system_server_stop(void);
/* Kill it, for @reason, so that a new one starts. */
void system_server_abandon(const char *reason);
/* True if @pid was the system server's. */
bool system_server_exited(pid_t pid, int status);

/* 0 while there is none. */
pid_t system_server_pid(void);
/* Whether its registry takes calls. */
bool system_server_is_serving(void);
/* "ready", say. */
const char *system_server_state(void);

/* While there is no server this does nothing: the next one is briefed. */
void system_server_send(const struct wire_message *message);

#endif
