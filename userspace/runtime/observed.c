// SPDX-License-Identifier: MIT
/* Freezing a preload that was observed. */
#include "runtime/observe.h"

static bool differs(const struct template_job *job, struct template_reason *reason)
{
	return observe_differs(reason);
}

void observed_freeze(struct template_runtime *runtime, int argc, char **argv,
		     struct template_job *job)
{
	observe_stop();
	made_protect();
	captured_find(argc, argv);
	runtime->after_fork = captured_warm;
	runtime->differs = differs;
	template_freeze(runtime, job);
	captured_adopt(job);
}
