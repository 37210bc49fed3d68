// SPDX-License-Identifier: MIT
/* Commits the fault that its argument names. */
#include "lib/util.h"

static char *volatile memory;
static volatile int largest = INT_MAX;

/* NOLINTBEGIN(clang-analyzer-unix.Malloc) */
int main(int argc, char **argv)
{
	const char *fault = argc > 1 ? argv[1] : "";

	/* One copy of a pointer may stay on the stack, and hide its block. */
	for (int i = streq(fault, "leak") ? 100 : 1; i; i--)
		memory = malloc(8);
	if (streq(fault, "overrun"))
		memory[8] = 1;
	if (streq(fault, "overflow"))
		largest += argc;
	free(memory);
	if (streq(fault, "use-after-free"))
		memory[0] = 1;
	return 0;
}
/* NOLINTEND(clang-analyzer-unix.Malloc) */
