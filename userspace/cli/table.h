/* SPDX-License-Identifier: MIT */
/* Printing a JSON array of objects as a table. */
#ifndef ZYGOTE_CLI_TABLE_H
#define ZYGOTE_CLI_TABLE_H

#include <json-c/json.h>
#include <stdbool.h>

struct column {
	const char *title;
	const char *key;
	const char *yes, *no; /* for a boolean */
	bool is_duration;
};

/* @columns ends with one that has no key. */
void print_table(const struct column *columns, json_object *rows);
size_t count_rows(json_object *rows);
/* Line 0 is the titles, and gives NULL. */
json_object *row_at(json_object *rows, size_t line);

#endif
