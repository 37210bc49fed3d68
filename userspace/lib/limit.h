/* SPDX-License-Identifier: MIT */
/* A job's limits: the names and values that a template's keys and a request's options share. */
#ifndef ZYGOTE_LIMIT_H
#define ZYGOTE_LIMIT_H

#include <stdint.h>

/* The numbers are on the wire. */
enum limit {
	LIMIT_NONE,
	LIMIT_TIMEOUT,	/* in nanoseconds */
	LIMIT_CPU_TIME, /* likewise */
	LIMIT_MEMORY,	/* in bytes */
	LIMIT_PIDS,
	LIMIT_CPU, /* in millionths of a CPU */
	NR_LIMITS
};

/* "memory-max" for LIMIT_MEMORY; NULL for LIMIT_NONE. */
const char *limit_name(unsigned int limit);
enum limit limit_find(const char *name);
/* On failure it leaves @value alone, and limit_syntax() says what was expected. */
int limit_parse(enum limit limit, const char *text, uint64_t *value);
const char *limit_syntax(enum limit limit);

#endif
