/* SPDX-License-Identifier: MIT */
/* A batch's progress bar, on standard error if that is a terminal. */
#ifndef ZYGOTE_CLI_PROGRESS_H
#define ZYGOTE_CLI_PROGRESS_H

#include "lib/util.h"

struct progress {
	uint64_t done;
	uint64_t failed;
	uint64_t running;
	/* Counting the lines first would take a second pass, so the bar goes by their bytes. */
	uint64_t done_bytes;
	uint64_t total_bytes; /* 0 if the input is a stream */
	bool enabled;
	bool shares_screen; /* with the results */
	bool visible;
	uint64_t shown_running;
	uint64_t shown_done;
	uint64_t drawn_ns;
};

void progress_begin(struct progress *progress, int input);
/* Draw it if that is due. Returns the milliseconds until it will be, or -1. */
int progress_update(struct progress *progress);
/* Take it off the screen if a result is about to go there. */
void progress_make_way(struct progress *progress);
/* Draw it a last time, and leave its line. With @complete, all input was dealt with. */
void progress_end(struct progress *progress, bool complete);

#endif
