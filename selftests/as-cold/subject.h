/* SPDX-License-Identifier: MIT */
/*
 * The subject is built as a program, which is also the cold run to compare with, and as a library.
 * Its constructor takes the step that $PRELOAD names, with $WITH; a job takes the one in argv[1].
 */
#ifndef SELFTESTS_SUBJECT_H
#define SELFTESTS_SUBJECT_H

#include "lib/util.h"

#define HEAP_PAGES 1024
#define PAGE 4096

/* What the preload leaves for the job. */
struct state {
	char version[16];
	char text[256];
	int fds[2];
	char *memory[2];
	char **envp;
	int (*plugin_job)(void);
};

extern struct state state;

static inline void must(bool succeeded, const char *what)
{
	if (succeeded)
		return;
	fprintf(stderr, "subject: %s: %m\n", what);
	_exit(99);
}

#define MUST(condition) must(condition, #condition)

#endif
