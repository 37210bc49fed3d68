// SPDX-License-Identifier: GPL-2.0
/* libzygote.so's blocking, batched and pollable forms. */
#include <poll.h>
#include <pthread.h>

#include "selftests/lib/harness.h"

CLIENT_FIXTURE(client);

static bool is_readable(int fd, int timeout_ms)
{
	return MUST(poll(&(struct pollfd){ fd, POLLIN }, 1, timeout_ms));
}

/* On the host, more than the daemon lets wait, so that the library must read while it sends. */
TEST_F(client, large_batch_gives_each_job_its_own_status)
{
	static struct zygote_command *commands[5000];
	static struct zygote_job *jobs[ARRAY_SIZE(commands)];
	int count = in_guest() ? 40 : ARRAY_SIZE(commands);

	for (int i = 0; i < count; i++)
		commands[i] = command_exit(i % 256);
	ASSERT_EQ(count, zygote_spawn_batch(self->client, commands, count, 0, jobs));
	for (int i = count - 1; i >= 0; i--) {
		ASSERT_LT(0, zygote_job_pid(jobs[i]));
		ASSERT_EQ(W_EXITCODE(i % 256, 0), job_finish(jobs[i]));
		zygote_job_free(jobs[i]);
	}
	EXPECT_EQ(0, zygote_spawn_batch(self->client, commands, 0, 0, jobs));
}

static struct zygote_job *next_event(struct zygote_client *client)
{
	for (;;) {
		struct zygote_job *job;

		MUST(zygote_process(client));
		job = zygote_next_job(client);
		if (job)
			return job;
		MUST(poll(&(struct pollfd){ zygote_fd(client), zygote_events(client) }, 1, -1));
	}
}

TEST_F(client, event_loop_sees_each_job_end_once)
{
	int ends[20] = { 0 };
	struct zygote_job *job;

	for (int i = 0; i < 20; i++) {
		struct zygote_command *command =
			i ? command_exit(i) : command_new("absent", NULL, NULL);

		ASSERT_EQ(0, zygote_submit(self->client, command, 0, &job));
		EXPECT_EQ(ZYGOTE_JOB_PENDING, zygote_job_state(job));
		zygote_job_set_data(job, &ends[i]);
		zygote_command_free(command);
	}
	for (int left = 20; left;) {
		int i;

		job = next_event(self->client);
		if (zygote_job_state(job) == ZYGOTE_JOB_RUNNING)
			continue;
		i = (int *)zygote_job_data(job) - ends;
		ASSERT_EQ(0, ends[i]++);
		ASSERT_EQ(i ? ZYGOTE_JOB_EXITED : ZYGOTE_JOB_FAILED, zygote_job_state(job));
		ASSERT_TRUE(!i || zygote_job_status(job) == W_EXITCODE(i, 0));
		left--;
	}
	EXPECT_EQ(NULL, zygote_next_job(self->client));
	EXPECT_EQ(POLLIN, zygote_events(self->client));
}

TEST_F(client, descriptor_may_be_closed_once_submitted)
{
	struct zygote_command *command = command_new("probe", NULL, NULL);
	struct zygote_job *job;
	int ends[2];

	MUST(pipe(ends));
	MUST(zygote_command_set_fd(command, 1, ends[1]));
	ASSERT_EQ(0, zygote_submit(self->client, command, 0, &job));
	close(ends[1]);
	EXPECT_EQ(0, job_finish(job));
	EXPECT_STREQ("probe", read_all(ends[0], NULL));
}

TEST_F(client, stop_is_reported_on_request)
{
	struct zygote_job *job;

	ASSERT_EQ(0, zygote_submit(self->client, command_park(), ZYGOTE_JOB_STOPS, &job));
	while (zygote_job_take_stop(next_event(self->client)) != SIGSTOP) {
		ASSERT_EQ(ZYGOTE_JOB_RUNNING, zygote_job_state(job));
	}
	EXPECT_EQ(0, zygote_job_take_stop(job));
	MUST(zygote_job_signal(job, SIGCONT, 0));
	EXPECT_EQ(0, job_finish(job));
}

TEST_F(client, pidfd_is_the_jobs_and_goes_with_the_handle)
{
	struct zygote_job *job = job_start(self->client, command_park(), ZYGOTE_JOB_PIDFD);
	int pidfd = zygote_job_pidfd(job);

	ASSERT_LE(0, pidfd);
	EXPECT_EQ(zygote_job_pid(job), process_number(getpid(), format("fdinfo/%d", pidfd), "Pid"));
	EXPECT_EQ(FD_CLOEXEC, fcntl(pidfd, F_GETFD));
	EXPECT_FALSE(is_readable(pidfd, 0));
	EXPECT_EQ(0, job_resume(job));
	EXPECT_TRUE(is_readable(pidfd, 0));
	zygote_job_free(job);
	EXPECT_EQ(-1, fcntl(pidfd, F_GETFD));
}

TEST_F(client, job_goes_on_without_its_handle)
{
	struct zygote_job *job = job_start(self->client, command_park(), 0);
	pid_t pid = zygote_job_pid(job);

	zygote_job_free(job);
	EXPECT_EQ(0, job_run(self->client, command_exit(0)));
	MUST(kill(await_parked(pid), SIGCONT));
	await_quiet(self->client);
}

TEST_F(client, copy_of_a_command_is_its_own)
{
	struct zygote_command *original = command_new("probe", NULL, LIST("a")), *copy;

	ASSERT_EQ(0, zygote_command_copy(original, &copy));
	MUST(zygote_command_add_arg(copy, "b"));
	EXPECT_EQ(sizeof("probe\0a"), job_capture(self->client, original).size);
	zygote_command_free(original);
	EXPECT_EQ(sizeof("probe\0a\0b"), job_capture(self->client, copy).size);
}

TEST_F(client, environment_is_edited_by_key)
{
	struct zygote_command *command = command_new("probe", "print_environment", NULL);
	struct captured seen;

	command_with(command, LIST("env", "OLD=1", "clear-env", "yes", "env", "A=1", "env", "AB=2",
				   "env", "AB=3", "unset-env", "A"));
	seen = job_capture(self->client, command);
	EXPECT_STREQ("AB=3", seen.output);
	EXPECT_EQ(sizeof("AB=3"), seen.size);
}

TEST(bad_option_is_named)
{
	const char **bad = LIST("nice", "20", "umask", "8", "rlimit", "nofile=x", "rlimit",
				"what=1", "affinity", "3-1", "caps", "cap_fly", "timeout", "soon",
				"user", "no such user", "dumpable", "maybe");
	struct zygote_command *command = command_exit(0);

	EXPECT_EQ(-ENOPROTOOPT, zygote_command_set(command, "colour", "red"));
	EXPECT_CONTAINS(zygote_error(), "colour");
	for (; *bad; bad += 2) {
		EXPECT_GT(0, zygote_command_set(command, bad[0], bad[1]));
		EXPECT_CONTAINS(zygote_error(), bad[0]);
	}
}

static struct zygote_client *common_client;

/* Returns NULL if every status and every error was this thread's own. */
static void *use_client(void *argument)
{
	int number = (intptr_t)argument;
	char *absent = format("absent-%d", number);
	struct zygote_job *job;

	for (int i = 0; i < (in_guest() ? 5 : 100); i++) {
		if (zygote_spawn(common_client, command_new(absent, NULL, NULL), 0, &job) >= 0)
			return "a missing template ran";
		if (job_run(common_client, command_exit(number)) != W_EXITCODE(number, 0))
			return "another's status";
		if (!strstr(zygote_error(), absent))
			return "another's error";
		status_of(common_client);
	}
	return NULL;
}

static void *wait_for(void *job)
{
	return job_finish(job) ? "a wrong status" : NULL;
}

TEST_F(client, threads_share_a_client_while_one_is_blocked)
{
	struct zygote_job *slow = job_start(self->client, command_park(), 0);
	pthread_t waiter, threads[8];
	void *complaint;

	common_client = self->client;
	ASSERT_EQ(0, pthread_create(&waiter, NULL, wait_for, slow));
	for (intptr_t i = 0; i < 8; i++) {
		ASSERT_EQ(0, pthread_create(&threads[i], NULL, use_client, (void *)i));
	}
	for (int i = 0; i < 8; i++) {
		pthread_join(threads[i], &complaint);
		EXPECT_STREQ("", complaint ?: "");
	}
	EXPECT_EQ(0, job_resume(slow));
	pthread_join(waiter, &complaint);
	EXPECT_EQ(NULL, complaint);
}

TEST(only_versioned_public_symbols_are_exported)
{
	char *list = output_of(LIST("nm", "-D", "--defined-only", "--format=just-symbols",
				    product_path("lib/libzygote.so")));
	char *symbol;

	EXPECT_CONTAINS(list, "zygote_spawn@@");
	EXPECT_CONTAINS(list, "zygote_become_template@@");
	while (*(symbol = strsep(&list, "\n"))) {
		EXPECT_TRUE(starts_with(symbol, "ZYGOTE_") ||
			    (starts_with(symbol, "zygote_") && strstr(symbol, "@ZYGOTE_")))
		TH_LOG("%s", symbol);
	}
}

int main(int argc, char **argv)
{
	return run_cases(argc, argv, PROBE_TEMPLATE "pool-max = 8\n");
}
