/* SPDX-License-Identifier: MIT */
/* Finding the end of a request in Android's stream: a count, and then that many lines. */
#ifndef ZYGOTED_ANDROID_SCAN_H
#define ZYGOTED_ANDROID_SCAN_H

#include "lib/util.h"

#define ANDROID_MAX_ARGUMENTS 16383
#define ANDROID_MAX_BYTES 32767

enum android_verdict {
	ANDROID_NEEDS_MORE,
	ANDROID_COMPLETE,
	/* Nothing after any of these can be understood. */
	ANDROID_BAD_COUNT,
	ANDROID_TOO_LONG,
	ANDROID_HAS_NUL,
	ANDROID_TRAILING_BYTES,
};

/* All zeroes at the start of a request. */
struct android_scan {
	size_t size;  /* scanned so far */
	size_t start; /* of the first argument; 0 until the count has ended */
	unsigned int count;
	unsigned int nr_ended;
};

/* Take the next @size bytes. The verdict does not depend on how the stream was cut. */
enum android_verdict android_scan(struct android_scan *scan, const char *bytes, size_t size);
const char *android_verdict_text(enum android_verdict verdict);

#endif
