/* SPDX-License-Identifier: MIT */
/* Where lines go, and in what form: standard error, or the journal. Nothing here waits. */
#ifndef ZYGOTE_LOGGER_SINK_H
#define ZYGOTE_LOGGER_SINK_H

#include "lib/util.h"
#include "logger/protocol.h"

/* With its tag, a line then fits one atomic write to a pipe. */
#define MAX_TEXT 2048

struct record {
	const struct logger_job *job; /* may be NULL in a note */
	bool is_note;		      /* ours, and not what the job printed */
	int priority;
	const char *text; /* safe to show, and of at most MAX_TEXT bytes */
};

void sink_init(void);
void sink_use_journal(void);
/* False if there is no room for it now. What a broken log cannot take is lost. */
bool sink_put(const struct record *record);

#endif
