/* SPDX-License-Identifier: MIT */
/* The template side as the runtimes use it. */
#ifndef ZYGOTE_TEMPLATE_FREEZE_H
#define ZYGOTE_TEMPLATE_FREEZE_H

#include "lib/util.h"

struct template_job {
	int argc;
	char **argv;
	const char *entry;    /* or NULL */
	uint64_t sig_ignored; /* bit N-1: the caller ignores signal N */
};

struct template_reason {
	char text[252];
};

/* Fill in @reason, and return true. Every user may come to read it: leave values out. */
bool template_because(struct template_reason *reason, const char *format, ...) PRINTF(2, 3);

struct template_runtime {
	const char *argv0;	 /* for a job without a name */
	const char *cold_reason; /* if every job is to start cold */
	bool own_locale;	 /* the runtime itself sees to a job whose locale differs */

	/* In the frozen template, for heap-image. */
	void (*make_image)(void);
	/* In each copy, once fork() has returned there; as a rule while it is still an embryo. */
	void (*after_fork)(void);
	/* In the child, with the job's environment: whether it could tell that it started warm. */
	bool (*differs)(const struct template_job *job, struct template_reason *reason);
	/*
	 * In a child that is to be a child template, and is frozen again when this returns. Its
	 * arguments are that one's name and then what it is to preload.
	 */
	void (*preload_more)(const struct template_job *job);
	/* In the child: template_exec() the real program. Without this, such a job is refused. */
	void (*start_cold)(const struct template_job *job);
};

/*
 * If @envp says that the daemon started this process, take that out of it, and template_attach().
 * It takes the array so that it works in a constructor that runs before libc's.
 */
bool template_attach_if_started(char **envp);
/* Call this before any other code can have called pthread_atfork(). */
void template_attach(void);

/*
 * During a preload, from any thread; later these do nothing. A job whose value for a tracked
 * variable (a name, or a prefix and '*') differs starts cold. A change to a tracked file, or to
 * the entries of a tracked directory, replaces the template. Mapped files need no call.
 */
void template_track_variable(const char *pattern);
void template_track_file(const char *path);
void template_track_directory(const char *path);

/*
 * Before the freeze of a template that has or can regain root, these end the process if another
 * user could have written the code. Otherwise they do nothing.
 */
void template_vet_begin(void); /* for a launcher; template_attach() includes it */
bool template_vets(void);
void template_vet_file(const char *path); /* or a directory that is searched */
void template_vet_word(const char *word); /* if it names a regular file */
/* These two, with the libraries that they need. */
void template_vet_program(const char *path);
void template_vet_library(const char *name);
/* Call @vet for each entry of a search path, which may be NULL. An empty entry means ".". */
void template_vet_list(const char *list, const char *separators, void (*vet)(const char *path));
/* Whether template_vet_file() would pass it. */
bool template_trusts(const char *path);

enum template_trait {
	TEMPLATE_TRAIT_UMASK,
	TEMPLATE_TRAIT_DIRECTORY,
	TEMPLATE_TRAIT_NICE,
	TEMPLATE_TRAIT_AFFINITY,
	TEMPLATE_TRAIT_LIMIT, /* plus an RLIMIT_* */
};

/* During the preload: a job with another value starts cold. One that it changes needs no call. */
void template_track_trait(unsigned int trait);
/* During the preload: it has done something that no copy can have. The first reason counts. */
void template_never_warm(const char *format, ...) PRINTF(1, 2);

/* Private memory that costs a fork nothing until it is touched. */
void *template_reserve(size_t size);

/* stdio's, and the standard ones of C++. */
void template_flush_streams(void);

/* Return in each child that is to run warm, with @job and the job's environment in place. */
void template_freeze(const struct template_runtime *runtime, struct template_job *job);

/* After the freeze: whether the engine reports an exit before the memory is freed. */
bool template_has_late_teardown(void);

/* For a runtime that ends its jobs before the destructors: let embryos learn from this one. */
void template_job_ends(void);

/* In a child: start @path cold, under the job's wrapper if it has one. If that fails, end as a
 * shell would. */
_Noreturn void template_exec(const char *path, char **argv);

/* Tell the daemon why this process cannot be a template. Safe inside fork(). */
_Noreturn void template_fail(const char *format, ...) PRINTF(1, 2);

/* Take the variable @name out of @envp, and return its value or NULL. */
char *template_take_variable(char **envp, const char *name);

#endif
