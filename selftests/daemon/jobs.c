// SPDX-License-Identifier: GPL-2.0
/* How jobs end, and what the daemon says about it. */
#include "selftests/lib/harness.h"

CLIENT_FIXTURE(job);

/* A job with a child of its own. @watch reads as ended once both are gone. */
static struct zygote_job *start_family(struct zygote_client *client, const char **options,
				       int *watch)
{
	struct zygote_command *command = command_new("probe", "fork_and_park", NULL);
	struct zygote_job *job;
	int ends[2];

	MUST(pipe2(ends, O_NONBLOCK));
	MUST(zygote_command_set_fd(command, 1, ends[1]));
	job = job_start(client, command_with(command, options), 0);
	close(ends[1]);
	*watch = ends[0];
	return job;
}

static bool has_ended(int watch)
{
	char byte;

	return read(watch, &byte, 1) == 0;
}

TEST_F(job, status_tells_exit_from_signal)
{
	struct zygote_job *job =
		job_start(self->client, command_new("probe", "wait_for_ever", NULL), 0);

	MUST(zygote_job_signal(job, SIGTERM, 0));
	EXPECT_EQ(SIGTERM, job_finish(job));
	EXPECT_FALSE(zygote_job_timed_out(job));
	EXPECT_EQ(W_EXITCODE(255, 0), job_run(self->client, command_exit(255)));
}

TEST_F(job, usage_is_its_own)
{
	struct zygote_job *busy =
		job_start(self->client, command_new("probe", "use_resources", NULL), 0);
	struct zygote_job *idle;

	ASSERT_EQ(0, job_finish(busy));
	EXPECT_LE(32 << 10, zygote_job_max_rss_kb(busy));
	EXPECT_LE(45 * NSEC_PER_MSEC, zygote_job_user_ns(busy) + zygote_job_system_ns(busy));
	EXPECT_LT(0, zygote_job_wall_ns(busy));
	idle = job_start(self->client, command_exit(0), 0);
	ASSERT_EQ(0, job_finish(idle));
	EXPECT_GT(16 << 10, zygote_job_max_rss_kb(idle));
}

TEST_F(job, timeout_kills_the_process_group)
{
	int watch;
	struct zygote_job *job = start_family(self->client, LIST("timeout", "300ms"), &watch);

	EXPECT_EQ(SIGKILL, job_finish(job));
	EXPECT_TRUE(zygote_job_timed_out(job));
	EXPECT_TRUE(eventually(has_ended(watch)));

	job = job_start(self->client, command_with(command_exit(0), LIST("timeout", "1h")), 0);
	EXPECT_EQ(0, job_finish(job));
	EXPECT_FALSE(zygote_job_timed_out(job));
}

TEST_F(job, closed_connection_kills_the_process_group)
{
	struct zygote_client *client = zygoted_connect(&shared);
	int watch;

	await_parked(zygote_job_pid(start_family(client, LIST(NULL), &watch)));
	EXPECT_FALSE(has_ended(watch));
	zygote_disconnect(client);
	EXPECT_TRUE(eventually(has_ended(watch)));
	await_quiet(self->client);
}

TEST_F(job, signal_reaches_the_group_on_request)
{
	int watch;
	struct zygote_job *job = start_family(self->client, LIST(NULL), &watch);

	EXPECT_EQ(0, zygote_kill_pid(self->client, await_parked(zygote_job_pid(job)), SIGKILL, 1));
	EXPECT_EQ(SIGKILL, job_finish(job));
	EXPECT_TRUE(eventually(has_ended(watch)));
}

TEST_F(job, detached_job_outlives_its_connection_and_is_remembered)
{
	struct zygote_client *client = zygoted_connect(&shared);
	pid_t pid = zygote_job_pid(job_start(client, command_park(), ZYGOTE_JOB_DETACH));
	pid_t attached = job_park(client, command_park());
	struct zygote_job *job;

	zygote_disconnect(client);
	ASSERT_TRUE(eventually(!process_state(attached)));
	MUST(kill(await_parked(pid), SIGCONT));
	ASSERT_TRUE(eventually(!process_state(pid)));
	ASSERT_EQ(0, zygote_wait_pid(self->client, pid, &job));
	EXPECT_EQ(ZYGOTE_JOB_EXITED, zygote_job_state(job));
	EXPECT_EQ(0, zygote_job_status(job));
}

TEST_F(job, process_that_is_no_job_is_not_found)
{
	pid_t template = number_at(settled_template(self->client, "probe"), "pid");
	struct zygote_job *job;

	EXPECT_GT(0, zygote_kill_pid(self->client, template, SIGCONT, 0));
	EXPECT_EQ(ZYGOTE_FAILURE_NOT_FOUND, zygote_failure());
	EXPECT_GT(0, zygote_wait_pid(self->client, template, &job));
	EXPECT_EQ(ZYGOTE_FAILURE_NOT_FOUND, zygote_failure());
}

TEST_F(job, list_keeps_an_odd_name_as_text)
{
	static const char name[] = "a\"b\\c\nd é";
	json_object *jobs, *entry;
	char *json;
	pid_t pid;

	await_quiet(self->client);
	pid = job_park(self->client, command_with(command_park(), LIST("name", name)));
	MUST(zygote_list_jobs(self->client, &json));
	jobs = json_object_object_get(json_tokener_parse(json), "jobs");
	ASSERT_TRUE(jobs && json_object_array_length(jobs) == 1);
	entry = json_object_array_get_idx(jobs, 0);
	EXPECT_EQ(pid, number_at(entry, "pid"));
	EXPECT_EQ(geteuid(), number_at(entry, "uid"));
	EXPECT_STREQ("probe", text_at(entry, "template"));
	EXPECT_STREQ("false", text_at(entry, "detached"));
	EXPECT_STREQ("true", text_at(entry, "warm"));
	EXPECT_CONTAINS(text_at(entry, "name"), "a\"b\\c");
	EXPECT_CONTAINS(text_at(entry, "name"), "d é");
}

TEST_F(job, waiting_requests_go_to_the_engine_together)
{
	struct zygote_command *commands[8];
	struct zygote_job *jobs[ARRAY_SIZE(commands)];
	json_object *before, *after;

	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		commands[i] = command_exit(0);
	await_quiet(self->client);
	before = status_of(self->client);
	ASSERT_EQ(8, zygote_spawn_batch(self->client, commands, 8, 0, jobs));
	after = status_of(self->client);
	EXPECT_EQ(8, number_at(after, "spawn_requests") - number_at(before, "spawn_requests"));
	EXPECT_EQ(1, number_at(after, "spawn_batches") - number_at(before, "spawn_batches"));
}

int main(int argc, char **argv)
{
	return run_cases(argc, argv, PROBE_TEMPLATE "pool = 8\npool-max = 8\n");
}
