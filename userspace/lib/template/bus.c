// SPDX-License-Identifier: MIT
/*
 * `threads = N`: the channel's pool runs before the job's entry does. It has to be the pool of the
 * shared libzygote, which the job will call, and not of a copy that is linked into a runtime.
 */
#include <dlfcn.h>

#include "lib/template/embryo.h"

#define SONAME "libzygote.so.0"

static int (*pool_start)(unsigned int threads);
static const char *(*last_error)(void);

void bus_prepare(const struct setup *setup)
{
	const char *path = setup_next(setup, TEMPLATE_OPTION_LIBRARY, NULL);
	void *library;

	pool_start = NULL;
	if (!setup->head.threads)
		return;
	library = dlopen(SONAME, RTLD_NOW | RTLD_NOLOAD);
	if (!library && path)
		library = dlopen(path, RTLD_NOW);
	if (!library)
		library = dlopen(SONAME, RTLD_NOW);
	if (library) {
		pool_start = (int (*)(unsigned int))dlsym(library, "zygote_pool_start");
		last_error = (const char *(*)(void))dlsym(library, "zygote_error");
	}
	if (!pool_start || !last_error)
		template_fail("'threads' needs libzygote: %s", dlerror());
}

void bus_begin(const struct setup *setup)
{
	if (!pool_start || pool_start(setup->head.threads) >= 0)
		return;
	dprintf(STDERR_FILENO, "zygote: cannot start the job's threads: %s\n", last_error());
	_exit(EXIT_FAILED);
}
