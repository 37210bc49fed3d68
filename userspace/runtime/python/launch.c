// SPDX-License-Identifier: MIT
/*
 * The python runtime's launcher. It has the user's interpreter run boot.py:
 *
 *   zygote-python PYTHON [preload=NAME | preload-list=PATH | prepare=PATH]...
 *   zygote-python --exec PYTHON [the same]... -- [ARG...]
 *   zygote-python --learn OUT PYTHON SCRIPT [ARG...]
 */
#include <sys/mman.h>

#include "lib/template/freeze.h"
#include "runtime/program/path.h"
#include "runtime/python/places.h"

#define BOOT_FILE "python/boot.py"
#define GIVEN_FD 62

static void find_boot(char boot[PATH_MAX])
{
	if (path_beside_self(boot, BOOT_FILE) < 0)
		template_fail("cannot read /proc/self/exe: %m");
}

/* For _zygote/wrapper.py, in case the interpreter is a script that changes the environment. */
static void leave_environment(void)
{
	CLEANUP(close_fd) int fd = memfd_create("zygote-environment", MFD_CLOEXEC);

	for (char **variable = environ; fd >= 0 && *variable; variable++)
		if (dprintf(fd, "%s%c", *variable, '\0') < 0)
			template_fail("cannot save the environment: %m");
	if (fd < 0 || lseek(fd, 0, SEEK_SET) < 0 || dup2(fd, GIVEN_FD) < 0)
		template_fail("cannot save the environment: %m");
}

int main(int argc, char **argv)
{
	bool learn = argc > 1 && streq(argv[1], "--learn");
	bool exec = argc > 1 && streq(argv[1], "--exec");
	int python_at = learn ? 3 : 1 + exec;
	char python[PATH_MAX], boot[PATH_MAX], **command;

	if (argc < python_at + 1 + learn)
		template_fail("usage: zygote-python PYTHON [KEY=VALUE...]\n"
			      "       zygote-python --exec PYTHON [KEY=VALUE...] -- [ARG...]\n"
			      "       zygote-python --learn OUT PYTHON SCRIPT [ARG...]");
	find_program(python, argv[python_at]);
	find_boot(boot);
	if (!learn && !exec) {
		template_vet_begin();
		places_vet(python);
		leave_environment();
	}

	command = calloc(argc + 4, sizeof(*command));
	if (!command)
		template_fail("out of memory");
	command[0] = python;
	command[1] = boot;
	command[2] = learn ? "learn" : exec ? "exec" : "serve";
	command[3] = learn ? argv[2] : python;
	memcpy(command + 4, argv + python_at + 1, (argc - python_at) * sizeof(*argv));
	execv(python, command);
	template_fail("cannot run %s: %m", python);
}
