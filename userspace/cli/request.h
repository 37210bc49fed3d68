/* SPDX-License-Identifier: MIT */
/* A line of a batch, read into a command. */
#ifndef ZYGOTE_CLI_REQUEST_H
#define ZYGOTE_CLI_REQUEST_H

#include <json-c/json.h>

#include "cli/lines.h"
#include "cli/streams.h"

struct request {
	json_object *object;
	json_object *id; /* safe to print; often there even if the line is bad */
	struct zygote_command *command;
	const char *paths[NR_STREAMS];
};

/* @request must be all zeroes. Pair with request_free(), also on failure, which is recorded. */
int request_parse(struct request *request, const struct line *line,
		  const struct zygote_command *defaults);
void request_free(struct request *request);

/* strict.c: one JSON value, whose strings all survive as C strings; it may be set on failure. */
int parse_json_line(const struct line *line, json_object **value);
bool is_utf8(const char *text, size_t length);

#endif
