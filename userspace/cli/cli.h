/* SPDX-License-Identifier: MIT */
/* What the commands of `zygote` share. A new one defines a cli_command and joins main.c's table. */
#ifndef ZYGOTE_CLI_H
#define ZYGOTE_CLI_H

#include <limits.h>

#include <zygote/client.h>

#include "lib/util.h"

/* A command's own option. A list of them ends with a row without a name. */
struct cli_option {
	const char *name;
	const char *syntax; /* NULL if it takes no value */
	const char *help;   /* NULL to leave it out of the help */
	char letter;
};

/* An option as it was given: one of the command's own, or one of the job's. */
struct given_option {
	const struct cli_option *own;
	const struct job_option *job;
	const char *value;
};

struct invocation {
	const struct cli_command *command;
	struct given_option *given;
	size_t nr_given;
	char **operands; /* ended by NULL, or by @rest */
	size_t nr_operands;
	char **rest; /* ended by NULL */
};

struct cli_command {
	const char *name;
	const char *usage;
	const char *summary;
	const char *details;
	const char *example;
	const struct cli_option *options;
	bool takes_job_options;
	bool options_end_at_operand;
	const char *last_option; /* one that also takes all the words after its value */
	const char *needs;	 /* the first operand, if there must be one */
	size_t max_operands;	 /* SIZE_MAX for any number */
	/* Put arguments that getopt cannot read into a form that it can. */
	void (*rewrite)(char **argv);
	/* Call suggest() for what may follow these operands, if @usage does not tell. */
	void (*suggest)(char **operands, size_t count);
	/* Returns the exit status. */
	int (*main)(const struct invocation *invocation);
};

extern const struct cli_command run_command, spawn_command, batch_command, start_command,
	stop_command, reload_command, status_command, ps_command, kill_command, wait_command,
	service_command, exec_command, doctor_command, metrics_command, top_command;

/* arguments.c */

/* Parse what follows the command's name, which is @argv[0], and run it. */
int invoke(const struct cli_command *command, int argc, char **argv);
/* The last value of the command's own option; "" if it takes none, and NULL if not given. */
const char *option_value(const struct invocation *invocation, const char *name);
/* A command that has inherited @inherit, and then been given the job options. */
int build_command(const struct invocation *invocation, unsigned int inherit,
		  struct zygote_command **command);
/* Give it the operands: TEMPLATE [ARG...]. */
int add_operands(const struct invocation *invocation, struct zygote_command *command);

/* Where a command line has got to. */
struct position {
	const char *syntax; /* of the value that its last word still needs, or NULL */
	bool is_the_jobs;   /* all that follows goes to a job or a script */
	char **operands;
	size_t nr_operands;
};

/* Read @argv as invoke() would, but pass over mistakes and run nothing. */
void find_position(const struct cli_command *command, int argc, char **argv, struct position *at);

/* For a job that does not take the caller's place. */
#define INHERIT_BUT_DESCRIPTORS \
	(ZYGOTE_INHERIT_ALL & ~(ZYGOTE_INHERIT_STDIO | ZYGOTE_INHERIT_DESCRIPTORS))

/* complete.c */

/* Print what the last of @argv, the words after "zygote", could be. Returns the exit status. */
int complete(const struct cli_command *const *commands, size_t count, int argc, char **argv);
void suggest(const char *word, const char *description);
/* Suggest the member @key of each object in the array @list of @json. */
void suggest_rows(const char *json, const char *list, const char *key, const char *description);

/* help.c */

void print_command_help(const struct cli_command *command);

/* report.c. Those that return int give the exit status. */

PRINTF(1, 2) void say(const char *format, ...);
PRINTF(2, 3) int usage_error(const struct cli_command *command, const char *format, ...);
/* Print zygote_error(). */
int report_failure(void);
/* As a shell gives it, for a job that has exited. */
int exit_status_of(const struct zygote_job *job);

/* learn.c */

struct learning {
	const char *python;
	const char *script;
	char **args;
	char *modules; /* an argz vector, which the caller frees */
	size_t modules_size;
	size_t nr_modules;
};

/* Run the script with this process's streams, and fill in the modules that it imported. */
int learn(struct learning *learning);

/* launch.c */

/* The path of @name from this program's directory. */
int find_sibling(char path[PATH_MAX], const char *name);
/* zygote_connect() to the default socket; if that is the user's own, start a daemon if need be. */
int connect_or_launch(struct zygote_client **client);

static inline void free_client(struct zygote_client **client)
{
	zygote_disconnect(*client);
}

static inline void free_job(struct zygote_job **job)
{
	zygote_job_free(*job);
}

#endif
