/* SPDX-License-Identifier: MIT */
#ifndef ZYGOTED_SESSION_H
#define ZYGOTED_SESSION_H

#include "daemon/job.h"

/* Over the next turns of the loop, kill every process in the session that @job leads. */
void session_kill(const struct job *job);

#endif
