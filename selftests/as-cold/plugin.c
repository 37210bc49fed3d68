// SPDX-License-Identifier: MIT
/* It tells which version it was when it was loaded. Tests patch a copy of the file. */
#include <stdio.h>

static const volatile char version[] = "version=0000";
static char loaded[sizeof(version)];

static __attribute__((constructor)) void load(void)
{
	for (size_t i = 0; i < sizeof(version); i++)
		loaded[i] = version[i];
}

int plugin_job(void)
{
	return printf("%s", loaded) < 0;
}
