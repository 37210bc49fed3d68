/* SPDX-License-Identifier: MIT */
/*
 * A request in Android's protocol. android_connection.c reads it and renders its answer,
 * android_parse.c understands it, and android_request.c carries it out.
 */
#ifndef ZYGOTED_ANDROID_REQUEST_H
#define ZYGOTED_ANDROID_REQUEST_H

#include "daemon/android_lookup.h"
#include "daemon/template.h"
#include "lib/client/command.h"

#define ANDROID_NR_FDS 3

enum android_verb {
	/* These two are answered with a pid and a byte, */
	ANDROID_SPAWN,
	ANDROID_CHILD_ZYGOTE,
	/* these with a length and text, */
	ANDROID_ABI_LIST,
	ANDROID_GET_PID,
	/* and these with a number. */
	ANDROID_PRELOAD,
	ANDROID_NOTICE,
};

struct android_request {
	struct requester from;
	const char *template_name;
	int fds[ANDROID_NR_FDS];
	size_t nr_fds; /* that were sent, which may be more */

	/* From android_parse(). The strings are within the request's bytes. */
	enum android_verb verb;
	struct zygote_command *command;
	struct strings rest;  /* the class, and its arguments */
	struct strings shown; /* options that the child is told of; owned */
	const struct abi *abi;
	const char *nice_name;
	const char *data_directory;
	const char *child_socket;
	const char *child_abis;
	const char *first_uid;
	const char *last_uid;

	/* From android_perform(). */
	bool preloads_now;
	char child_name[MAX_TEMPLATE_NAME + 1];
	struct android_lookup lookup;
};

/* Even on failure the verb is set, so that the answer has the form that the client reads. */
int android_parse(struct android_request *request, struct strings arguments, struct complaint *why);
/* On success the request gets one reply, now or later. */
int android_perform(struct android_request *request, struct complaint *why);

#endif
