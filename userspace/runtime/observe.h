/* SPDX-License-Identifier: MIT */
/* Finding out what a preload in C depends on, for the program and library runtimes. */
#ifndef ZYGOTE_RUNTIME_OBSERVE_H
#define ZYGOTE_RUNTIME_OBSERVE_H

#include "lib/template/freeze.h"

/* observe.c. It observes from the first instruction, until observe_stop(). */

/* As early as can be. With @cold_in_job_directory, relative paths tie jobs to this one. */
void observe_init(bool cold_in_job_directory);
void observe_stop(void);
/* For a child template's preload. */
void observe_resume(void);
bool observe_differs(struct template_reason *reason);

/* made.c: files that the preload made. Paths are absolute. */

void made_note(const char *path, bool temporary);
/* Whether @path is one of them, or inside one. */
bool made_by_preload(const char *path);
/* After the preload: keep its exit handlers from removing the temporary ones. */
void made_protect(void);
void made_resume(void);

/* captured.c: static variables in which constructors kept their arguments */

/* After each preload, with what main() got, and the environment that the preload began with. */
void captured_find(int argc, char **argv, char **envp);
/* In an embryo. */
void captured_warm(void);
void captured_adopt(const struct template_job *job);

/* End the preload and template_freeze(), with all of the above in its place. */
void observed_freeze(struct template_runtime *runtime, int argc, char **argv,
		     struct template_job *job);

#endif
