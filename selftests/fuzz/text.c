// SPDX-License-Identifier: MIT
/* Values as people write them, against libc's arithmetic; and their text, made safe to show. */
#include "lib/text.h"

#include <ctype.h>

#include "lib/cutter.h"
#include "selftests/fuzz/fuzz.h"

#define LINE_SIZE 12

const unsigned int fuzz_runs = 30000;

/* It is its number times one of its unit, rounded down. */
static void check_scaled(const char *text, int (*parse)(const char *text, uint64_t *value))
{
	size_t digits = strspn(text, "0123456789.");
	CLEANUP(free_pointer) char *number = text_from(text, digits);
	CLEANUP(free_pointer) char *one = NULL;
	uint64_t value = 7, unit;
	long double error;

	if (parse(text, &value) < 0) {
		CHECK(value == 7);
		return;
	}
	CHECK(asprintf(&one, "1%s", text + digits) > 0 && parse(one, &unit) == 0);
	error = strtold(number, NULL) * unit - value;
	CHECK(value <= INT64_MAX && error >= value * -1e-18L && error <= 1 + value * 1e-18L);
}

static void check_int(const char *text)
{
	int64_t value;

	if (parse_int(text, 10, -1000, INT64_MAX, &value) == 0)
		CHECK(value >= -1000 && strtold(text, NULL) == value);
}

static void check_escape(const char *text, size_t room)
{
	size_t size = 4 * strlen(text) + 1;
	CLEANUP(free_pointer) char *whole = malloc(size);
	CLEANUP(free_pointer) char *cut = malloc(room);

	CHECK(whole && cut && is_printable(text_escape(whole, size, text)));
	CHECK(streq(whole, text) == is_printable(text));
	CHECK(is_printable(text_escape(cut, room, text)) && starts_with(whole, cut));
}

static void check_keys(char *a)
{
	char *b = text_trim(strsep(&a, "\n"));

	CHECK(!*b || (!isspace((unsigned char)*b) && !isspace((unsigned char)b[strlen(b) - 1])));
	if (a)
		CHECK(text_same_key(a, b) == text_same_key(b, a) && text_same_key(a, a));
	if (a && strlen(a) > 3 && strlen(b) > 3)
		CHECK(text_resembles(a, b) == text_resembles(b, a));
}

static void take_line(void *rest, const char *line)
{
	char **expected = rest;

	CHECK(*line && strlen(line) < LINE_SIZE && starts_with(*expected, line));
	*expected += strlen(line);
}

/* A job's output loses nothing but its line ends. */
static void check_cutter(const char *data, size_t size)
{
	CLEANUP(free_pointer) char *kept = calloc(1, size + 1);
	char line[LINE_SIZE], *rest = kept;
	struct cutter cutter = { line, sizeof(line), &(size_t){ 0 }, take_line, &rest };

	CHECK(kept);
	for (size_t i = 0, used = 0; i < size; i++)
		if (data[i] != '\n' && data[i] != '\r')
			kept[used++] = (char)(data[i] == '\t' || !data[i] ? ' ' : data[i]);
	CHECK(!cutter_read(&cutter, file_from(data, size), SIZE_MAX));
	cutter_flush(&cutter);
	CHECK(!*rest);
}

void fuzz_one(char *data, size_t size)
{
	CLEANUP(free_pointer) char *text = text_from(data, size);

	check_scaled(text, parse_size);
	check_scaled(text, parse_duration);
	check_scaled(text, parse_share);
	check_int(text);
	check_escape(text, 1 + size % 16);
	check_keys(text);
	check_cutter(data, size);
}

void fuzz_seeds(void)
{
	SEED("256 MiB");
	SEED("8388607.999t");
	SEED("1.5ms");
	SEED(".25d");
	SEED("50%");
	SEED("9223372036854775807");
	SEED("-1000");
	SEED(" Pool_max \npool-mix");
	SEED("caf\xc3\xa9 \xe2\x82\xac \xf0\x9f\x98\x80 \xed\xa0\x80\xc2\x85\x1b[0m\t\0\r\n");
}
