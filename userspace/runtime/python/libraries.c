// SPDX-License-Identifier: MIT
/*
 * exit(), for the job's libraries only.
 *
 * The handlers and destructors of the preloaded ones would copy a thousand pages to free them, and
 * might remove what other jobs need. Our handler comes after the job's and before theirs, and ends
 * the process.
 */
#include "runtime/python/libraries.h"

#include <dlfcn.h>
#include <link.h>

#include "lib/template/freeze.h"
#include "runtime/python/handover.h"

typedef void destructor(void);

/* Its destructor flushes what the job wrote from Fortran. */
#define FLUSHING_LIBRARY "/libgfortran"

static const struct link_map *last_preloaded;

static ElfW(Addr) dynamic_entry(const struct link_map *library, ElfW(Sxword) tag)
{
	for (const ElfW(Dyn) *entry = library->l_ld; entry->d_tag != DT_NULL; entry++)
		if (entry->d_tag == tag)
			return entry->d_un.d_ptr;
	return 0;
}

static void call_destructors(const struct link_map *library)
{
	destructor **array = (void *)(library->l_addr + dynamic_entry(library, DT_FINI_ARRAY));
	ElfW(Addr) fini = dynamic_entry(library, DT_FINI);

	for (size_t i = dynamic_entry(library, DT_FINI_ARRAYSZ) / sizeof(*array); i > 0; i--)
		array[i - 1]();
	if (fini)
		((destructor *)(library->l_addr + fini))();
}

static void end_process(int status, void *unused)
{
	const struct link_map *library;

	for (library = last_preloaded->l_next; library; library = library->l_next)
		call_destructors(library);
	for (library = last_preloaded; library; library = library->l_prev)
		if (strstr(library->l_name, FLUSHING_LIBRARY))
			call_destructors(library);
	template_flush_streams();
	/* This also gives back what stdin has read ahead. */
	fcloseall();
	template_job_ends();
	handover();
	_exit(status);
}

void libraries_prepare(void)
{
	for (last_preloaded = _r_debug.r_map; last_preloaded->l_next;)
		last_preloaded = last_preloaded->l_next;
	/* A job must not be able to unload it. */
	if (!dlopen(last_preloaded->l_name, RTLD_LAZY | RTLD_NOLOAD) || on_exit(end_process, NULL))
		template_fail("cannot register an exit handler");
}
