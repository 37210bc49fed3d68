/* SPDX-License-Identifier: MIT */
/* The options of Android's protocol, and what each does to a request. */
#ifndef ZYGOTED_ANDROID_OPTIONS_H
#define ZYGOTED_ANDROID_OPTIONS_H

#include "daemon/android_request.h"

enum {
	REPEATS = 1 << 0,
	SHOWN = 1 << 1,	     /* to the child */
	TAKES_NEXT = 1 << 2, /* argument, as its value */
	TAKES_REST = 1 << 3,
	FOR_CHILD = 1 << 4, /* a child zygote's, which Android puts after the class */
};

struct android_option {
	const char *name; /* with '=' at its end it has a value, and with '*' it is a prefix */
	/* Each of these may be left out. */
	int (*apply)(struct android_request *request, const char *value, struct complaint *why);
	const char *job_option; /* that gets the value */
	size_t member;		/* that keeps the value */
	const char *refusal;
	enum android_verb verb;
	unsigned int flags;
};

/* NULL if @argument is none. */
const struct android_option *android_option_find(const char *argument);
/* For a set of options. */
uint64_t android_option_bit(const struct android_option *option);
/* zygote_command_set() on the request's command. */
int android_set_job_option(struct android_request *request, const char *job_option,
			   const char *value, struct complaint *why);

#endif
