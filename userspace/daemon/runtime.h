/* SPDX-License-Identifier: MIT */
/* Starting the process that becomes a template, for each runtime. */
#ifndef ZYGOTED_RUNTIME_H
#define ZYGOTED_RUNTIME_H

#include "daemon/template_config.h"
#include "lib/abi.h"

struct launch {
	const struct template_config *config;
	const struct abi *abi;
	bool cold;
};

struct runtime {
	const char *name; /* and the key that chooses it */
	bool starts_cold; /* it has a form that preloads nothing, and execs for each job */
	/* Its command line, and what it adds to the environment. */
	void (*describe)(const struct launch *launch, struct strings *argv, struct strings *env);
};

/* Ended by a NULL name. */
extern const struct runtime runtimes[];

/* Find the runtimes' files, and raise the daemon's limit on descriptors but not the templates'. */
void runtime_init(void);

/* The part of the daemon's environment that a template from the configuration gets. */
int runtime_inherit_env(struct template_config *config);
/* Cut the environment that `zygote start` sent down to the same part. True if there was more. */
bool runtime_filter_env(struct template_config *config);
/* Of the code that @config names, as that is now. Not for a dropped one. */
const struct abi *runtime_find_abi(const struct template_config *config);

/*
 * Start the process, leading its own session, and return its pid. Whatever goes wrong from then
 * on, it prints to @output and exits.
 */
pid_t runtime_launch(struct launch *launch, int control, int output);
/* Likewise one of our own programs, with the daemon's log and with @fds from 3 up. */
pid_t runtime_launch_own(const char *file, const int *fds, size_t nr_fds);

/* The path of the libzygote that belongs to this daemon. */
const struct strings *runtime_library(void);
/* And of process 1 of a job's pid namespace. */
const struct strings *runtime_init_program(void);

#endif
