/* SPDX-License-Identifier: MIT */
/* The socket to the daemon. The server exits when that ends, or makes no sense. */
#ifndef ZYGOTE_SYSTEM_LINK_H
#define ZYGOTE_SYSTEM_LINK_H

#include "system/protocol.h"

/* Wait for the configuration, and for the processes that run already. */
const struct system_setup *link_begin(void);
/* Take what has come since. False if nothing has. */
bool link_receive(void);

void link_serving(void);
void link_attached(uint64_t id);
void link_report(enum system_state state, const char *text);
void link_refused(pid_t pid, uid_t uid, const char *text);
/* Log that it cannot @action, and exit. */
_Noreturn void link_fail(const char *action, const char *cause);

#endif
