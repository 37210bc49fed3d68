// SPDX-License-Identifier: MIT
#include "daemon/cold_cause.h"

#include <fnmatch.h>

#include "lib/util.h"

const char *const cold_cause_names[NR_COLD_CAUSES] = {
	[COLD_OTHER] = "other",		[COLD_WRAPPER] = "wrapper",
	[COLD_STALE] = "stale",		[COLD_PROGRAM] = "program",
	[COLD_PRELOAD] = "preload",	[COLD_ENVIRONMENT] = "environment",
	[COLD_PROCESS] = "process",	[COLD_DESCRIPTORS] = "descriptors",
	[COLD_ARGUMENTS] = "arguments", [COLD_MODULES] = "modules",
};

/* The first that matches counts. A runtime that gets a new reason needs a row that takes it. */
static const struct {
	const char *pattern;
	enum cold_cause cause;
} wordings[] = {
	{ "it runs under a wrapper", COLD_WRAPPER },
	{ "as the daemon asked", COLD_WRAPPER },
	{ "* has changed", COLD_STALE },
	{ "a file changes during each preload*", COLD_STALE },
	{ "the program *", COLD_PROGRAM },
	{ "the stack limit *", COLD_PROCESS },
	{ "the preload uses *", COLD_PROCESS },
	{ "the working directory *", COLD_PROCESS },
	{ "the job has a descriptor *", COLD_DESCRIPTORS },
	{ "standard input *", COLD_DESCRIPTORS },
	{ "* terminal", COLD_DESCRIPTORS },
	{ "the preload *", COLD_PRELOAD },
	{ "a constructor *", COLD_PRELOAD },
	{ "the interpreter's option *", COLD_ARGUMENTS },
	{ "the option *", COLD_ARGUMENTS },
	{ "the prompt *", COLD_ARGUMENTS },
	{ "the command *", COLD_ARGUMENTS },
	{ "* has its own module *", COLD_MODULES },
	{ "the user's site-packages *", COLD_MODULES },
	{ "PYTHONPATH is relative*", COLD_MODULES },
	{ "* is set for the *", COLD_ENVIRONMENT },
	{ "* differs*", COLD_ENVIRONMENT },
	{ "* acts at the interpreter's *", COLD_ENVIRONMENT },
	{ "PYTHONCOERCECLOCALE *", COLD_ENVIRONMENT },
	{ "the locale *", COLD_ENVIRONMENT },
};

enum cold_cause cold_cause_of(const char *reason)
{
	for (size_t i = 0; i < ARRAY_SIZE(wordings); i++)
		if (fnmatch(wordings[i].pattern, reason, 0) == 0)
			return wordings[i].cause;
	return COLD_OTHER;
}
