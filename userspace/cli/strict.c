// SPDX-License-Identifier: MIT
/* Parsing JSON, with the checks that json-c leaves out: it would change such text unannounced. */
#include "cli/request.h"
#include "lib/client/error.h"
#include "lib/text.h"

#define MAX_DEPTH 8
/* json-c takes about 100 bytes for a value, and 800 for an object, however short their text. */
#define MAX_VALUES (256 << 10)
#define MAX_CONTAINERS 1024

bool is_utf8(const char *text, size_t length)
{
	for (size_t at = 0, step; at < length; at += step) {
		step = text_character_length(text + at, length - at);
		if (!step)
			return false;
	}
	return true;
}

/* The code of the \uXXXX at @text, or -1. */
static long escaped_code(const char *text)
{
	char digits[5];

	if (!starts_with(text, "\\u"))
		return -1;
	snprintf(digits, sizeof(digits), "%.4s", text + 2);
	return strlen(digits) == 4 ? strtol(digits, NULL, 16) : -1;
}

static bool is_surrogate(long code, long first)
{
	return code >= first && code < first + 0x400;
}

/* @text has been parsed, so each backslash starts a whole escape. */
static int check_escapes(const char *text)
{
	for (; (text = strchr(text, '\\')) && text[1]; text += 2) {
		long code = escaped_code(text);

		if (code == 0)
			return fail(-EINVAL, "a string holds a NUL, which no job can be given");
		if (is_surrogate(code, 0xd800) && is_surrogate(escaped_code(text + 6), 0xdc00))
			text += 6;
		else if (is_surrogate(code, 0xd800) || is_surrogate(code, 0xdc00))
			return fail(-EINVAL, "\\u%04lx is half of a surrogate pair", code);
	}
	return 0;
}

/* The quote that ends the string at @text, or else the line's last byte. */
static const char *skip_string(const char *text)
{
	char quote = *text;

	while (text[1] && *++text != quote)
		text += *text == '\\' && text[1];
	return text;
}

/* Before the parser allocates them. Even when strict, it takes a key in single quotes. */
static int check_counts(const char *text)
{
	size_t nr_values = 1, nr_containers = 0;

	for (; (text = strpbrk(text, "\"',[{")); text++) {
		if (*text == '"' || *text == '\'') {
			text = skip_string(text);
			continue;
		}
		nr_containers += *text != ',';
		if (nr_containers > MAX_CONTAINERS)
			return fail(-E2BIG, "it has over %d arrays and objects", MAX_CONTAINERS);
		if (++nr_values > MAX_VALUES)
			return fail(-E2BIG, "it has over %d values", MAX_VALUES);
	}
	return 0;
}

static int explain(json_tokener *parser, const struct line *line)
{
	enum json_tokener_error error = json_tokener_get_error(parser);
	size_t at = json_tokener_get_parse_end(parser);

	if (error == json_tokener_error_depth)
		return fail(-EINVAL, "it is nested over %d deep", MAX_DEPTH);
	if (error == json_tokener_success && at < line->length && line->text[at - 1] == '\r')
		return fail(-EINVAL,
			    "its lines end with a bare CR; save the input with LF or CRLF");
	if (error == json_tokener_success && at < line->length)
		return fail(-EINVAL, "bad JSON at byte %zu: text follows the value", at + 1);
	if (error == json_tokener_success)
		return 0;
	if (at >= line->length && line->text[0] == '[')
		return fail(-EINVAL, "expected an object on each line, and no array around them");
	if (at >= line->length)
		return fail(-EINVAL, "bad JSON: it is cut short; each job must be on one line");
	return fail(-EINVAL, "bad JSON at byte %zu: %s", at + 1, json_tokener_error_desc(error));
}

int parse_json_line(const struct line *line, json_object **value)
{
	json_tokener *parser;
	int ret;

	if (!line->text)
		return fail(-E2BIG, "it is over the limit of %d MiB", MAX_LINE >> 20);
	if (memchr(line->text, '\0', line->length))
		return fail(-EINVAL, "it holds a NUL byte");
	ret = check_counts(line->text);
	if (ret < 0)
		return ret;
	parser = json_tokener_new_ex(MAX_DEPTH);
	if (!parser)
		return fail_memory();
	json_tokener_set_flags(parser, JSON_TOKENER_STRICT | JSON_TOKENER_ALLOW_TRAILING_CHARS);
	*value = json_tokener_parse_ex(parser, line->text, line->length + 1);
	ret = explain(parser, line);
	json_tokener_free(parser);
	if (ret < 0)
		return ret;
	if (!is_utf8(line->text, line->length))
		return fail(-EILSEQ, "it is not UTF-8");
	return check_escapes(line->text);
}
