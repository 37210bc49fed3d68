// SPDX-License-Identifier: MIT
/* Preloaded into an unmodified program, to freeze it after its constructors and before main(). */
#include "runtime/program/shim.h"

#include <dlfcn.h>
#include <sys/auxv.h>

#include "runtime/observe.h"

#define PRELOAD_PREFIX "LD_PRELOAD="

typedef int main_function(int argc, char **argv, char **envp);
typedef int start_function(main_function *entry, int argc, char **argv, void *init, void *fini,
			   void *rtld_fini, void *stack_end);

start_function __libc_start_main; /* NOLINT(bugprone-reserved-identifier) */

static main_function *program_main;

/* What a constructor starts must not get the shim. */
static void leave_ld_preload(char **envp)
{
	for (char **variable = envp; *variable; variable++) {
		char *list, *others;

		if (!starts_with(*variable, PRELOAD_PREFIX))
			continue;
		list = *variable + strlen(PRELOAD_PREFIX);
		if (starts_with(list, SHIM_FD_PATH))
			close(SHIM_FD);
		others = strchr(list, ':');
		if (others)
			memmove(list, others + 1, strlen(others + 1) + 1);
		else
			template_take_variable(envp, "LD_PRELOAD");
		return;
	}
}

/* The shim is linked with -z initfirst, so this runs before every other constructor. */
__attribute__((constructor)) static void attach(int argc, char **argv, char **envp)
{
	observe_init(true);
	leave_ld_preload(envp);
	template_attach();
}

static void start_cold(const struct template_job *job)
{
	template_exec((const char *)getauxval(AT_EXECFN), job->argv);
}

__attribute__((noinline)) static const struct template_job *freeze(int argc, char **argv)
{
	static struct template_runtime runtime = { .start_cold = start_cold };
	static struct template_job job;

	runtime.argv0 = argv[0];
	observed_freeze(&runtime, argc, argv, &job);
	return &job;
}

/* With nothing on its stack, this ends in a jump: main() finds libc's frame below its own. */
static int frozen_main(int argc, char **argv, char **envp)
{
	const struct template_job *job = freeze(argc, argv);

	return program_main(job->argc, job->argv, environ);
}

/* NOLINTNEXTLINE(bugprone-reserved-identifier) */
PUBLIC int __libc_start_main(main_function *entry, int argc, char **argv, void *init, void *fini,
			     void *rtld_fini, void *stack_end)
{
	start_function *start = (start_function *)dlsym(RTLD_NEXT, "__libc_start_main");

	if (!start)
		template_fail("%s", dlerror());
	program_main = entry;
	return start(frozen_main, argc, argv, init, fini, rtld_fini, stack_end);
}
