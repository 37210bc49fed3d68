/* SPDX-License-Identifier: MIT */
/* The template side as the runtimes use it. */
#ifndef ZYGOTE_TEMPLATE_FREEZE_H
#define ZYGOTE_TEMPLATE_FREEZE_H

#include "lib/util.h"

struct template_runtime {
	const char *argv0;	 /* for a job without a name */
	const char *cold_reason; /* if every job will exec */
	/* In each copy, once fork() has returned there; as a rule while it is still an embryo. */
	void (*after_fork)(void);
};

struct template_job {
	int argc;
	char **argv;
	const char *entry; /* or NULL */
};

/*
 * If @envp says that the daemon started this process, take that out of it, and template_attach().
 * It takes the array so that it works in a constructor that runs before libc's.
 */
bool template_attach_if_started(char **envp);
/* Call this before any other code can have called pthread_atfork(). */
void template_attach(void);

/* Return in each child, with @job filled in and the job's environment in place. */
void template_freeze(const struct template_runtime *runtime, struct template_job *job);

/* In a child: start @path cold. If that fails, end as a shell would. */
_Noreturn void template_exec(const char *path, char **argv);

/* Tell the daemon why this process cannot be a template. Safe inside fork(). */
_Noreturn void template_fail(const char *format, ...) PRINTF(1, 2);

/* Take the variable @name out of @envp, and return its value or NULL. */
char *template_take_variable(char **envp, const char *name);

#endif
