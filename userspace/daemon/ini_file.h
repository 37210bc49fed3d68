/* SPDX-License-Identifier: MIT */
/* The syntax of the configuration, as editors and people really save it. */
#ifndef ZYGOTED_INI_FILE_H
#define ZYGOTED_INI_FILE_H

#include "daemon/log.h"

/* Each returns 0, or what complain() does. */
struct ini_visitor {
	int (*section)(void *data, char *title, unsigned int line, struct complaint *why);
	int (*key)(void *data, const char *key, char *value, struct complaint *why);
};

/* The caller frees @text, also on failure. */
int ini_file_load(const char *path, char **text, struct complaint *why);
/* ini_file_read(), for what that gave. */
int ini_text_read(const char *text, const struct ini_visitor *visitor, void *data,
		  unsigned int *line, struct complaint *why);
/* Stops at the first mistake. @line is then where it is, or 0 if it concerns the whole file. */
int ini_file_read(const char *path, const struct ini_visitor *visitor, void *data,
		  unsigned int *line, struct complaint *why);

/* @value without the quotes around the whole of it, if it has any. In place. */
char *ini_unquote(char *value);
/*
 * Cut the next item off *@list at any of @separators, without its quotes and outer spaces; NULL at
 * the end. Empty items are skipped unless they are quoted. In place.
 */
char *ini_next_item(char **list, const char *separators);
/* Whether every quote that opens in @value closes. */
bool ini_quotes_match(const char *value);

#endif
