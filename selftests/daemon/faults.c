// SPDX-License-Identifier: GPL-2.0
/* Whoever is killed, at whatever moment: no hung caller, no zombie, and no kernel object. */
#include <sys/prctl.h>

#include "selftests/lib/harness.h"

#define NR_JOBS 12
#define NR_ROUNDS (in_guest() ? 5 : 50)

/* No daemon is shared, so that the module's references can be seen to end. */
FIXTURE(killed)
{
	struct zygoted zygoted;
	struct zygote_client *client;
	struct zygote_job *jobs[NR_JOBS];
	uint64_t span_ns; /* of a batch that is left alone; the moments are drawn from it */
	size_t nr_fds;
};

static void submit(struct zygote_client *client, const char *entry, struct zygote_job **jobs)
{
	for (int i = 0; i < NR_JOBS; i++) {
		struct zygote_command *command = command_new("probe", entry, LIST(format("%d", i)));

		MUST(zygote_command_set_fd(command, 2, 2));
		MUST(zygote_submit(client, command, 0, &jobs[i]));
	}
	MUST(zygote_process(client));
}

/* Each job must end: with its own status, killed, or with a reason. Returns how many did well. */
static int collect(struct zygote_job **jobs)
{
	int good = 0;

	for (int i = 0; i < NR_JOBS; i++) {
		if (zygote_job_wait(jobs[i]) < 0) {
			if (!*zygote_job_message(jobs[i]))
				die("job %d failed without a message", i);
		} else if (zygote_job_status(jobs[i]) == W_EXITCODE(i, 0)) {
			good++;
		} else if (zygote_job_status(jobs[i]) != SIGKILL) {
			die("job %d has status %#x", i, zygote_job_status(jobs[i]));
		}
	}
	return good;
}

static void start_probe(struct zygote_client *client)
{
	MUST(zygote_start_template(
		client, "probe",
		LIST("library", test_path("probe.so"), "pool", "3", "pool-max", "3")));
}

FIXTURE_SETUP(killed)
{
	uint64_t began;

	MUST(prctl(PR_SET_CHILD_SUBREAPER, 1));
	zygoted_start(&self->zygoted);
	self->client = zygoted_connect(&self->zygoted);
	start_probe(self->client);
	began = now_ns();
	submit(self->client, "exit_with", self->jobs);
	ASSERT_EQ(NR_JOBS, collect(self->jobs));
	self->span_ns = now_ns() - began;
	await_quiet(self->client);
	self->nr_fds = process_nr_fds(self->zygoted.pid);
}

static bool all_are_gone(void)
{
	pid_t pid;

	while ((pid = waitpid(-1, NULL, WNOHANG)) > 0)
		;
	return pid < 0;
}

FIXTURE_TEARDOWN(killed)
{
	if (self->zygoted.pid) {
		await_quiet(self->client);
		submit(self->client, "exit_with", self->jobs);
		EXPECT_EQ(NR_JOBS, collect(self->jobs));
		await_quiet(self->client);
		EXPECT_TRUE(eventually(process_nr_fds(self->zygoted.pid) <= self->nr_fds));
		zygoted_stop(&self->zygoted);
	}
	EXPECT_TRUE(eventually(all_are_gone()));
	if (in_guest()) {
		EXPECT_TRUE(eventually(streq("0\n", read_file("/sys/module/zygote/refcnt", NULL))));
	}
}

static void wait_a_moment(uint64_t span_ns)
{
	usleep(random_below(span_ns) / 1000);
}

TEST_F(killed, template)
{
	for (int round = 0; round < NR_ROUNDS; round++) {
		pid_t pid = number_at(template_of(self->client, "probe"), "pid");

		ASSERT_LT(0, pid);
		submit(self->client, "exit_with", self->jobs);
		wait_a_moment(self->span_ns);
		MUST(kill(pid, SIGKILL));
		collect(self->jobs);
		/* A new one, so that the back-off does not grow. */
		MUST(zygote_stop_template(self->client, "probe"));
		start_probe(self->client);
	}
}

TEST_F(killed, embryos_and_jobs)
{
	pid_t template = number_at(template_of(self->client, "probe"), "pid");

	for (int round = 0; round < 2 * NR_ROUNDS; round++) {
		struct children children;

		submit(self->client, "exit_with", self->jobs);
		wait_a_moment(self->span_ns);
		children = process_children(self->zygoted.pid);
		for (size_t i = 0; i < children.count; i++)
			if (children.pids[i] != template && random_below(3))
				kill(children.pids[i], SIGKILL);
		collect(self->jobs);
	}
	EXPECT_EQ(template, number_at(template_of(self->client, "probe"), "pid"));
}

TEST_F(killed, idle_embryos_cost_no_request)
{
	pid_t template = number_at(template_of(self->client, "probe"), "pid");
	struct children children = process_children(self->zygoted.pid);

	for (size_t i = 0; i < children.count; i++) {
		if (children.pids[i] == template)
			continue;
		MUST(kill(children.pids[i], SIGKILL));
		ASSERT_TRUE(eventually(!process_state(children.pids[i])));
	}
	submit(self->client, "exit_with", self->jobs);
	EXPECT_EQ(NR_JOBS, collect(self->jobs));
}

TEST_F(killed, client)
{
	for (int round = 0; round < NR_ROUNDS; round++) {
		pid_t pid = MUST(fork());

		if (!pid) {
			submit(zygoted_connect(&self->zygoted), "wait_for_ever", self->jobs);
			_exit(zygote_job_wait(self->jobs[0]));
		}
		wait_a_moment(self->span_ns);
		MUST(kill(pid, SIGKILL));
		MUST(waitpid(pid, NULL, 0));
	}
}

/* Each next daemon also finds a stale socket in its way. */
TEST_F(killed, daemon)
{
	for (int round = 0; round < NR_ROUNDS; round++) {
		if (round) {
			zygoted_start(&self->zygoted);
			self->client = zygoted_connect(&self->zygoted);
			start_probe(self->client);
		}
		submit(self->client, "exit_with", self->jobs);
		wait_a_moment(self->span_ns);
		MUST(kill(self->zygoted.pid, SIGKILL));
		collect(self->jobs);
		zygote_disconnect(self->client);
		ASSERT_EQ(SIGKILL, zygoted_wait(&self->zygoted));
		ASSERT_TRUE(eventually(all_are_gone()));
	}
}

TEST_F(killed, daemon_during_a_preload)
{
	char *log = format("%s/tries", scratch_directory());

	if (!MUST(fork()))
		_exit(!zygote_start_template(zygoted_connect(&self->zygoted), "stuck",
					     LIST("library", test_path("probe.so"), "env",
						  "PROBE_GATE=/no/such/file", "env",
						  format("PROBE_LOG=%s", log))));
	ASSERT_TRUE(eventually(access(log, F_OK) == 0));
	MUST(kill(self->zygoted.pid, SIGKILL));
	ASSERT_EQ(SIGKILL, zygoted_wait(&self->zygoted));
}

int main(int argc, char **argv)
{
	return run_cases(argc, argv, NULL);
}
