// SPDX-License-Identifier: MIT
/* Bringing well-known libraries to rest before a freeze, without linking against any. */
#include <dlfcn.h>

#include "lib/template/embryo.h"
#include "lib/template/maps.h"

#define OMP_PAUSE_HARD 2

#define FLUSH_NARROW "_ZNSo5flushEv"
#define FLUSH_WIDE "_ZNSt13basic_ostreamIwSt11char_traitsIwEE5flushEv"

static const struct {
	const char *object;
	const char *flush;
} cxx_streams[] = {
	{ "_ZSt4cout", FLUSH_NARROW }, { "_ZSt4cerr", FLUSH_NARROW }, { "_ZSt4clog", FLUSH_NARROW },
	{ "_ZSt5wcout", FLUSH_WIDE },  { "_ZSt5wcerr", FLUSH_WIDE },  { "_ZSt5wclog", FLUSH_WIDE },
};

/* A program may have its own copy of a library's object, and then that is the one in use. */
static void *look_up(void *library, const char *name)
{
	return dlsym(RTLD_DEFAULT, name) ?: dlsym(library, name);
}

void template_flush_streams(void)
{
	void *library = dlopen("libstdc++.so.6", RTLD_LAZY | RTLD_NOLOAD);

	for (size_t i = 0; library && i < ARRAY_SIZE(cxx_streams); i++) {
		void (*flush)(void *) = (void (*)(void *))look_up(library, cxx_streams[i].flush);
		void **stream = look_up(library, cxx_streams[i].object);

		/* One that nobody has constructed has no virtual table. */
		if (flush && stream && *stream)
			flush(stream);
	}
	if (library)
		dlclose(library);
	fflush(NULL);
}

/* It starts the pool again for the next parallel region. A process may hold several copies. */
static void pause_openmp(const struct mapping *mapping, void *unused)
{
	void *library =
		mapping_is_openmp(mapping) ? dlopen(mapping->name, RTLD_LAZY | RTLD_NOLOAD) : NULL;
	int (*pause_all)(int kind);

	if (!library)
		return;
	pause_all = (int (*)(int))dlsym(library, "omp_pause_resource_all");
	if (pause_all)
		pause_all(OMP_PAUSE_HARD);
	dlclose(library);
}

void quiesce(void)
{
	if (threads_count() > 1)
		maps_walk(pause_openmp, NULL);
	template_flush_streams();
	/* A failed look-up would show in the job's first dlerror(). */
	dlerror();
}
