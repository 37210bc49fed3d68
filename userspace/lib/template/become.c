// SPDX-License-Identifier: MIT
/* The public way to be a template. */
#include <zygote/template.h>

#include "lib/template/embryo.h"

static bool started_by_daemon;
static bool has_own_arguments;

/* The first priority that is not the toolchain's, for programs that link libzygote statically. */
__attribute__((constructor(101))) static void attach(int argc, char **argv, char **envp)
{
	started_by_daemon = template_attach_if_started(envp);
	has_own_arguments = argc > 1;
}

static void start_cold(const struct template_job *job)
{
	/* To a wrapper, that link would be its own. */
	const char *self = "/proc/self/exe";

	template_exec((child_wrapper() ? realpath(self, NULL) : NULL) ?: self, job->argv);
}

PUBLIC int zygote_become_template(int *argc, char ***argv)
{
	struct template_runtime runtime = {
		.argv0 = program_invocation_name,
		/* A cold run has one command line, and could not tell these from the job's. */
		.start_cold = has_own_arguments ? NULL : start_cold,
	};
	struct template_job job;

	if (!started_by_daemon)
		return 0;
	started_by_daemon = false;
	template_freeze(&runtime, &job);
	*argc = job.argc;
	*argv = job.argv;
	return 1;
}
