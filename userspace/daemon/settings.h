/* SPDX-License-Identifier: MIT */
/* Setting the members of a structure by name, from a table of keys. */
#ifndef ZYGOTED_SETTINGS_H
#define ZYGOTED_SETTINGS_H

#include "daemon/log.h"

/* Strings one after another, as <argz.h> keeps them. */
struct strings {
	char *data;
	size_t size;
};

/* Add each of @values, with @prefix before it. */
int strings_add_prefixed(struct strings *strings, const char *prefix, const struct strings *values);

struct id_range {
	uint32_t first;
	uint32_t count; /* 0 if none was given */
};

static inline bool id_range_has(struct id_range range, uint32_t id)
{
	return id - range.first < range.count;
}

struct setting {
	const char *key;
	/* Store @value in @member. On -EINVAL, @why says what was expected. */
	int (*parse)(const struct setting *setting, char *value, void *member,
		     struct complaint *why);
	size_t offset;
	int64_t max;		    /* of setting_number(); or of a key's strings, if not 0 */
	const char *const *choices; /* for setting_choice(); ended by NULL */
	bool repeats;
};

/* One section's worth. */
struct settings {
	const struct setting *table; /* ended by a NULL key; at most 64 rows */
	void *target;
	uint64_t given;	       /* by row */
	char title[64];	       /* for messages */
	struct settings *more; /* further keys of the same section, or NULL */
};

int settings_set(struct settings *settings, const char *key, char *value, struct complaint *why);
/* Once all are set: whether no key has more strings than its @max. */
int settings_check_counts(const struct settings *settings, struct complaint *why);
/* Free what the keys have allocated. */
void settings_clear(const struct settings *settings);
bool settings_given(const struct settings *settings, const char *key);

typedef int setting_parser(const struct setting *, char *, void *, struct complaint *);

setting_parser setting_bool;	 /* bool */
setting_parser setting_number;	 /* unsigned int */
setting_parser setting_mode;	 /* unsigned int, in octal */
setting_parser setting_choice;	 /* unsigned int: the index */
setting_parser setting_duration; /* uint64_t, in nanoseconds; above zero */
setting_parser setting_range;	 /* struct id_range: FIRST-LAST, or one id */
setting_parser setting_abi;	 /* const struct abi * */
setting_parser setting_verbatim; /* struct strings: one, quotes and all */
setting_parser setting_text;	 /* struct strings: one */
setting_parser setting_list;	 /* struct strings: items between commas */
setting_parser setting_words;	 /* struct strings: items between spaces */
setting_parser setting_variable; /* struct strings: NAME=VALUE */

#endif
