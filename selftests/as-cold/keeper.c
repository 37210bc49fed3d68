// SPDX-License-Identifier: MIT
/* Its constructor keeps the command line, as that of Rust's standard library does. */
#include <stdio.h>

#ifdef LIKE_RUST
const char panic_location[] = "library/std/src/rt.rs";
#endif

static volatile struct {
	long before;
	long argc;
	char **argv;
	long after;
} kept;

static __attribute__((constructor)) void keep(int argc, char **argv)
{
	kept.argc = argc;
	kept.argv = argv;
}

int plugin_job(void)
{
	for (long i = 1; i < kept.argc; i++)
		printf("<%s>", kept.argv[i]);
	return 0;
}
