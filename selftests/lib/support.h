/* SPDX-License-Identifier: MIT */
/*
 * What tests need besides the harness. A helper that cannot do its work fails the case, so
 * callers check nothing. Each case is a process of its own, and frees no strings.
 */
#ifndef SELFTESTS_SUPPORT_H
#define SELFTESTS_SUPPORT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

/* Users and groups that own nothing on the machine. */
#define ALICE 61001
#define BOB 61002

__attribute__((noreturn, format(printf, 1, 2))) void die(const char *pattern, ...);
long check_call(long result, const char *call, const char *file, int line);
/* The result of a call that is negative on failure. */
#define MUST(call) check_call(call, #call, __FILE__, __LINE__)

__attribute__((format(printf, 1, 2))) char *format(const char *pattern, ...);
/* @count copies of @c, as a string. */
char *repeat(char c, size_t count);

/* All up to the end of file, with a NUL after it. @size may be NULL. */
char *read_all(int fd, size_t *size);
/* NULL if the file cannot be opened. */
char *read_file(const char *path, size_t *size);
void write_file(const char *path, const char *text);
/* The output of a command that must succeed. */
char *output_of(const char *const *argv);

/* A file beside the test program. */
char *test_path(const char *name);
/* A file of the build, such as "bin/zygoted". */
char *product_path(const char *name);

/* Make the program's scratch directory, which every user can enter. It goes at exit. */
void scratch_begin(void);
char *scratch_directory(void); /* a new one inside it */

/* Drop root for @id as uid and gid, with @id + 100 as the only supplementary group. */
void become(uid_t id);

/* Poll until @condition holds, and say whether it did. The limit only ends a failing case. */
#define eventually(condition)                               \
	({                                                  \
		struct patience patience_ = { 0 };          \
		bool held_;                                 \
                                                            \
		do                                          \
			held_ = (condition);                \
		while (!held_ && keep_waiting(&patience_)); \
		held_;                                      \
	})

struct patience {
	unsigned int step_us;
	unsigned int total_us;
};

bool keep_waiting(struct patience *patience);

/* Every case draws the same sequence, which $ZYGOTE_TEST_SEED changes. */
uint64_t random_u64(void);
size_t random_below(size_t limit);
void random_fill(void *data, size_t size);
/* Change one to three bytes or words. */
void mutate(void *data, size_t size);
/* Up to 64 KiB, which end where an access faults. Each call reuses the memory. */
void *before_guard_page(size_t size);

/* Whether this is the emulated guest, where long runs are cut. */
bool in_guest(void);

#endif
