// SPDX-License-Identifier: MIT
/* Freezing a preload that was observed. */
#include "runtime/observe.h"

static int main_argc;
static char **main_argv;
static void (*runtimes_preload_more)(const struct template_job *job);

static bool differs(const struct template_job *job, struct template_reason *reason)
{
	return observe_differs(reason);
}

static void end_preload(char **envp)
{
	observe_stop();
	made_protect();
	captured_find(main_argc, main_argv, envp);
}

static void preload_more(const struct template_job *job)
{
	observe_resume();
	runtimes_preload_more(job);
	end_preload(job->argv + job->argc + 1);
}

void observed_freeze(struct template_runtime *runtime, int argc, char **argv,
		     struct template_job *job)
{
	main_argc = argc;
	main_argv = argv;
	end_preload(argv + argc + 1);
	runtimes_preload_more = runtime->preload_more;
	runtime->preload_more = runtimes_preload_more ? preload_more : NULL;
	runtime->after_fork = captured_warm;
	runtime->differs = differs;
	template_freeze(runtime, job);
	captured_adopt(job);
}
