// SPDX-License-Identifier: MIT
#include "lib/text.h"

#include <ctype.h>
#include <strings.h>

#include "lib/util.h"

#define MAX_COMPARED 32
#define NO_BREAK_SPACE "\xc2\xa0"

struct unit {
	const char *name;
	uint64_t factor;
};

int parse_bool(const char *text, bool *value)
{
	static const char *const words[] = { "no", "yes", "false", "true", "off", "on", "0", "1" };

	for (size_t i = 0; i < ARRAY_SIZE(words); i++) {
		if (strcasecmp(text, words[i]) == 0) {
			*value = i % 2;
			return 0;
		}
	}
	return -EINVAL;
}

int parse_int(const char *text, int base, int64_t min, int64_t max, int64_t *value)
{
	long long parsed;
	char *end;

	errno = 0;
	parsed = strtoll(text, &end, base);
	if (end == text || *end)
		return -EINVAL;
	if (errno || parsed < min || parsed > max)
		return -ERANGE;
	*value = parsed;
	return 0;
}

/* A decimal number and a unit. Not strtod(), whose decimal point follows the caller's locale. */
static int parse_scaled(const char *text, const struct unit *unit, uint64_t *value)
{
	size_t nr_whole = strspn(text, "0123456789"), nr_fraction = 0;
	const char *fraction = text + nr_whole, *name;
	uint64_t total = 0, part = 0;

	if (*fraction == '.')
		nr_fraction = strspn(++fraction, "0123456789");
	if (!nr_whole && !nr_fraction)
		return -EINVAL;
	name = fraction + nr_fraction;
	name += strspn(name, " \t");
	while (unit->name && strcasecmp(name, unit->name) != 0)
		unit++;
	if (!unit->name)
		return -EINVAL;

	for (size_t i = 0; i < nr_whole; i++)
		if (__builtin_mul_overflow(total, 10, &total) ||
		    __builtin_add_overflow(total, text[i] - '0', &total))
			return -ERANGE;
	while (nr_fraction--)
		part = (part + (fraction[nr_fraction] - '0') * unit->factor) / 10;
	if (__builtin_mul_overflow(total, unit->factor, &total) ||
	    __builtin_add_overflow(total, part, &total) || total > INT64_MAX)
		return -ERANGE;
	*value = total;
	return 0;
}

int parse_size(const char *text, uint64_t *bytes)
{
	static const struct unit units[] = {
		{ "", 1 },
		{ "b", 1 },
		{ "k", 1ULL << 10 },
		{ "kb", 1ULL << 10 },
		{ "kib", 1ULL << 10 },
		{ "m", 1ULL << 20 },
		{ "mb", 1ULL << 20 },
		{ "mib", 1ULL << 20 },
		{ "g", 1ULL << 30 },
		{ "gb", 1ULL << 30 },
		{ "gib", 1ULL << 30 },
		{ "t", 1ULL << 40 },
		{ "tb", 1ULL << 40 },
		{ "tib", 1ULL << 40 },
		{ NULL, 0 },
	};

	return parse_scaled(text, units, bytes);
}

int parse_duration(const char *text, uint64_t *ns)
{
	static const struct unit units[] = {
		{ "", NSEC_PER_SEC },	       { "us", 1000 },
		{ "ms", NSEC_PER_MSEC },       { "s", NSEC_PER_SEC },
		{ "sec", NSEC_PER_SEC },       { "m", 60 * NSEC_PER_SEC },
		{ "min", 60 * NSEC_PER_SEC },  { "h", 3600 * NSEC_PER_SEC },
		{ "d", 86400 * NSEC_PER_SEC }, { NULL, 0 },
	};

	return parse_scaled(text, units, ns);
}

int parse_share(const char *text, uint64_t *millionths)
{
	static const struct unit units[] = { { "", SHARE_WHOLE },
					     { "%", SHARE_WHOLE / 100 },
					     { 0 } };

	return parse_scaled(text, units, millionths);
}

size_t text_space_at(const char *text)
{
	return starts_with(text, NO_BREAK_SPACE) ? strlen(NO_BREAK_SPACE) :
						   *text && strchr(" \t\r\n\v\f", *text);
}

char *text_trim(char *text)
{
	char *end;

	while (text_space_at(text))
		text += text_space_at(text);
	for (end = strchr(text, '\0'); end > text; *end = '\0') {
		if (text_space_at(end - 1))
			end--;
		else if (end - text >= 2 && text_space_at(end - 2) == 2)
			end -= 2;
		else
			break;
	}
	return text;
}

static int key_char(char c)
{
	return c == '_' ? '-' : tolower((unsigned char)c);
}

const char *text_stat_field(const char *text, unsigned int number)
{
	/* The second field is the name, which may hold anything. */
	const char *at = strrchr(text, ')');

	for (unsigned int field = 2; at && field < number; field++)
		at = strchr(at + 1, ' ');
	return at ? at + 1 : NULL;
}

bool text_same_key(const char *a, const char *b)
{
	while (*a && key_char(*a) == key_char(*b)) {
		a++;
		b++;
	}
	return !*a && !*b;
}

bool text_resembles(const char *typed, const char *word)
{
	size_t nr_typed = strlen(typed), nr_word = strlen(word), row[MAX_COMPARED + 1];

	if (nr_typed > MAX_COMPARED || nr_word > MAX_COMPARED)
		return false;
	/* Edit distance, a row at a time. */
	for (size_t j = 0; j <= nr_word; j++)
		row[j] = j;
	for (size_t i = 1; i <= nr_typed; i++) {
		size_t diagonal = row[0]++;

		for (size_t j = 1; j <= nr_word; j++) {
			size_t replace =
				diagonal + (key_char(typed[i - 1]) != key_char(word[j - 1]));
			size_t gap = 1 + (row[j] < row[j - 1] ? row[j] : row[j - 1]);

			diagonal = row[j];
			row[j] = replace < gap ? replace : gap;
		}
	}
	return row[nr_word] <= (nr_word > 3 ? 2U : 1U);
}

size_t text_character_length(const char *character, size_t left)
{
	static const uint32_t lowest[] = { [2] = 0x80, [3] = 0x800, [4] = 0x10000 };
	const unsigned char *text = (const unsigned char *)character;
	size_t length = 2 + (text[0] >= 0xe0) + (text[0] >= 0xf0);
	uint32_t code = text[0] & (0x7fU >> length);

	if (text[0] < 0x80)
		return 1;
	if (text[0] < 0xc0 || text[0] >= 0xf8 || length > left)
		return 0;
	for (size_t i = 1; i < length; i++) {
		if ((text[i] & 0xc0) != 0x80)
			return 0;
		code = code << 6 | (text[i] & 0x3f);
	}
	if (code < lowest[length] || code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff))
		return 0;
	return length;
}

/* The same in a string, and 0 also for a control character. */
static size_t printable_length(const char *text)
{
	unsigned char first = text[0];

	if (first < 0x20 || first == 0x7f || (first == 0xc2 && (unsigned char)text[1] < 0xa0))
		return 0;
	return text_character_length(text, SIZE_MAX);
}

char *text_escape(char *out, size_t size, const char *text)
{
	size_t used = 0;

	while (*text) {
		size_t length = printable_length(text);

		if (used + (length ? length : 4) >= size)
			break;
		if (length) {
			memcpy(out + used, text, length);
			used += length;
			text += length;
		} else {
			used += sprintf(out + used, "\\x%02x", (unsigned char)*text++);
		}
	}
	out[used] = '\0';
	return out;
}

const char *strings_next(const char *strings, size_t size, const char *prefix, const char *previous)
{
	const char *string = previous ? previous + strlen(previous) + 1 : strings;

	for (; string < strings + size; string += strlen(string) + 1)
		if (starts_with(string, prefix))
			return string + strlen(prefix);
	return NULL;
}

char *text_ending(char *out, size_t size, int status)
{
	if (WIFSIGNALED(status))
		snprintf(out, size, "was killed by signal %d", WTERMSIG(status));
	else
		snprintf(out, size, "exited with status %d", WEXITSTATUS(status));
	return out;
}
