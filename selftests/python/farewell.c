// SPDX-License-Identifier: GPL-2.0
/* A library that speaks up when the process ends, in both ways that a library can. */
#include <stdio.h>
#include <stdlib.h>

static void handler(void)
{
	puts("handler");
}

__attribute__((constructor)) static void constructor(void)
{
	atexit(handler);
}

__attribute__((destructor)) static void destructor(void)
{
	puts("destructor");
}
