// SPDX-License-Identifier: GPL-2.0
/* A mistake names its file, line and key; a harmless difference in writing changes nothing. */
#include <sys/stat.h>

#include "selftests/lib/harness.h"

FIXTURE(mistake){};

FIXTURE_SETUP(mistake)
{
}

FIXTURE_TEARDOWN(mistake)
{
}

FIXTURE_VARIANT(mistake)
{
	int line;
	const char *word;
	const char *text;
};

#define MISTAKE(name, ...)                 \
	FIXTURE_VARIANT_ADD(mistake, name) \
	{                                  \
		__VA_ARGS__                \
	}
#define GOOD "[template a]\nprogram = true\n"

MISTAKE(unknown_key, 3, "'colour'", GOOD "colour = red\n");
MISTAKE(misspelt_key, 3, "'pool-max'", GOOD "pool-mxa = 9\n");
MISTAKE(key_of_another_section, 2, "'pool'", "[daemon]\npool = 1\n");
MISTAKE(key_before_any_section, 1, "'pool'", "pool = 1\n");
MISTAKE(repeated_key, 4, "'pool'", GOOD "pool = 1\npool = 2\n");
MISTAKE(not_a_number, 5, "'pool'", "# a comment\n\n" GOOD "pool = many\n");
MISTAKE(number_out_of_range, 3, "'pool'", GOOD "pool = 100000\n");
MISTAKE(not_a_duration, 3, "'pool-idle'", GOOD "pool-idle = 3 weeks\n");
MISTAKE(not_yes_or_no, 3, "'huge-pages'", GOOD "huge-pages = maybe\n");
MISTAKE(not_an_assignment, 3, "'env'", GOOD "env = NAME\n");
MISTAKE(unknown_engine, 2, "'engine'", "[daemon]\nengine = steam\n");
MISTAKE(two_runtimes, 1, "'library'", GOOD "library = a.so\n");
MISTAKE(no_runtime, 1, "program", "[template a]\npool = 1\n");
MISTAKE(empty_section, 1, "program", "[template b]\n" GOOD);
MISTAKE(unknown_section, 3, "tempalte", GOOD "[tempalte b]\nprogram = true\n");
MISTAKE(repeated_template, 3, "a", GOOD GOOD);
MISTAKE(line_without_a_value, 3, "pool", GOOD "pool\n");
MISTAKE(after_crlf_lines, 3, "'pool'", "[template a]\r\nprogram = true\r\npool = x\r\n");
MISTAKE(control_character, 3, "\\x1b", GOOD "po\x1b[2Jol = 1\n");

TEST_F(mistake, is_named)
{
	struct zygoted zygoted = { variant->text };

	zygoted_launch(&zygoted);
	EXPECT_EQ(W_EXITCODE(1, 0), zygoted_wait(&zygoted));
	EXPECT_CONTAINS(zygoted_log(&zygoted), format("zygote.conf:%d: ", variant->line));
	EXPECT_CONTAINS(strstr(zygoted_log(&zygoted), "zygote.conf:"), variant->word);
	EXPECT_EQ(-1, access(zygoted.socket, F_OK));
}

TEST(missing_file_is_named)
{
	struct zygoted zygoted = { 0 };

	zygoted_set_up(&zygoted);
	MUST(unlink(zygoted_path(&zygoted, "zygote.conf")));
	zygoted_launch(&zygoted);
	EXPECT_EQ(W_EXITCODE(1, 0), zygoted_wait(&zygoted));
	EXPECT_CONTAINS(zygoted_log(&zygoted), "zygote.conf");
	EXPECT_CONTAINS(zygoted_log(&zygoted), strerror(ENOENT));
}

TEST(check_gives_a_verdict_and_starts_nothing)
{
	struct zygoted good = { GOOD, .option = "--check" };
	struct zygoted bad = { GOOD "pool = -1\n", .option = "--check" };

	zygoted_launch(&good);
	zygoted_launch(&bad);
	EXPECT_EQ(0, zygoted_wait(&good));
	EXPECT_EQ(W_EXITCODE(1, 0), zygoted_wait(&bad));
	EXPECT_EQ(-1, access(good.socket, F_OK));
}

TEST(mutated_file_gets_a_verdict)
{
	for (int round = 0; round < (in_guest() ? 5 : 300); round++) {
		char *text =
			format("[daemon]\nsocket-mode = 0660\n" GOOD "env = \"A=b c\"\npool = 2\n");
		struct zygoted zygoted = { text, .option = "--check" };
		int status;

		mutate(text, strlen(text));
		zygoted_launch(&zygoted);
		status = zygoted_wait(&zygoted);
		ASSERT_TRUE(!status || (status == W_EXITCODE(1, 0) &&
					strstr(zygoted_log(&zygoted), "zygote.conf:")))
		TH_LOG("status %#x for: %s", status, text);
	}
}

/* Each section says the same as the first. The file starts with a byte order mark. */
static const char spellings[] =
	"\xef\xbb\xbf[daemon]\nsocket-mode = 0640\n"
	"[template clean]\nlibrary = files/probe.so\npool = 1\nenv = PROBE_VALUE=%1$s\n"
	"[template crlf]\r\nlibrary = files/probe.so\r\n\r\npool = 1\r\nenv = PROBE_VALUE=%1$s\r\n"
	"[Template case]\nLIBRARY = files/probe.so\nPool = 1\nPool_Max = 1\nEnv = PROBE_VALUE=%1$s\n"
	"  [ template  indent ]\n\tlibrary=files/probe.so  \n    pool\t=\t1\n  env = PROBE_VALUE=%1$s\n"
	"[template quotes]\nlibrary = \"files/probe.so\"\npool = '1'\nenv = \"PROBE_VALUE=%1$s\"\n"
	"[template comments]\n# %1$s\nlibrary = files/probe.so\n; pool = 9\npool = 1\n"
	"env = PROBE_VALUE=%1$s";

TEST(ways_of_writing_read_the_same)
{
	char *value = format("a=b;c#d %s: é", repeat('x', 3000));
	struct zygoted zygoted = { format(spellings, value) };
	struct zygote_client *client;
	struct stat info;

	zygoted_start(&zygoted);
	client = zygoted_connect(&zygoted);
	MUST(stat(zygoted.socket, &info));
	EXPECT_EQ(0640, info.st_mode & 0777);
	for (const char **name = LIST("clean", "crlf", "case", "indent", "quotes", "comments");
	     *name; name++) {
		EXPECT_EQ(1, number_at(settled_template(client, *name), "pool"));
		EXPECT_TRUE(streq(
			value, job_capture(client, command_new(*name, "print_value", NULL)).output))
		TH_LOG("in [template %s]", *name);
	}
	zygoted_stop(&zygoted);
}

int main(int argc, char **argv)
{
	return run_cases(argc, argv, NULL);
}
