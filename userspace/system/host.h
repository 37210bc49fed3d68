/* SPDX-License-Identifier: MIT */
/* What the manager needs done. None of these calls back into it. */
#ifndef ZYGOTE_SYSTEM_HOST_H
#define ZYGOTE_SYSTEM_HOST_H

#include "system/manager.h"

uint64_t host_now(void);
PRINTF(1, 2) void host_log(const char *format, ...);

/* Later comes record_started() unless it cannot run, and in any case record_ended(). */
void host_spawn(const struct record *record);
void host_signal(uint64_t id, bool kill);
/* Ask how long it has been idle, for reclaim_probed(). False if it cannot be asked. */
bool host_probe(const struct record *record);
/* It is no longer RUNNING. */
void host_detach(struct record *record);

/* @record is NULL after a stop. False if the caller has left. */
bool host_answer(struct caller *caller, const struct record *record);
void host_refuse(struct caller *caller, int error, const char *message);

#endif
