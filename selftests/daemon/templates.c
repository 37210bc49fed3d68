// SPDX-License-Identifier: GPL-2.0
/* Pools follow demand, and templates that fail or die are dealt with. */
#include "selftests/lib/harness.h"

#define FIRST_DELAY_MS 100 /* of the back-off, which doubles */

/* Each case has the template "probe" to itself. */
FIXTURE(template)
{
	struct zygote_client *client;
};

FIXTURE_SETUP(template)
{
	self->client = zygoted_connect(&shared);
	MUST(chdir(scratch_directory()));
}

FIXTURE_TEARDOWN(template)
{
	zygote_stop_template(self->client, "probe");
	EXPECT_TRUE(eventually(process_children(shared.pid).count == 0));
}

#define start_probe(...)                             \
	zygote_start_template(self->client, "probe", \
			      LIST("library", test_path("probe.so"), __VA_ARGS__))

static int64_t probe_number(struct zygote_client *client, const char *key)
{
	return number_at(template_of(client, "probe"), key);
}

static bool probe_is(struct zygote_client *client, const char *state)
{
	return streq(text_at(template_of(client, "probe"), "state"), state);
}

static void burst(struct zygote_client *client)
{
	struct zygote_command *commands[12];
	struct zygote_job *jobs[ARRAY_SIZE(commands)];

	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		commands[i] = command_exit(i);
	MUST(zygote_spawn_batch(client, commands, ARRAY_SIZE(commands), 0, jobs));
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		if (job_finish(jobs[i]) != W_EXITCODE(i, 0))
			die("job %zu has another's status", i);
}

TEST_F(template, pool_fills_and_a_job_is_one_of_its_embryos)
{
	struct children before;
	bool found = false;
	pid_t pid;

	ASSERT_EQ(0, start_probe("pool", "3"));
	await_quiet(self->client);
	before = process_children(shared.pid);
	EXPECT_EQ(4, before.count);
	pid = job_park(self->client, command_park());
	for (size_t i = 0; i < before.count; i++)
		found |= before.pids[i] == pid;
	EXPECT_TRUE(found);
	EXPECT_NE(pid, probe_number(self->client, "pid"));
	EXPECT_EQ(3, number_at(settled_template(self->client, "probe"), "embryos"));
	EXPECT_EQ(1, probe_number(self->client, "warm_starts"));
	EXPECT_EQ(0, probe_number(self->client, "cold_starts"));
	MUST(kill(pid, SIGKILL));
}

TEST_F(template, empty_pool_forks_on_demand)
{
	ASSERT_EQ(0, start_probe("pool", "0", "pool-max", "0"));
	burst(self->client);
	await_quiet(self->client);
	EXPECT_EQ(1, process_children(shared.pid).count);
	EXPECT_EQ(12, probe_number(self->client, "warm_starts"));
}

TEST_F(template, pool_grows_with_demand_up_to_its_limit)
{
	ASSERT_EQ(0, start_probe("pool", "1", "pool-max", "5", "pool-idle", "1h"));
	ASSERT_TRUE(eventually((burst(self->client), probe_number(self->client, "pool") >= 5)));
	burst(self->client);
	await_quiet(self->client);
	EXPECT_EQ(1 + 5, process_children(shared.pid).count);
}

TEST_F(template, grown_pool_shrinks_when_idle)
{
	ASSERT_EQ(0, start_probe("pool", "1", "pool-max", "4", "pool-idle", "400ms"));
	ASSERT_TRUE(eventually((burst(self->client), probe_number(self->client, "pool") > 1)));
	EXPECT_TRUE(eventually(probe_number(self->client, "pool") == 1));
	await_quiet(self->client);
	EXPECT_EQ(1 + 1, process_children(shared.pid).count);
}

TEST_F(template, dead_template_is_restarted_and_its_jobs_go_on)
{
	struct zygote_job *job;
	pid_t pid;

	ASSERT_EQ(0, start_probe("pool", "2"));
	job = job_start(self->client, command_park(), 0);
	pid = probe_number(self->client, "pid");
	ASSERT_LT(0, pid);
	MUST(kill(pid, SIGKILL));
	ASSERT_TRUE(eventually(probe_number(self->client, "pid") != pid));
	EXPECT_EQ(W_EXITCODE(2, 0), job_run(self->client, command_exit(2)));
	EXPECT_EQ(1, probe_number(self->client, "restarts"));
	EXPECT_EQ(0, job_resume(job));
	await_quiet(self->client);
}

/* The times at which the probe was preloaded; at most @room of them. */
static size_t read_tries(uint64_t *times, size_t room)
{
	char *text = read_file("tries", NULL);
	size_t count = 0;

	while (count < room && (times[count] = strtoull(text, &text, 10)))
		count++;
	return count;
}

TEST_F(template, failing_restarts_back_off_until_the_cause_is_gone)
{
	struct zygote_job *job;
	uint64_t times[5];

	write_file("needed", "");
	ASSERT_EQ(0,
		  start_probe("pool", "1", "env", "PROBE_NEEDS=needed", "env", "PROBE_LOG=tries"));
	MUST(unlink("needed"));
	MUST(kill(probe_number(self->client, "pid"), SIGKILL));
	ASSERT_TRUE(eventually(probe_is(self->client, "failed")));
	job = job_try(self->client, command_exit(0));
	EXPECT_EQ(ZYGOTE_FAILURE_SYSTEM, zygote_job_failure(job));
	EXPECT_CONTAINS(zygote_job_message(job), "zygote_preload");

	/* Only lower bounds, which a slow machine cannot break. */
	ASSERT_TRUE(eventually(read_tries(times, 5) == 5));
	for (int i = 2; i < 5; i++) {
		EXPECT_LE((FIRST_DELAY_MS << (i - 2)) * NSEC_PER_MSEC, times[i] - times[i - 1]);
	}

	write_file("needed", "");
	ASSERT_TRUE(eventually(probe_is(self->client, "ready")));
	EXPECT_STREQ("null", text_at(template_of(self->client, "probe"), "error"));
	EXPECT_EQ(0, job_run(self->client, command_exit(0)));
}

TEST_F(template, request_waits_for_a_preload)
{
	struct zygote_job *job;

	write_file("gate", "");
	ASSERT_EQ(0, start_probe("pool", "1", "env", "PROBE_GATE=gate"));
	MUST(unlink("gate"));
	MUST(kill(probe_number(self->client, "pid"), SIGKILL));
	ASSERT_TRUE(eventually(probe_is(self->client, "loading")));
	MUST(zygote_submit(self->client, command_exit(6), 0, &job));
	EXPECT_TRUE(probe_is(self->client, "loading"));
	EXPECT_EQ(ZYGOTE_JOB_PENDING, zygote_job_state(job));
	write_file("gate", "");
	EXPECT_EQ(W_EXITCODE(6, 0), job_finish(job));
}

TEST_F(template, waiting_request_ends_when_cancelled_or_its_template_is_stopped)
{
	struct zygote_job *cancelled, *orphaned;

	write_file("gate", "");
	ASSERT_EQ(0, start_probe("pool", "1", "env", "PROBE_GATE=gate"));
	MUST(unlink("gate"));
	MUST(kill(probe_number(self->client, "pid"), SIGKILL));
	ASSERT_TRUE(eventually(probe_is(self->client, "loading")));
	MUST(zygote_submit(self->client, command_exit(0), 0, &cancelled));
	MUST(zygote_submit(self->client, command_exit(0), 0, &orphaned));
	MUST(zygote_job_signal(cancelled, SIGTERM, 0));
	EXPECT_EQ(-ECANCELED, zygote_job_wait(cancelled));
	ASSERT_EQ(0, zygote_stop_template(self->client, "probe"));
	EXPECT_GT(0, zygote_job_wait(orphaned));
}

TEST_F(template, failed_preload_is_reported)
{
	EXPECT_GT(0, start_probe("env", "PROBE_NEEDS=absent"));
	EXPECT_CONTAINS(zygote_error(), "zygote_preload");
}

TEST_F(template, preload_that_dies_is_reported)
{
	EXPECT_GT(0, start_probe("env", "PROBE_PRELOAD=crash"));
	EXPECT_CONTAINS(zygote_error(), "signal");
}

TEST_F(template, preload_that_hangs_is_ended)
{
	EXPECT_GT(0, start_probe("env", "PROBE_GATE=absent", "preload-timeout", "200ms"));
	EXPECT_CONTAINS(zygote_error(), "preload-timeout");
}

TEST_F(template, bad_setting_or_taken_name_is_refused)
{
	EXPECT_GT(0, start_probe("pool", "lots"));
	EXPECT_CONTAINS(zygote_error(), "'pool'");
	ASSERT_EQ(0, start_probe("pool", "0"));
	EXPECT_EQ(-EEXIST, start_probe("pool", "1"));
	EXPECT_EQ(0, probe_number(self->client, "pool"));
}

TEST_F(template, stopped_template_is_gone_but_its_jobs_go_on)
{
	struct zygote_job *job;

	ASSERT_EQ(0, start_probe("pool", "2"));
	job = job_start(self->client, command_park(), 0);
	ASSERT_EQ(0, zygote_stop_template(self->client, "probe"));
	EXPECT_TRUE(eventually(process_children(shared.pid).count == 1));
	EXPECT_EQ(ZYGOTE_FAILURE_NOT_FOUND,
		  zygote_job_failure(job_try(self->client, command_exit(0))));
	EXPECT_EQ(0, job_resume(job));
	EXPECT_GT(0, zygote_stop_template(self->client, "probe"));
	EXPECT_EQ(ZYGOTE_FAILURE_NOT_FOUND, zygote_failure());
}

int main(int argc, char **argv)
{
	return run_cases(argc, argv, "");
}
