/* SPDX-License-Identifier: MIT */
/* Lines from a descriptor, in bounded memory, reading only when told to. */
#ifndef ZYGOTE_CLI_LINES_H
#define ZYGOTE_CLI_LINES_H

#include "lib/util.h"

#define MAX_LINE (4 << 20)

struct line {
	char *text;    /* ended by a NUL, but it may hold others; NULL if over MAX_LINE */
	size_t length; /* without byte order mark and surrounding space */
	uint64_t number;
	uint64_t bytes; /* of input since the line before, so that they add up to the whole */
};

struct lines {
	int fd;
	char *buffer;
	size_t start;
	size_t searched; /* no newline lies between @start and here */
	size_t end;
	uint64_t number;
	uint64_t bytes;
	bool too_long;
	bool at_end;
};

/* Failures are recorded. */
int lines_init(struct lines *lines, int fd);
void lines_free(struct lines *lines);
/* One read(), once lines_next() has nothing. */
int lines_fill(struct lines *lines);
/* The next line that is not blank, if it has been read. Valid until lines_fill(). */
bool lines_next(struct lines *lines, struct line *line);

#endif
