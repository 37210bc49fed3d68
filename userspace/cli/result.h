/* SPDX-License-Identifier: MIT */
/* The lines that a batch writes to standard output. */
#ifndef ZYGOTE_CLI_RESULT_H
#define ZYGOTE_CLI_RESULT_H

#include <json-c/json.h>

#include "cli/cli.h"

struct result {
	json_object *id;
	uint64_t line;
	const struct zygote_job *job; /* NULL if none was asked for */
	const char *message;	      /* NULL if the job has exited */
	const char *step;
	int error; /* a positive errno; 0 for a bad line */
};

int result_print(const struct result *result);

#endif
