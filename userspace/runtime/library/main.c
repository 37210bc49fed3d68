// SPDX-License-Identifier: MIT
/*
 * The library runtime: zygote-library warm|cold NAME LIBRARY...
 *
 * It opens the libraries with every symbol bound and runs their preload hooks. A job calls one of
 * their functions. For a cold start it execs itself with the job's argv, and the rest in two
 * variables that the job does not see.
 */
#include <argz.h>
#include <dlfcn.h>
#include <fcntl.h>
#include <limits.h>
#include <link.h>
#include <sys/prctl.h>
#include <sys/stat.h>

#include "lib/template/protocol.h"
#include "lib/text.h"
#include "runtime/observe.h"

#define DEFAULT_ENTRY "zygote_main"
#define PRELOAD_HOOK "zygote_preload"
#define EXIT_NO_ENTRY 127
/* The template's name, its directory and its libraries, a line each. */
#define COLD_TEMPLATE "ZYGOTE_COLD_TEMPLATE"
#define COLD_ENTRY "ZYGOTE_COLD_ENTRY"

typedef int entry_function(int argc, char **argv);

static char self[PATH_MAX];
static char *description; /* an argz of the same */
static size_t description_size;
static void **libraries;
static int nr_libraries;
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

static entry_function *find_entry(const char *name)
{
	void *address = NULL;

	for (int i = 0; !address && i < nr_libraries; i++)
		address = own_function(libraries[i], name);
	return (entry_function *)address;
}

static void describe(const char *text)
{
	if (strchr(text, '\n'))
		template_fail("the path of a library or its directory cannot hold a line feed");
	if (argz_add(&description, &description_size, text))
		template_fail("out of memory");
}

/* A bare name is a file in the template's directory if there is one, or else the linker's. */
static void describe_library(const char *directory, const char *name)
{
	CLEANUP(free_pointer) char *path = NULL;

	if (name[0] != '/' && (strchr(name, '/') || access(name, F_OK) == 0) &&
	    asprintf(&path, "%s/%s", directory, name) < 0)
		template_fail("out of memory");
	describe(path ? path : name);
}

static const char *own_directory(void)
{
	return argz_next(description, description_size, description);
}

static void preload(void)
{
	const char *name = own_directory();

	nr_libraries = 0;
	libraries = calloc(argz_count(description, description_size), sizeof(*libraries));
	if (!libraries)
		template_fail("out of memory");
	while ((name = argz_next(description, description_size, name))) {
		void *library = dlopen(name, RTLD_NOW | RTLD_GLOBAL);

		if (!library)
			template_fail("%s", dlerror());
		libraries[nr_libraries++] = library;
	}

	name = own_directory();
	for (int i = 0; i < nr_libraries; i++) {
		int (*hook)(void) = (int (*)(void))own_function(libraries[i], PRELOAD_HOOK);
		int ret = hook ? hook() : 0;

		name = argz_next(description, description_size, name);
		fflush(NULL);
		if (ret)
			template_fail("%s: " PRELOAD_HOOK "() returned %d", name, ret);
	}
	default_entry = find_entry(DEFAULT_ENTRY);
	/* A failed look-up would show in the job's first dlerror(). */
	dlerror();
}

static void start_cold(const struct template_job *job)
{
	argz_stringify(description, description_size, '\n');
	if (setenv(COLD_TEMPLATE, description, 1) < 0 ||
	    (job->entry ? setenv(COLD_ENTRY, job->entry, 1) : unsetenv(COLD_ENTRY)) < 0)
		template_fail("zygote: out of memory");
	template_exec(self, job->argv);
}

/* Relative paths must mean to the preload what they do in the template. */
static void preload_in_own_directory(void)
{
	int opened = open(".", O_PATH | O_DIRECTORY | O_CLOEXEC);
	CLEANUP(close_fd) int back = fcntl(opened, F_DUPFD_CLOEXEC, TEMPLATE_CONTROL_FD);
	struct stat before, after;
	bool entered;

	if (back < 0)
		back = take_fd(&opened);
	close_fd(&opened);
	entered = back >= 0 && chdir(own_directory()) == 0 && stat(".", &before) == 0;
	preload();
	/* If it has gone elsewhere, that is where it wants its jobs. */
	if (entered && stat(".", &after) == 0 && before.st_dev == after.st_dev &&
	    before.st_ino == after.st_ino && fchdir(back) < 0)
		template_fail("zygote: cannot return to the job's directory: %m");
}

static void resume_cold(const char *text, struct template_job *job)
{
	observe_stop();
	job->entry = template_take_variable(environ, COLD_ENTRY);
	prctl(PR_SET_NAME, program_invocation_short_name);
	if (argz_create_sep(text, '\n', &description, &description_size))
		template_fail("zygote: out of memory");
	preload_in_own_directory();
}

static void serve(int argc, char **argv, struct template_job *job)
{
	struct template_runtime runtime = { .start_cold = start_cold };
	char *directory;

	template_attach();
	if (argc < 4 || readlink("/proc/self/exe", self, sizeof(self) - 1) < 0)
		template_fail("usage: zygote-library warm|cold NAME LIBRARY...");
	runtime.argv0 = program_invocation_name = program_invocation_short_name = argv[0] = argv[2];
	prctl(PR_SET_NAME, runtime.argv0);
	describe(runtime.argv0);
	directory = get_current_dir_name();
	describe(directory ?: ".");
	for (int i = 3; i < argc; i++)
		describe_library(directory ?: ".", argv[i]);
	free(directory);

	if (streq(argv[1], "warm"))
		preload();
	else
		runtime.cold_reason = "as the daemon asked";
	observed_freeze(&runtime, argc, argv, job);
}

int main(int argc, char **argv)
{
	const char *cold = template_take_variable(environ, COLD_TEMPLATE);
	struct template_job job = { .argc = argc, .argv = argv };
	entry_function *entry;

	observe_init(false);
	if (cold)
		resume_cold(cold, &job);
	else
		serve(argc, argv, &job);

	entry = job.entry ? find_entry(job.entry) : default_entry;
	if (!entry) {
		fprintf(stderr, "zygote: template '%s' has no entry '%s'\n", description,
			ESCAPED(job.entry ? job.entry : DEFAULT_ENTRY));
		_exit(EXIT_NO_ENTRY);
	}
	return entry(job.argc, job.argv);
}
