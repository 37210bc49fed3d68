// SPDX-License-Identifier: MIT
/*
 * inih parses, and is handed one whole line at a time. Left to itself it would cut long lines and
 * titles without a word, take an indented key as more of the value above, cut a quoted value at a
 * semicolon, and say nothing of an empty section.
 */
#include "daemon/ini_file.h"

#include <fcntl.h>
#include <ini.h>

#include "daemon/trusted.h"
#include "lib/text.h"

#define MAX_FILE_SIZE (1 << 20)
#define MAX_LINE_SIZE (64 << 10)
#define MAX_TITLE_SIZE 49 /* inih's */
#define UTF8_BOM "\xef\xbb\xbf"
/* Fed to inih after each title, so that it calls back. No line of a file can be this key. */
#define TITLE_MARK "\x01"

struct parse {
	const struct ini_visitor *visitor;
	void *data;
	char *rest;
	unsigned int line;
	bool after_title;
	int error;
	struct complaint *why;
};

static bool opens_quote(const char *start, const char *at)
{
	return (*at == '"' || *at == '\'') && (at == start || strchr(" \t,=", at[-1]));
}

/* The first of @stops outside quotes, or the end of @text; NULL if a quote never closes. */
static char *find_unquoted(const char *text, const char *from, const char *stops)
{
	for (const char *at = from;; at++) {
		if (!*at || strchr(stops, *at))
			return (char *)at;
		if (opens_quote(text, at))
			at = strchr(at + 1, *at);
		if (!at)
			return NULL;
	}
}

bool ini_quotes_match(const char *value)
{
	return find_unquoted(value, value, "");
}

char *ini_unquote(char *value)
{
	char *end = opens_quote(value, value) ? strchr(value + 1, *value) : NULL;

	if (!end || end[1])
		return value;
	*end = '\0';
	return value + 1;
}

static void drop_quotes(char *item)
{
	char *copy = item, previous = ' ', quote = '\0';

	for (; *item; item++) {
		char c = *item;

		if (quote ? c == quote : (c == '"' || c == '\'') && strchr(" \t,=", previous))
			quote = (char)(quote ? '\0' : c);
		else
			*copy++ = c;
		previous = c;
	}
	*copy = '\0';
}

char *ini_next_item(char **list, const char *separators)
{
	while (**list) {
		char *item = *list,
		     *end = find_unquoted(item, item, separators) ?: strchr(item, '\0');

		*list = *end ? end + 1 : end;
		*end = '\0';
		item = text_trim(item);
		if (*item) {
			drop_quotes(item);
			return item;
		}
	}
	return NULL;
}

/* A comment starts at a # or ; that is outside quotes, and first on its line or after a space. */
static void drop_comment(char *line)
{
	for (char *at = line; (at = find_unquoted(line, at, "#;")) && *at; at++) {
		if (at == line || at[-1] == ' ' || at[-1] == '\t') {
			*at = '\0';
			return;
		}
	}
}

static char *cut_line(struct parse *parse)
{
	char *line = parse->rest, *end = line + strcspn(line, "\r\n");

	parse->rest = end + (starts_with(end, "\r\n") ? 2 : *end != '\0');
	parse->line++;
	*end = '\0';
	/* Files that were joined have one in the middle. */
	if (starts_with(line, UTF8_BOM))
		line += strlen(UTF8_BOM);
	drop_comment(line);
	return text_trim(line);
}

static int check_line(const char *line, struct complaint *why)
{
	size_t length = strlen(line);

	if (length > MAX_LINE_SIZE)
		return complain(why, -E2BIG, "the line is longer than %d bytes", MAX_LINE_SIZE);
	if (line[0] != '[') {
		if (length && (!strpbrk(line, "=:") || starts_with(line, TITLE_MARK)))
			return complain(why, -EINVAL,
					"'%.60s' is neither KEY = VALUE nor a [section]", line);
		return 0;
	}
	if (strchr(line, ']') != line + length - 1)
		return complain(why, -EINVAL, "'%.60s' should end with its ]", line);
	if (length - 2 > MAX_TITLE_SIZE)
		return complain(why, -E2BIG, "the section title '%.60s' is longer than %d bytes",
				line, MAX_TITLE_SIZE);
	return 0;
}

static char *next_line(char *buffer, int size, void *stream)
{
	struct parse *parse = stream;
	const char *line = TITLE_MARK "=";

	if (parse->error || (!parse->after_title && !*parse->rest))
		return NULL;
	if (!parse->after_title) {
		line = cut_line(parse);
		parse->error = check_line(line, parse->why);
	}
	parse->after_title = line[0] == '[';
	snprintf(buffer, size, "%s", line);
	return parse->error ? NULL : buffer;
}

static int take_pair(void *stream, const char *section, const char *key, const char *value)
{
	struct parse *parse = stream;
	bool is_title = streq(key, TITLE_MARK);
	CLEANUP(free_pointer) char *text = strdup(is_title ? section : value);
	CLEANUP(free_pointer) char *name = strdup(key);

	if (!text || !name)
		parse->error = complain(parse->why, -ENOMEM, "out of memory");
	else if (is_title)
		parse->error = parse->visitor->section(parse->data, text_trim(text), parse->line,
						       parse->why);
	else
		parse->error = parse->visitor->key(parse->data, text_trim(name), text_trim(text),
						   parse->why);
	return !parse->error;
}

static int read_text(const char *path, char *text, struct complaint *why)
{
	CLEANUP(close_file) FILE *file = NULL;
	size_t size;

	if (access(path, F_OK) < 0)
		return complain(why, -errno, "cannot read it: %m");
	if (trusted_check_config(path, why) < 0)
		return -EPERM;
	file = fopen(path, "re");
	size = file ? fread(text, 1, MAX_FILE_SIZE + 1, file) : 0;
	if (!file || ferror(file))
		return complain(why, -errno, "cannot read it: %m");
	if (size > MAX_FILE_SIZE)
		return complain(why, -E2BIG, "it is larger than %d MiB", MAX_FILE_SIZE >> 20);
	if (memchr(text, '\0', size))
		return complain(why, -EINVAL,
				"it holds NUL bytes, as UTF-16 does; save it as UTF-8");
	text[size] = '\0';
	return 0;
}

int ini_file_read(const char *path, const struct ini_visitor *visitor, void *data,
		  unsigned int *line, struct complaint *why)
{
	CLEANUP(free_pointer) char *text = malloc(MAX_FILE_SIZE + 1);
	struct parse parse = { .visitor = visitor, .data = data, .rest = text, .why = why };
	int ret;

	/* Debian's inih takes these at run time. */
	ini_use_stack = false;
	ini_initial_alloc = ini_max_line = MAX_LINE_SIZE + 8;
	ini_allow_inline_comments = false;
	ini_stop_on_first_error = true;

	parse.error = text ? read_text(path, text, why) : complain(why, -ENOMEM, "out of memory");
	ret = parse.error ? 0 : ini_parse_stream(next_line, &parse, take_pair, &parse);
	if (ret < 0 && !parse.error)
		parse.error = complain(why, -ENOMEM, "out of memory");
	if (ret > 0 && !parse.error)
		parse.error = complain(why, -EINVAL, "cannot parse this line");
	*line = parse.line;
	return parse.error;
}
