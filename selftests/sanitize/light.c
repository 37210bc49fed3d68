// SPDX-License-Identifier: MIT
/*
 * UBSan's handlers, for code that lives in a template or in another's program. The real runtime
 * would bring libraries, signal handlers and a look at the environment, all of which a job can see.
 */
#include <fcntl.h>

#include "lib/util.h"

/* What the compiler passes to each handler starts with this. */
struct location {
	const char *file;
	uint32_t line;
	uint32_t column;
};

/* It allocates nothing: an embryo can be here while the allocator is locked for fork(). */
static _Noreturn void report(const struct location *at, const char *check)
{
	char path[sizeof(REPORTS) + 32], text[512];
	int fd;

	snprintf(path, sizeof(path), REPORTS "/report.light.%d", getpid());
	snprintf(text, sizeof(text), "%s:%u:%u: runtime error: %s, in %s\n", at->file, at->line,
		 at->column, check, program_invocation_short_name);
	fd = open(path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0644);
	_exit(write(fd < 0 ? STDERR_FILENO : fd, text, strlen(text)) < 0 ? 2 : 1);
}

#define HANDLER(check, suffix)                                          \
	void __ubsan_handle_##check##suffix(const struct location *at); \
	void __ubsan_handle_##check##suffix(const struct location *at)  \
	{                                                               \
		report(at, #check);                                     \
	}

/* NOLINTBEGIN(bugprone-reserved-identifier) */
HANDLER(add_overflow, _abort)
HANDLER(alignment_assumption, _abort)
HANDLER(builtin_unreachable, )
HANDLER(divrem_overflow, _abort)
HANDLER(float_cast_overflow, _abort)
HANDLER(invalid_builtin, _abort)
HANDLER(load_invalid_value, _abort)
HANDLER(mul_overflow, _abort)
HANDLER(negate_overflow, _abort)
HANDLER(nonnull_arg, _abort)
HANDLER(out_of_bounds, _abort)
HANDLER(shift_out_of_bounds, _abort)
HANDLER(sub_overflow, _abort)
HANDLER(type_mismatch_v1, _abort)
/* NOLINTEND(bugprone-reserved-identifier) */
