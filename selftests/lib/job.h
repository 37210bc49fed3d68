/* SPDX-License-Identifier: MIT */
/* Running jobs, above all the entries of lib/jobs/probe.c. */
#ifndef SELFTESTS_JOB_H
#define SELFTESTS_JOB_H

#include <stdbool.h>
#include <zygote/client.h>

#define PROBE_TEMPLATE "[template probe]\nlibrary = files/probe.so\n"

/* Strings, ended by NULL. */
#define LIST(...) ((const char *[]){ __VA_ARGS__, NULL })

/* @entry and @args may be NULL. */
struct zygote_command *command_new(const char *template, const char *entry, const char **args);
/* @options are those of zygote_command_set() and their values, alternating. */
struct zygote_command *command_with(struct zygote_command *command, const char **options);
/* A job of the "probe" template that exits with @code. */
struct zygote_command *command_exit(int code);
/* One that stops itself as soon as it runs, so that it can be looked at. */
struct zygote_command *command_park(void);

/* A job that has started or failed. */
struct zygote_job *job_try(struct zygote_client *client, struct zygote_command *command);
struct zygote_job *job_start(struct zygote_client *client, struct zygote_command *command,
			     unsigned int flags);
/* The wait status. */
int job_finish(struct zygote_job *job);
int job_run(struct zygote_client *client, struct zygote_command *command);
/* Wait until @pid has stopped, and return it. */
pid_t await_parked(pid_t pid);
pid_t job_park(struct zygote_client *client, struct zygote_command *command);
/* Let a job that was parked run to its end, and return the wait status. */
int job_resume(struct zygote_job *job);

struct captured {
	struct zygote_job *job;
	int status;
	char *output; /* of descriptors 1 and 2 */
	size_t size;
};

struct captured job_capture(struct zygote_client *client, struct zygote_command *command);

#endif
