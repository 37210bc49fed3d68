// SPDX-License-Identifier: MIT
/* Refusing code that another user could have written, in a process that has or can regain root. */
#include <fcntl.h>
#include <link.h>
#include <spawn.h>
#include <sys/auxv.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include "lib/template/embryo.h"
#include "lib/template/maps.h"

static struct trust trust;
static bool active;

void vet_begin(const struct template_setup *head)
{
	trust = head->trust;
	active = head->flags & TEMPLATE_VET;
}

static void begin_from(const struct setup *setup)
{
	vet_begin(&setup->head);
}

void template_vet_begin(void)
{
	setup_peek(begin_from);
}

bool template_vets(void)
{
	return active;
}

bool template_trusts(const char *path)
{
	struct distrust why;

	return !active || trust_check(&trust, path, &why);
}

void template_vet_file(const char *path)
{
	struct distrust why;

	if (active && !trust_check(&trust, path, &why))
		template_fail("a template with root's rights refuses %.256s: %s, or give root up "
			      "with 'user' and 'preload-user'",
			      path, why.text);
}

void template_vet_list(const char *list, const char *separators, void (*vet)(const char *path))
{
	char path[PATH_MAX];

	for (size_t length; list && *list; list += length + 1) {
		length = strcspn(list, separators);
		snprintf(path, sizeof(path), "%.*s", (int)length, list);
		vet(length ? path : ".");
		if (!list[length])
			return;
		if (!list[length + 1])
			vet(".");
	}
}

void template_vet_word(const char *word)
{
	struct stat status;

	if (active && stat(word, &status) == 0 && S_ISREG(status.st_mode))
		template_vet_file(word);
}

static int find_linker(struct dl_phdr_info *object, size_t size, void *linker)
{
	if (object->dlpi_addr && object->dlpi_addr == getauxval(AT_BASE))
		*(const char **)linker = object->dlpi_name;
	return 0;
}

/* "\tNAME => PATH (0xADDRESS)", or with only one of the two. */
static void vet_listed(char *line)
{
	char *address = strrchr(line, '('), *arrow = strstr(line, " => ");

	if (*line != '\t' || !address || address - line < 2)
		return;
	address[-1] = '\0';
	if (arrow) {
		*arrow = '\0';
		template_vet_file(arrow + strlen(" => "));
	}
	if (strchr(line, '/'))
		template_vet_file(line + 1);
}

/* With --list, the linker would list nothing if one library is not on its search path. */
static char **tracing_environment(void)
{
	size_t count = 0;
	char **env;

	while (environ && environ[count])
		count++;
	env = calloc(count + 2, sizeof(*env));
	if (!env)
		template_fail("out of memory");
	env[0] = "LD_TRACE_LOADED_OBJECTS=1";
	while (count--)
		env[count + 1] = environ[count];
	return env;
}

static pid_t start_linker(char **argv, int output)
{
	CLEANUP(free_pointer) char **env = tracing_environment();
	posix_spawn_file_actions_t actions;
	pid_t pid = 0;
	int error = posix_spawn_file_actions_init(&actions);

	error = error ?: posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO);
	error = error ?: posix_spawn_file_actions_adddup2(&actions, output, STDERR_FILENO);
	error = error ?: posix_spawn(&pid, argv[0], &actions, NULL, argv, env);
	if (error)
		template_fail("cannot run %s: %s", argv[0], strerror(error));
	posix_spawn_file_actions_destroy(&actions);
	return pid;
}

/* The dynamic linker lists what it would load, and runs none of it. */
static void vet_dependencies(const char *object, const char *bare_name)
{
	char *argv[] = { NULL, "--preload", (char *)(bare_name ?: ""), (char *)object, NULL };
	CLEANUP(close_file) FILE *list = NULL;
	CLEANUP(free_pointer) char *line = NULL;
	size_t capacity = 0;
	int ends[2];
	pid_t pid;

	dl_iterate_phdr(find_linker, &argv[0]);
	if (!argv[0])
		return;
	if (pipe2(ends, O_CLOEXEC) < 0 || !(list = fdopen(ends[0], "r")))
		template_fail("cannot list the libraries of %s: %m", bare_name ?: object);
	pid = start_linker(argv, ends[1]);
	close(ends[1]);
	while (getline(&line, &capacity, list) > 0)
		vet_listed(line);
	TEMP_FAILURE_RETRY(waitpid(pid, NULL, 0));
}

void template_vet_library(const char *name)
{
	char own[PATH_MAX] = "";

	if (!active)
		return;
	if (strchr(name, '/')) {
		template_vet_file(name);
		vet_dependencies(name, NULL);
	} else if (readlink("/proc/self/exe", own, sizeof(own) - 1) > 0) {
		vet_dependencies(own, name);
	}
}

static void vet_executable(const char *path)
{
	char real[PATH_MAX];

	template_vet_file(path);
	/* $ORIGIN is where a program really is. */
	if (realpath(path, real))
		vet_dependencies(real, NULL);
}

void template_vet_program(const char *path)
{
	CLEANUP(close_fd) int fd = active ? open(path, O_RDONLY | O_CLOEXEC) : -1;
	char head[256] = "", *interpreter = head + 2;

	if (!active)
		return;
	if (read(fd, head, sizeof(head) - 1) < 2 || !starts_with(head, "#!"))
		return vet_executable(path);
	template_vet_file(path);
	interpreter += strspn(interpreter, " \t");
	interpreter[strcspn(interpreter, " \t\n")] = '\0';
	vet_executable(interpreter);
}

static int vet_object(struct dl_phdr_info *object, size_t size, void *unused)
{
	if (strchr(object->dlpi_name, '/'))
		template_vet_word(object->dlpi_name);
	return 0;
}

static void vet_mapping(const struct mapping *mapping, void *unused)
{
	if (mapping->executable && mapping->has_file && mapping->name[0] == '/')
		template_vet_word(mapping->name);
}

static void vet_loaded(void)
{
	if (!active)
		return;
	dl_iterate_phdr(vet_object, NULL);
	maps_survey(vet_mapping, NULL);
}

void vet_end(const struct setup *setup)
{
	const char *word;

	vet_loaded();
	for_each_option(word, setup, TEMPLATE_OPTION_CODE)
		template_vet_word(word);
	active = false;
}
