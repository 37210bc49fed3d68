/* SPDX-License-Identifier: MIT */
/* What a fuzz target defines, and what it gets. No input may leave a descriptor open. */
#ifndef SELFTESTS_FUZZ_H
#define SELFTESTS_FUZZ_H

#include "lib/client/command.h"
#include "lib/util.h"

/* The target's. @data is on the heap, aligned and of just that size, and may be changed. */
void fuzz_one(char *data, size_t size);
void fuzz_seeds(void);
/* How many inputs the short run tries. */
extern const unsigned int fuzz_runs;

_Noreturn void check_failed(const char *file, int line, const char *condition);
#define CHECK(condition) ((condition) ? (void)0 : check_failed(__FILE__, __LINE__, #condition))

void seed(const void *data, size_t size);
/* A literal, which may hold NULs. */
#define SEED(literal) seed(literal, sizeof(literal) - 1)

/* A copy with a NUL after it, for the caller to free. */
char *text_from(const void *data, size_t size);
/* A file that holds the bytes until the next call: its descriptor, at the start, or its path. */
int file_from(const void *data, size_t size);
const char *path_from(const void *data, size_t size);

/* Whether it is UTF-8 without control characters. It shares no code with text_escape(). */
bool is_printable(const char *text);
/* It says something, and is safe to show. */
void check_message(const char *message);
/* What a parser has accepted packs into a spec that the daemon accepts. */
void check_command(const struct zygote_command *command);

#endif
