/* SPDX-License-Identifier: MIT */
/* The options of a job. The library, the command line, the batch format and the help all use it. */
#ifndef ZYGOTE_CLIENT_OPTIONS_H
#define ZYGOTE_CLIENT_OPTIONS_H

#include "lib/client/command.h"
#include "lib/client/guess.h"

/* What a value is, for formats that have types. Every setter takes text. */
enum option_kind {
	OPTION_SWITCH, /* yes or no; the command line needs no value */
	OPTION_BOOL,
	OPTION_TEXT,
	OPTION_NUMBER,	 /* a number, or text */
	OPTION_LIST,	 /* items, joined by commas */
	OPTION_REPEATED, /* each use adds to the others */
	OPTION_PAIRS,	 /* the same, and each is KEY=VALUE */
};

struct job_option {
	const char *name;
	const char *syntax;
	const char *help;
	/*
	 * On failure it records only the reason, and leaves the command as it was. NULL for a term,
	 * which goes to the daemon as it is.
	 */
	int (*set)(struct zygote_command *command, const char *value);
	enum option_kind kind;
	bool first; /* it undoes others, so where order means nothing it goes before them */
};

/* Ended by a row without a name. */
extern const struct job_option job_options[];

const struct job_option *job_option_find(const char *name);
void job_option_guess(struct guess *guess);
int job_option_set(const struct job_option *option, struct zygote_command *command,
		   const char *value);

/* Call @visit for each item of a list with commas, trimmed. "" and "none" have no items. */
int for_each_item(const char *list, int (*visit)(char *item, void *data), void *data);

/* identity.c */
int set_user(struct zygote_command *command, const char *value);
int set_group(struct zygote_command *command, const char *value);
int set_groups(struct zygote_command *command, const char *value);
int set_caps(struct zygote_command *command, const char *value);

/* resources.c */
int set_rlimit(struct zygote_command *command, const char *value);
int set_nice(struct zygote_command *command, const char *value);
int set_affinity(struct zygote_command *command, const char *value);
int set_timeout(struct zygote_command *command, const char *value);

#endif
