/* SPDX-License-Identifier: MIT */
/*
 * Cutting a process's output into lines. A line feed or a carriage return ends one, as does a full
 * buffer, though not inside a character. Tabs and NULs become spaces. Empty lines are left out.
 */
#ifndef ZYGOTE_CUTTER_H
#define ZYGOTE_CUTTER_H

#include "lib/util.h"

struct cutter {
	char *line;
	size_t capacity; /* of @line, with a NUL */
	size_t *size;	 /* of the unfinished line, which its owner keeps between reads */
	void (*take)(void *owner, const char *line);
	void *owner;
};

/* Cut what @fd, which does not block, has now: about @limit bytes at most. False at its end. */
bool cutter_read(const struct cutter *cutter, int fd, size_t limit);
/* End the unfinished line. */
void cutter_flush(const struct cutter *cutter);

#endif
