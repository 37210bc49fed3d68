/* SPDX-License-Identifier: MIT */
/*
 * What a template process prints: logged line by line, with its end kept for a failure's message.
 */
#ifndef ZYGOTED_TRANSCRIPT_H
#define ZYGOTED_TRANSCRIPT_H

#include "daemon/template_config.h"

struct transcript {
	char name[MAX_TEMPLATE_NAME + 1];
	unsigned int nr_lines;
	uint64_t nr_reads; /* empty lines are not counted as lines */
	size_t line_size;
	char line[1024];
	char tail[4096]; /* whole lines, safe to show, each after a line feed */
};

/* Read what @fd has now, up to a limit. False at its end. */
bool transcript_read(struct transcript *transcript, int fd);
/* Whether more has come than is logged. */
bool transcript_is_flood(const struct transcript *transcript);
/* Take a last line that has no line feed. */
void transcript_flush(struct transcript *transcript);

#endif
