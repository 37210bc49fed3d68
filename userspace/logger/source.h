/* SPDX-License-Identifier: MIT */
/* The jobs' pipes: reading them, and holding each to its limits. */
#ifndef ZYGOTE_LOGGER_SOURCE_H
#define ZYGOTE_LOGGER_SOURCE_H

#include "lib/util.h"
#include "logger/protocol.h"

/* Returns a descriptor that is readable while a pipe is. */
int sources_init(void);
/* Take a LOGGER_JOB. */
int sources_update(struct wire_frame *frame);
/* No more frames will come. */
void sources_lose_daemon(void);
void sources_read(void);
/* Say what has been dropped, when that is due. True while something is still to be said. */
bool sources_report_drops(void);
bool sources_are_open(void);

#endif
