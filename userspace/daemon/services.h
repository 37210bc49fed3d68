/* SPDX-License-Identifier: MIT */
/*
 * The processes of services. The system server decides when they run, but they are the daemon's
 * jobs, made from its own configuration, and they outlive the server.
 */
#ifndef ZYGOTED_SERVICES_H
#define ZYGOTED_SERVICES_H

#include "daemon/config.h"

/* Take the [service] and [system] sections of @config, in place of those before. */
void services_configure(struct config *config);
const struct system_config *services_system(void);
bool services_are_configured(void);

/* Tell a new system server all that it needs to begin. */
void services_brief(bool is_restart);
/* A frame of the server's about a process. A failure means that it made no sense. */
int services_obey(struct wire_frame *frame);

/* Signal all, and return the longest that one may take to stop. */
uint64_t services_signal(int signal);
bool services_have_processes(void);

#endif
