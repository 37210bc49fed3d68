/* SPDX-License-Identifier: MIT */
/* Printing a JSON array of objects as a table. */
#ifndef ZYGOTE_CLI_TABLE_H
#define ZYGOTE_CLI_TABLE_H

#include "lib/json.h"

struct column {
	const char *title;
	const char *key;
	const char *yes, *no; /* for a boolean */
	bool is_duration;
};

/* @columns ends with one that has no key. */
void print_table(const struct column *columns, json_object *rows);

#endif
