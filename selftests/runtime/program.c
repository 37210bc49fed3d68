// SPDX-License-Identifier: GPL-2.0
/* The program runtime: executables that know nothing of Zygote. */
#include <sys/stat.h>

#include "selftests/lib/harness.h"

CLIENT_FIXTURE(program);

static struct captured run_sample(struct zygote_client *client, const char *template)
{
	struct zygote_command *command = command_new(template, NULL, LIST("one", ""));

	return job_capture(client, command_with(command, LIST("name", "/bin/it", "env", "A=b")));
}

static char *sample_output(const char *constructed)
{
	return format("constructed %s\nconstructions 1, mains 1\nname /bin/it, it\n"
		      "arg /bin/it\narg one\narg \nenvp follows argv\nenv A=b\ndestructor\n",
		      constructed);
}

TEST_F(program, constructors_run_once_and_main_for_each_job)
{
	for (int i = 0; i < 3; i++) {
		struct captured seen = run_sample(self->client, "sample");

		EXPECT_STREQ(sample_output("before"), seen.output);
		EXPECT_EQ(W_EXITCODE(3, 0), seen.status);
		EXPECT_EQ(NULL, zygote_job_cold_reason(seen.job));
	}
	EXPECT_EQ(0, number_at(template_of(self->client, "sample"), "cold_starts"));
}

TEST_F(program, argv0_is_the_program_as_written)
{
	struct zygote_command *command = command_new("sh", NULL, LIST("-c", "echo $0"));

	EXPECT_STREQ("sh\n", job_capture(self->client, command).output);
}

TEST_F(program, process_looks_like_the_program)
{
	static const char cmdline[] = "sh\0-c\0kill -STOP $$";
	pid_t pid = job_park(self->client, command_new("sh", NULL, LIST("-c", "kill -STOP $$")));
	size_t size;

	EXPECT_STREQ(realpath("/bin/sh", NULL), process_link(pid, "exe"));
	EXPECT_STREQ("sh\n", process_read(pid, "comm", NULL));
	EXPECT_EQ(0, memcmp(cmdline, process_read(pid, "cmdline", &size), sizeof(cmdline)));
	EXPECT_EQ(sizeof(cmdline), size);
	EXPECT_STREQ("", process_fds(pid));
}

TEST_F(program, shim_is_not_passed_on)
{
	static const char script[] = "/bin/cat /proc/$$/environ /proc/self/environ /proc/self/maps";
	struct captured seen =
		job_capture(self->client, command_new("sh", NULL, LIST("-c", script)));

	ASSERT_EQ(0, seen.status);
	EXPECT_NE(NULL, memmem(seen.output, seen.size, "[stack]", 7));
	for (const char **word = LIST("LD_PRELOAD", "LD_BIND_NOW", "ZYGOTE_", "libexec"); *word;
	     word++) {
		EXPECT_EQ(NULL, memmem(seen.output, seen.size, *word, strlen(*word)));
	}
}

TEST_F(program, missing_or_unrunnable_program_is_refused)
{
	char *text = format("%s/text", scratch_directory());

	EXPECT_GT(0, zygote_start_template(self->client, "a", LIST("program", "no-such-program")));
	EXPECT_CONTAINS(zygote_error(), "no-such-program");
	write_file(text, "not a program");
	EXPECT_GT(0, zygote_start_template(self->client, "b", LIST("program", text)));
	EXPECT_CONTAINS(zygote_error(), text);
}

/* Start a template that must be a cold one because of @cause, and return one job's output. */
static char *run_cold(struct __test_metadata *_metadata, struct zygote_client *client,
		      const char *name, const char *path, const char *cause)
{
	struct captured seen;
	json_object *template;

	MUST(zygote_start_template(client, name, LIST("program", path, "pool", "1")));
	seen = run_sample(client, name);
	EXPECT_EQ(W_EXITCODE(3, 0), seen.status);
	EXPECT_CONTAINS(zygote_job_cold_reason(seen.job), cause);
	template = template_of(client, name);
	EXPECT_CONTAINS(text_at(template, "cold_reason"), cause);
	EXPECT_EQ(1, number_at(template, "cold_starts"));
	EXPECT_EQ(0, number_at(template, "warm_starts"));
	return seen.output;
}

TEST_F(program, static_program_starts_cold)
{
	char *path = format("%s/a", scratch_directory());

	MUST(symlink(test_path("sample-static"), path));
	EXPECT_STREQ(sample_output("here"), run_cold(_metadata, self->client, "c", path, "static"));
}

TEST_F(program, set_id_program_starts_cold)
{
	char *directory = scratch_directory(), *path = format("%s/a", directory);

	MUST(chmod(directory, 0700));
	output_of(LIST("cp", test_path("sample"), path));
	MUST(chmod(path, 04700));
	EXPECT_STREQ(sample_output("here"), run_cold(_metadata, self->client, "d", path, "set-"));
}

TEST_F(program, script_starts_cold_and_still_gets_its_spec)
{
	char *path = format("%s/a", scratch_directory());
	struct zygote_command *command = command_new("e", NULL, LIST("two"));

	write_file(path, "#!/bin/sh\necho $1 $A $(umask) $(ulimit -n)\nexit 3\n");
	MUST(chmod(path, 0755));
	EXPECT_TRUE(starts_with(run_cold(_metadata, self->client, "e", path, "script"), "one b "));
	command_with(command, LIST("umask", "027", "rlimit", "nofile=77:77"));
	EXPECT_STREQ("two 0027 77\n", job_capture(self->client, command).output);
}

int main(int argc, char **argv)
{
	return run_cases(argc, argv,
			 "[template sample]\nprogram = files/sample\npool = 1\n"
			 "[template sh]\nprogram = sh\npool = 1\n");
}
