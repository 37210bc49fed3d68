// SPDX-License-Identifier: MIT
/* zygote start --learn: run a script once, to see what it imports. */
#include <argz.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/wait.h>

#include "cli/cli.h"
#include "lib/client/error.h"
#include "lib/client/files.h"
#include "lib/text.h"

#define LEARNER "../libexec/zygote/zygote-python"
#define MAX_LEARNED_BYTES (1 << 20)
/* Out of the way of the numbers that the script's own files get. */
#define FIRST_LIST_FD 10

static int run_learner(const struct learning *learning, int list, int *status)
{
	char program[PATH_MAX], out[32];
	const char *head[] = { program, "--learn", out, learning->python, learning->script };
	CLEANUP(free_pointer) char **argv = NULL;
	size_t nr_args = 0;
	pid_t pid;
	int ret;

	ret = find_sibling(program, LEARNER);
	if (ret < 0)
		return ret;
	snprintf(out, sizeof(out), "/dev/fd/%d", list);
	while (learning->args[nr_args])
		nr_args++;
	argv = calloc(ARRAY_SIZE(head) + nr_args + 1, sizeof(*argv));
	if (!argv)
		return fail_memory();
	memcpy(mempcpy(argv, head, sizeof(head)), learning->args, nr_args * sizeof(*argv));

	/* If it came ignored, the status would be lost. */
	signal(SIGCHLD, SIG_DFL);
	ret = -posix_spawn(&pid, program, NULL, NULL, argv, environ);
	if (!ret)
		ret = or_errno(TEMP_FAILURE_RETRY(waitpid(pid, status, 0)));
	return ret < 0 ? fail(ret, "cannot run %s: %s", ESCAPED(program), strerror(-ret)) : 0;
}

static int check_status(const char *script, int status)
{
	if (!status)
		return 0;
	return fail(-ECANCELED, "no template is added: '%s' %s", ESCAPED(script), ENDING(status));
}

static int read_modules(struct learning *learning, int list)
{
	CLEANUP(free_pointer) char *text = malloc(MAX_LEARNED_BYTES + 1);
	ssize_t size;

	if (!text)
		return fail_memory();
	size = pread(list, text, MAX_LEARNED_BYTES + 1, 0);
	if (size < 0)
		return fail(-errno, "cannot read the list of modules: %m");
	if (size > MAX_LEARNED_BYTES)
		return fail(-E2BIG, "the list of modules is over 1 MiB");
	text[size] = '\0';
	if (argz_create_sep(text_trim(text), '\n', &learning->modules, &learning->modules_size))
		return fail_memory();
	learning->nr_modules = argz_count(learning->modules, learning->modules_size);
	return 0;
}

int learn(struct learning *learning)
{
	CLEANUP(close_fd) int memory = private_fd(memfd_create("modules", MFD_CLOEXEC));
	CLEANUP(close_fd) int list = -1;
	int status = 0, ret;

	list = memory < 0 ? memory : or_errno(fcntl(memory, F_DUPFD, FIRST_LIST_FD));
	if (list < 0)
		return fail(list, "cannot make a file for the list of modules: %s",
			    strerror(-list));
	ret = run_learner(learning, list, &status);
	if (!ret)
		ret = check_status(learning->script, status);
	return ret < 0 ? ret : read_modules(learning, list);
}
