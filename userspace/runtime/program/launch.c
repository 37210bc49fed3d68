// SPDX-License-Identifier: MIT
/*
 * The program runtime: zygote-program warm|cold|interpreter PROGRAM
 *
 * warm: exec PROGRAM with the shim preloaded, unless the shim would not get control.
 * cold: this process is the template, and each job execs PROGRAM.
 * interpreter: likewise, with PROGRAM's path for argv[0], from which it finds its library.
 */
#include <fcntl.h>
#include <limits.h>

#include "lib/template/freeze.h"
#include "lib/template/protocol.h"
#include "runtime/program/elf.h"
#include "runtime/program/path.h"
#include "runtime/program/shim.h"

static void find_shim(char shim[PATH_MAX])
{
	int fd;

	if (path_beside_self(shim, SHIM_FILE) < 0)
		template_fail("cannot read /proc/self/exe: %m");
	fd = open(shim, O_RDONLY | O_CLOEXEC);
	if (fd < 0)
		template_fail("cannot open %s: %m", shim);
	/* LD_PRELOAD has no way to quote its separators. */
	if (!strpbrk(shim, " :$"))
		return;
	if (dup2(fd, SHIM_FD) < 0)
		template_fail("cannot open %s: %m", shim);
	memcpy(shim, SHIM_FD_PATH, sizeof(SHIM_FD_PATH));
}

static _Noreturn void exec_with_shim(const char *path, char *name)
{
	const char *others = getenv("LD_PRELOAD");
	char shim[PATH_MAX], *preload;

	find_shim(shim);
	if (asprintf(&preload, "%s%s%s", shim, others ? ":" : "", others ? others : "") < 0 ||
	    setenv("LD_PRELOAD", preload, 1) < 0)
		template_fail("out of memory");
	execv(path, (char *[]){ name, NULL });
	template_fail("cannot run %s: %m", path);
}

static char program[PATH_MAX];

static void exec_program(const struct template_job *job)
{
	template_exec(program, job->argv);
}

static void exec_interpreter(const struct template_job *job)
{
	job->argv[0] = program;
	exec_program(job);
}

int main(int argc, char **argv)
{
	struct template_runtime runtime = { .cold_reason = "as the daemon asked" };
	struct template_job job;

	if (argc != 3)
		template_fail("usage: zygote-program warm|cold|interpreter PROGRAM");
	find_program(program, argv[2]);
	template_vet_begin();
	template_vet_program(program);
	if (streq(argv[1], "warm"))
		runtime.cold_reason = elf_why_not_preloadable(program);
	if (!runtime.cold_reason)
		exec_with_shim(program, argv[2]);

	runtime.argv0 = argv[2];
	runtime.start_cold = streq(argv[1], "interpreter") ? exec_interpreter : exec_program;
	template_attach();
	template_freeze(&runtime, &job);
}
