/* SPDX-License-Identifier: MIT */
/* Values as people write them, and people's text made safe to show. */
#ifndef ZYGOTE_TEXT_H
#define ZYGOTE_TEXT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* These take the whole of @text, and return -EINVAL or -ERANGE. Letter case does not count. */
int parse_bool(const char *text, bool *value); /* yes, true, on, 1; no, false, off, 0 */
int parse_int(const char *text, int base, int64_t min, int64_t max, int64_t *value);
int parse_size(const char *text, uint64_t *bytes);  /* 512, 256M, 256 MiB; powers of 1024 */
int parse_duration(const char *text, uint64_t *ns); /* 1.5s, 200ms, 5m, 2h, 1d; bare: seconds */
#define SHARE_WHOLE UINT64_C(1000000)
int parse_share(const char *text, uint64_t *millionths); /* 2, 0.5, 50% */

/*
 * The length of the white space character at @text, or 0. Text from a web page has no-break ones.
 */
size_t text_space_at(const char *text);
/* The length of the character in the @left bytes at @character, or 0 if it is not UTF-8. */
size_t text_character_length(const char *character, size_t left);
/* Cut white space from both ends, in place. */
char *text_trim(char *text);

/* Among @size bytes of strings, the rest of the next after @previous that starts with @prefix. */
const char *strings_next(const char *strings, size_t size, const char *prefix,
			 const char *previous);

/* The @text of a /proc/PID/stat from field @number on, as proc(5) counts from 3; or NULL. */
const char *text_stat_field(const char *text, unsigned int number);

/* Whether @a and @b are the same key: letter case aside, and with '_' for '-'. */
bool text_same_key(const char *a, const char *b);

/* Whether @typed is probably a slip of the finger for @word. */
bool text_resembles(const char *typed, const char *word);

/*
 * Copy @text into @size bytes at @out, cut if need be, as one line of valid UTF-8: control
 * characters and bytes that are not UTF-8 become \xNN. Returns @out.
 */
char *text_escape(char *out, size_t size, const char *text);

/* text_escape() into a temporary that lasts to the end of the block. */
#define ESCAPED(text) text_escape((char[256]){ 0 }, 256, text)

/* "exited with status N" or "was killed by signal N", for a @status from wait(). Returns @out. */
char *text_ending(char *out, size_t size, int status);
#define ENDING(status) text_ending((char[32]){ 0 }, 32, status)

#endif
