// SPDX-License-Identifier: MIT
/* Code that needs witness.so, and opens the library that $LATE names while it preloads. */
#include <dlfcn.h>
#include <stdlib.h>

__attribute__((constructor)) static void open_late(void)
{
	if (getenv("LATE") && !dlopen(getenv("LATE"), RTLD_NOW))
		abort();
}

int zygote_main(int argc, char **argv)
{
	return 0;
}
