/* SPDX-License-Identifier: MIT */
/* What the daemon gives the logger: two descriptors, and then frames of lib/wire.h. */
#ifndef ZYGOTE_LOGGER_PROTOCOL_H
#define ZYGOTE_LOGGER_PROTOCOL_H

#include "lib/wire.h"

enum {
	LOGGER_SOCKET_FD = 3,
	LOGGER_READY_FD, /* an eventfd, raised once the logger would outlive the daemon */
};

enum logger_type {
	LOGGER_USE_JOURNAL = 0x300, /* empty, and first if at all */
	/*
	 * logger_job, a string if it crashed: the line; the first time, its pipe. The frame's id
	 * names the job, and each frame tells all that is known of it.
	 */
	LOGGER_JOB,
};

#define LOGGER_MAX_NAME 256 /* a job's, if every byte needs an escape */

struct logger_job {
	uint32_t size;
	int32_t pid; /* 0 until it has started */
	uint32_t has_ended;
	uint32_t reserved;
	char name[LOGGER_MAX_NAME]; /* safe to show */
	char template_name[WIRE_MAX_NAME];
};

#endif
