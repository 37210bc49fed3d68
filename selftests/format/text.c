// SPDX-License-Identifier: GPL-2.0
/* lib/text.c: values read as they were meant, and text shown without harm. */
#include "lib/text.h"

#include <inttypes.h>
#include <locale.h>
#include <wchar.h>

#include "selftests/lib/harness.h"

struct unit {
	const char *name;
	uint64_t factor;
};

static char *random_case(char *text)
{
	for (char *c = text; *c; c++)
		*c = random_below(2) ? toupper(*c) : *c;
	return text;
}

static void check_scaled(struct __test_metadata *_metadata, int (*parse)(const char *, uint64_t *),
			 const struct unit *units, size_t nr_units)
{
	for (int i = 0; i < 20000; i++) {
		const struct unit *unit = &units[random_below(nr_units)];
		uint64_t whole = random_u64() >> random_below(64), value;
		unsigned int thousandths = random_below(2) * random_below(1000);
		unsigned __int128 wanted =
			((unsigned __int128)whole * 1000 + thousandths) * unit->factor / 1000;
		char *text = format("%" PRIu64 "%s%s%s", whole,
				    thousandths ? format(".%03u", thousandths) : "",
				    *unit->name && random_below(2) ? " " : "", unit->name);

		ASSERT_EQ(wanted > INT64_MAX ? -ERANGE : 0, parse(random_case(text), &value))
		TH_LOG("%s", text);
		ASSERT_TRUE(wanted > INT64_MAX || value == wanted)
		TH_LOG("%s gave %" PRIu64, text, value);
	}
}

TEST(size_is_exact_or_out_of_range)
{
	static const struct unit units[] = { { "", 1 },		 { "k", 1 << 10 },
					     { "mib", 1 << 20 }, { "mb", 1 << 20 },
					     { "g", 1 << 30 },	 { "t", 1ULL << 40 } };

	check_scaled(_metadata, parse_size, units, ARRAY_SIZE(units));
}

TEST(duration_is_exact_or_out_of_range)
{
	static const struct unit units[] = {
		{ "", 1000000000 },	 { "us", 1000 },       { "ms", 1000000 },
		{ "s", 1000000000 },	 { "m", 60000000000 }, { "h", 3600000000000 },
		{ "d", 86400000000000 },
	};

	check_scaled(_metadata, parse_duration, units, ARRAY_SIZE(units));
}

TEST(share_is_exact_or_out_of_range)
{
	static const struct unit units[] = { { "", 1000000 }, { "%", 10000 } };

	check_scaled(_metadata, parse_share, units, ARRAY_SIZE(units));
}

TEST(what_is_no_quantity_is_refused)
{
	uint64_t value = 7;

	for (const char **text =
		     LIST("", ".", "m", "-1", "1x", "1.2.3", "1,5", "1e3", "0x10", "1m1");
	     *text; text++) {
		EXPECT_EQ(-EINVAL, parse_size(*text, &value));
		EXPECT_EQ(-EINVAL, parse_duration(*text, &value));
	}
	EXPECT_EQ(7, value);
}

TEST(integer_is_whole_and_within_its_bounds)
{
	int64_t value;

	for (int i = 0; i < 20000; i++) {
		int64_t number = (int64_t)random_u64() >> random_below(64);
		int64_t min = number / 2 * 2 - (number > 0), max = min + (min < number);
		char *text = format("%" PRId64, number);

		ASSERT_EQ(0, parse_int(text, 10, INT64_MIN, INT64_MAX, &value));
		ASSERT_EQ(number, value);
		ASSERT_EQ(number < min || number > max ? -ERANGE : 0,
			  parse_int(text, 10, min, max, &value));
		ASSERT_EQ(-EINVAL,
			  parse_int(format("%sx", text), 10, INT64_MIN, INT64_MAX, &value));
	}
	EXPECT_EQ(-ERANGE, parse_int("9223372036854775808", 10, INT64_MIN, INT64_MAX, &value));
	EXPECT_EQ(-EINVAL, parse_int("", 10, 0, 9, &value));
	EXPECT_EQ(-EINVAL, parse_int("8", 8, 0, 9, &value));
}

TEST(truth_has_eight_words)
{
	const char **words = LIST("No", "YES", "false", "True", "OFF", "on", "0", "1");
	bool value;

	for (int i = 0; words[i]; i++) {
		ASSERT_EQ(0, parse_bool(words[i], &value));
		EXPECT_EQ(i % 2, value);
	}
	for (words = LIST("", "2", "yess", "y es"); *words; words++) {
		EXPECT_EQ(-EINVAL, parse_bool(*words, &value));
	}
}

TEST(trimming_keeps_the_inside)
{
	EXPECT_STREQ("a \t b", text_trim(format(" \t a \t b\r\n")));
	EXPECT_STREQ("", text_trim(format(" \r\n")));
}

TEST(keys_ignore_case_and_the_kind_of_dash)
{
	EXPECT_TRUE(text_same_key("Pool_Max", "pool-max"));
	EXPECT_FALSE(text_same_key("pool", "pool-max"));
	EXPECT_FALSE(text_same_key("pool-max", "pool"));
}

TEST(two_slips_resemble_the_word_and_three_do_not)
{
	for (int i = 0; i < 2000; i++) {
		char typed[32] = "preload-timeout";
		int slips = random_below(4);

		/* Each slip is in a part of its own, and brings a letter that the word lacks. */
		for (int part = slips - 1; part >= 0; part--) {
			char *at = typed + 5 * part + random_below(4);

			if (random_below(2))
				memmove(at + 1, at, strlen(at) + 1);
			*at = 'z';
		}
		ASSERT_EQ(slips < 3, text_resembles(typed, "preload-timeout"))
		TH_LOG("%s", typed);
	}
	EXPECT_FALSE(text_resembles(repeat('a', 1000), "a"));
}

/* Without a backslash, so that escaping can be undone. */
static char *random_text(void)
{
	const char **pieces = LIST("a", " ", "\n", "\x1b", "\x7f", "é", "€", "😀", "\xc2\x85",
				   "\xc0\xaf", "\xed\xa0\x80", "\xf4\x90\x80\x80", "\xe2\x82");
	char *text = "";

	for (int i = random_below(10); i; i--)
		text = random_below(4) ? format("%s%s", text, pieces[random_below(13)]) :
					 format("%s%c", text, (int)(0x80 + random_below(0x80)));
	return text;
}

static char *unescape(const char *text)
{
	char *plain = repeat(0, strlen(text));

	for (char *end = plain; *text; end++)
		text += sscanf(text, "\\x%2hhx", end) == 1 ? 4 : (*end = *text, 1);
	return plain;
}

TEST(escaped_text_is_one_valid_line_and_loses_nothing)
{
	ASSERT_NE(NULL, setlocale(LC_CTYPE, "C.UTF-8"));
	for (int i = 0; i < 20000; i++) {
		size_t size = random_below(2) ? 200 : 1 + random_below(30);
		char *text = random_text(), *out = text_escape(before_guard_page(size), size, text);
		wchar_t wide[200];

		ASSERT_NE((size_t)-1, mbstowcs(wide, out, ARRAY_SIZE(wide)));
		for (wchar_t *c = wide; *c; c++) {
			ASSERT_TRUE((*c >= 0x20 && *c < 0x7f) || (*c >= 0xa0 && *c <= 0x10ffff));
		}
		ASSERT_TRUE(starts_with(text, unescape(out)));
		ASSERT_TRUE(size < 200 || streq(text, unescape(out)));
	}
	EXPECT_STREQ("é€😀 \\x0a", ESCAPED("é€😀 \n"));
}

TEST_HARNESS_MAIN
