/* SPDX-License-Identifier: MIT */
/* A finding of `zygote doctor`, which the daemon or the command may make. */
#ifndef ZYGOTE_FINDING_H
#define ZYGOTE_FINDING_H

#include "lib/json.h"

enum level {
	LEVEL_OK,
	LEVEL_NOTE,    /* as the user wants it, or does no harm */
	LEVEL_WARNING, /* jobs run, but slower or without a feature */
	LEVEL_ERROR,   /* jobs do not run */
	NR_LEVELS
};

static inline const char *level_name(enum level level)
{
	static const char *const names[NR_LEVELS] = { "ok", "note", "warning", "error" };

	return names[level];
}

/* @message is one line of UTF-8. What follows its first "; " is the remedy. */
static inline void add_finding(json_object *findings, const char *check, enum level level,
			       const char *message)
{
	json_object *finding = add_element(findings, json_object_new_object());
	const char *end = strstr(message, "; ") ?: strchr(message, '\0');

	add_text(finding, "check", check);
	add_text(finding, "level", level_name(level));
	add_member(finding, "text", json_object_new_string_len(message, (int)(end - message)));
	add_text(finding, "remedy", *end ? end + 2 : NULL);
}

#endif
