/* SPDX-License-Identifier: MIT */
/* The calling thread's last failure. */
#ifndef ZYGOTE_CLIENT_ERROR_H
#define ZYGOTE_CLIENT_ERROR_H

#include <zygote/client.h>

#include "lib/util.h"

#define MAX_MESSAGE 2048

/* Record a failure. The arguments may include zygote_error(). */
PRINTF(2, 3) void error_record(enum zygote_failure failure, const char *format, ...);

static inline enum zygote_failure failure_of(int error)
{
	return error == -EPERM || error == -EACCES ? ZYGOTE_FAILURE_REFUSED : ZYGOTE_FAILURE_SYSTEM;
}

/* Record a failure, and give @error, a negative errno. */
#define fail_as(failure, error, ...)                \
	({                                          \
		int error_ = (error);               \
		error_record(failure, __VA_ARGS__); \
		error_;                             \
	})
#define fail(error, ...) fail_as(ZYGOTE_FAILURE_SYSTEM, error, __VA_ARGS__)
#define fail_memory() fail(-ENOMEM, "out of memory")

#endif
