// SPDX-License-Identifier: GPL-2.0
/* Programs that call zygote_become_template(). */
#include "selftests/lib/harness.h"

CLIENT_FIXTURE(command);

TEST_F(command, each_job_returns_from_the_call_with_its_own_strings)
{
	struct zygote_command *first = command_new("own", NULL, LIST("a", "b"));
	struct zygote_command *second = command_new("own", NULL, LIST("c"));

	command_with(first, LIST("env", "KEY=job"));
	EXPECT_STREQ("warm 1, model large, last of 3 b, KEY job",
		     job_capture(self->client, first).output);
	EXPECT_STREQ("warm 1, model large, last of 2 c, KEY template",
		     job_capture(self->client, second).output);
	EXPECT_STREQ("command", text_at(template_of(self->client, "own"), "runtime"));
}

TEST(same_program_also_runs_cold)
{
	setenv("KEY", "own", 1);
	EXPECT_STREQ("warm 0, model small, last of 3 x, KEY own",
		     output_of(LIST(test_path("own-template"), "small", "x")));
}

static int start_with(struct zygote_client *client, const char *model)
{
	MUST(chdir(test_path("")));
	return zygote_start_template(client, "other",
				     LIST("command", format("./own-template %s", model)));
}

TEST_F(command, thread_left_running_is_refused)
{
	EXPECT_GT(0, start_with(self->client, "thread"));
	EXPECT_CONTAINS(zygote_error(), "thread");
}

TEST_F(command, end_before_the_call_is_reported)
{
	EXPECT_GT(0, start_with(self->client, "nothing"));
	EXPECT_CONTAINS(zygote_error(), "status 3");
}

int main(int argc, char **argv)
{
	return run_cases(argc, argv,
			 "[template own]\ncommand = files/own-template large\npool = 1\n"
			 "env = KEY=template\n");
}
