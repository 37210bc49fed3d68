/* SPDX-License-Identifier: MIT */
#ifndef ZYGOTED_SESSION_H
#define ZYGOTED_SESSION_H

#include "daemon/job.h"

/*
 * Over the next turns of the loop, kill every process in the session that @job leads, and in those
 * that its descendants lead now. For the latter, call it before the job gets its own signal.
 */
void session_kill(const struct job *job);

#endif
