// SPDX-License-Identifier: MIT
#include "runtime/library/libraries.h"

#include <argz.h>
#include <dlfcn.h>
#include <link.h>

#include "lib/template/freeze.h"

#define PRELOAD_HOOK "zygote_preload"

static void **libraries; /* in the order of look-up */
static size_t nr_libraries;
static entry_function *default_entry;

/* dlsym() also searches what a library depends on, which would make all of libc an entry. */
static void *own_function(void *library, const char *name)
{
	void *address = dlsym(library, name);
	struct link_map *wanted, *found;
	const ElfW(Sym) * symbol;
	Dl_info info;

	if (!address || dlinfo(library, RTLD_DI_LINKMAP, &wanted) != 0 ||
	    !dladdr1(address, &info, (void **)&found, RTLD_DL_LINKMAP) || found != wanted)
		return NULL;
	if (dladdr1(address, &info, (void **)&symbol, RTLD_DL_SYMENT) && symbol &&
	    ELF64_ST_TYPE(symbol->st_info) == STT_OBJECT)
		return NULL;
	return address;
}

static entry_function *search(const char *name)
{
	void *address = NULL;

	for (size_t i = 0; !address && i < nr_libraries; i++)
		address = own_function(libraries[i], name);
	return (entry_function *)address;
}

entry_function *libraries_find_entry(const char *name)
{
	return name ? search(name) : default_entry;
}

static void run_hook(void *library, const char *name)
{
	int (*hook)(void) = (int (*)(void))own_function(library, PRELOAD_HOOK);
	int ret = hook ? hook() : 0;

	fflush(NULL);
	if (ret)
		template_fail("%s: " PRELOAD_HOOK "() returned %d", name, ret);
}

void libraries_preload(const char *names, size_t size)
{
	size_t count = argz_count(names, size), i = 0;
	const char *name;

	libraries = reallocarray(libraries, nr_libraries + count + 1, sizeof(*libraries));
	if (!libraries)
		template_fail("out of memory");
	memmove(libraries + count, libraries, nr_libraries * sizeof(*libraries));
	nr_libraries += count;
	for_each_string(name, names, size) {
		libraries[i] = dlopen(name, RTLD_NOW | RTLD_GLOBAL);
		if (!libraries[i++])
			template_fail("%s", dlerror());
	}
	i = 0;
	for_each_string(name, names, size)
		run_hook(libraries[i++], name);
	default_entry = search(DEFAULT_ENTRY);
	/* A failed look-up would show in the job's first dlerror(). */
	dlerror();
}
