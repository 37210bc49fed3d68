// SPDX-License-Identifier: MIT
/*
 * The library runtime:
 *
 *	zygote-library warm|cold NAME LIBRARY...
 *	zygote-library exec ENTRY COUNT LIBRARY... [ARG...]
 *
 * It opens the libraries with every symbol bound and runs their preload hooks. A job calls one of
 * their functions. For a cold start it execs itself with the job's argv, and the rest in variables
 * that the job does not see.
 */
#include <argz.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <sys/prctl.h>
#include <sys/stat.h>

#include "lib/template/protocol.h"
#include "lib/text.h"
#include "runtime/library/image.h"
#include "runtime/library/libraries.h"
#include "runtime/observe.h"

/* A line each: the directory; then for a template and each child of it, "[NAME" and libraries. */
#define COLD_TEMPLATE "ZYGOTE_COLD_TEMPLATE"
#define COLD_ENTRY "ZYGOTE_COLD_ENTRY"
/* A wrapper starts this program under its own name. */
#define COLD_NAME "ZYGOTE_COLD_NAME"
#define NAME_MARK '['

static char self[PATH_MAX];
static char *description; /* an argz of the same */
static size_t description_size;
static struct template_runtime runtime;

PRINTF(1, 2) static void describe(const char *format, ...)
{
	CLEANUP(free_pointer) char *text = NULL;
	va_list args;
	int length;

	va_start(args, format);
	length = vasprintf(&text, format, args);
	va_end(args);
	if (length < 0 || argz_add(&description, &description_size, text))
		template_fail("out of memory");
	if (strchr(text, '\n'))
		template_fail("the path of a library or its directory cannot hold a line feed");
}

static void describe_directory(void)
{
	CLEANUP(free_pointer) char *directory = get_current_dir_name();

	describe("%s", directory ?: ".");
}

/* A bare name is a file in the template's directory if there is one, or else the linker's. */
static void describe_library(const char *name)
{
	if (name[0] != '/' && (strchr(name, '/') || name[0] == NAME_MARK || !access(name, F_OK)))
		describe("%s/%s", description, name);
	else
		describe("%s", name);
}

/* @mark is where a template's lines begin. Returns where the next one's do. */
static const char *preload(const char *mark)
{
	const char *first = mark + strlen(mark) + 1, *end = first;

	while (end < description + description_size && *end != NAME_MARK)
		end += strlen(end) + 1;
	libraries_preload(first, end - first);
	return end;
}

static void add_template(char *name, char *const *libraries, int count)
{
	size_t mark = description_size;

	runtime.argv0 = program_invocation_name = program_invocation_short_name = name;
	prctl(PR_SET_NAME, name);
	describe("%c%s", NAME_MARK, name);
	for (int i = 0; i < count; i++) {
		size_t at = description_size;

		describe_library(libraries[i]);
		template_vet_library(description + at);
	}
	if (!runtime.cold_reason)
		preload(description + mark);
}

static void preload_more(const struct template_job *job)
{
	add_template(job->argv[1], job->argv + 2, job->argc - 2);
}

static void start_cold(const struct template_job *job)
{
	argz_stringify(description, description_size, '\n');
	if (setenv(COLD_TEMPLATE, description, 1) < 0 || setenv(COLD_NAME, job->argv[0], 1) < 0 ||
	    (job->entry ? setenv(COLD_ENTRY, job->entry, 1) : unsetenv(COLD_ENTRY)) < 0)
		template_fail("zygote: out of memory");
	template_exec(self, job->argv);
}

/* Relative paths must mean to the preload what they do in the template. */
static void preload_in_own_directory(void)
{
	int opened = open(".", O_PATH | O_DIRECTORY | O_CLOEXEC);
	CLEANUP(close_fd) int back = fcntl(opened, F_DUPFD_CLOEXEC, TEMPLATE_CONTROL_FD);
	const char *mark = description + strlen(description) + 1;
	struct stat before, after;
	bool entered;

	if (back < 0)
		back = take_fd(&opened);
	close_fd(&opened);
	entered = back >= 0 && chdir(description) == 0 && stat(".", &before) == 0;
	for (; mark < description + description_size; mark = preload(mark))
		runtime.argv0 = mark + 1;
	/* If it has gone elsewhere, that is where it wants its jobs. */
	if (entered && stat(".", &after) == 0 && before.st_dev == after.st_dev &&
	    before.st_ino == after.st_ino && fchdir(back) < 0)
		template_fail("zygote: cannot return to the job's directory: %m");
}

static void resume_cold(const char *text, struct template_job *job)
{
	char *name = template_take_variable(environ, COLD_NAME);

	observe_stop();
	job->entry = template_take_variable(environ, COLD_ENTRY);
	program_invocation_name = job->argv[0] = name ?: job->argv[0];
	program_invocation_short_name = basename(program_invocation_name);
	prctl(PR_SET_NAME, program_invocation_short_name);
	if (argz_create_sep(text, '\n', &description, &description_size))
		template_fail("zygote: out of memory");
	preload_in_own_directory();
}

/* The last library's place in @job's argv becomes its argv[0]. */
static void be_tool(struct template_job *job)
{
	char **argv = job->argv;
	int64_t count;

	observe_stop();
	if (parse_int(argv[3], 10, 1, job->argc - 4, &count) < 0)
		template_fail("usage: zygote-library exec ENTRY COUNT LIBRARY... [ARG...]");
	job->entry = *argv[2] ? argv[2] : NULL;
	job->argv += 3 + count;
	job->argc -= 3 + (int)count;
	describe_directory();
	add_template(basename(argv[4]), argv + 4, (int)count);
	job->argv[0] = program_invocation_name;
}

static void serve(struct template_job *job)
{
	char **argv = job->argv;

	template_attach();
	if (job->argc < 4 || readlink("/proc/self/exe", self, sizeof(self) - 1) < 0)
		template_fail("usage: zygote-library warm|cold NAME LIBRARY...");
	runtime.start_cold = start_cold;
	runtime.make_image = image_make;
	runtime.preload_more = preload_more;
	runtime.cold_reason = streq(argv[1], "warm") ? NULL : "as the daemon asked";
	argv[0] = argv[2];
	describe_directory();
	add_template(argv[2], argv + 3, job->argc - 3);
	observed_freeze(&runtime, job->argc, argv, job);
}

int main(int argc, char **argv)
{
	const char *cold = template_take_variable(environ, COLD_TEMPLATE);
	struct template_job job = { .argc = argc, .argv = argv };
	entry_function *entry;

	observe_init(false);
	if (cold)
		resume_cold(cold, &job);
	else if (argc > 4 && streq(argv[1], "exec"))
		be_tool(&job);
	else
		serve(&job);

	entry = libraries_find_entry(job.entry);
	if (!entry) {
		fprintf(stderr, "zygote: template '%s' has no entry '%s'\n", ESCAPED(runtime.argv0),
			ESCAPED(job.entry ? job.entry : DEFAULT_ENTRY));
		_exit(EXIT_NOT_FOUND);
	}
	return entry(job.argc, job.argv);
}
