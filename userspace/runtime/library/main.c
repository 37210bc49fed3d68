// SPDX-License-Identifier: MIT
/*
 * The library runtime: zygote-library NAME LIBRARY...
 *
 * It opens the libraries with every symbol bound and runs their preload hooks. A job calls one of
 * their functions.
 */
#include <dlfcn.h>
#include <link.h>
#include <sys/prctl.h>

#include "lib/template/freeze.h"
#include "lib/text.h"

#define DEFAULT_ENTRY "zygote_main"
#define PRELOAD_HOOK "zygote_preload"
#define EXIT_NO_ENTRY 127

typedef int entry_function(int argc, char **argv);

static void **libraries;
static int nr_libraries;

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

static entry_function *find_entry(const char *name)
{
	void *address = NULL;

	for (int i = 0; !address && i < nr_libraries; i++)
		address = own_function(libraries[i], name);
	return (entry_function *)address;
}

/* A bare name is a file in the template's directory if there is one, or else the linker's to find.
 */
static void *open_library(const char *name)
{
	CLEANUP(free_pointer) char *directory = getcwd(NULL, 0);
	CLEANUP(free_pointer) char *path = NULL;
	void *library;

	if (name[0] != '/' && directory && access(name, F_OK) == 0 &&
	    asprintf(&path, "%s/%s", directory, name) < 0)
		template_fail("out of memory");
	library = dlopen(path ? path : name, RTLD_NOW | RTLD_GLOBAL);
	if (!library)
		template_fail("%s", dlerror());
	return library;
}

static void preload(int count, char **names)
{
	libraries = calloc(count, sizeof(*libraries));
	if (!libraries)
		template_fail("out of memory");
	for (nr_libraries = 0; nr_libraries < count; nr_libraries++)
		libraries[nr_libraries] = open_library(names[nr_libraries]);

	for (int i = 0; i < count; i++) {
		int (*hook)(void) = (int (*)(void))own_function(libraries[i], PRELOAD_HOOK);
		int ret = hook ? hook() : 0;

		fflush(NULL);
		if (ret)
			template_fail("%s: " PRELOAD_HOOK "() returned %d", names[i], ret);
	}
}

int main(int argc, char **argv)
{
	struct template_runtime runtime = { 0 };
	struct template_job job;
	entry_function *entry;

	template_attach();
	if (argc < 3)
		template_fail("usage: zygote-library NAME LIBRARY...");
	runtime.argv0 = argv[1];
	prctl(PR_SET_NAME, runtime.argv0);
	preload(argc - 2, argv + 2);
	entry = find_entry(DEFAULT_ENTRY);
	/* A failed look-up would show in the job's first dlerror(). */
	dlerror();

	template_freeze(&runtime, &job);

	if (job.entry)
		entry = find_entry(job.entry);
	if (!entry) {
		fprintf(stderr, "zygote: template '%s' has no entry '%s'\n", runtime.argv0,
			ESCAPED(job.entry ? job.entry : DEFAULT_ENTRY));
		_exit(EXIT_NO_ENTRY);
	}
	return entry(job.argc, job.argv);
}
