// SPDX-License-Identifier: GPL-2.0
/* Many jobs: each gets its own status, and the daemon ends as it began. */
#include <sys/resource.h>

#include "selftests/lib/harness.h"

/* Less than the smallest allocation for each of 10,000 jobs. */
#define MEMORY_SLACK_KB 128

CLIENT_FIXTURE(load);

static int code_of(size_t id)
{
	return id * 7 % 256;
}

/* Returns how many jobs came back once, warm, and with their own status. */
static size_t run_batch(size_t count)
{
	char *path = format("%s/jobs", scratch_directory()), *seen = repeat(0, count), line[1024];
	FILE *file = fopen(path, "w");
	size_t good = 0;

	for (size_t id = 0; id < count; id++)
		fprintf(file,
			"{\"id\": \"%zu\", \"template\": \"probe\", \"entry\": \"exit_with\", "
			"\"args\": [\"%d\"]}\n",
			id, code_of(id));
	fclose(file);

	setenv("ZYGOTE_SOCKET", shared.socket, 1);
	setenv("COMMAND", product_path("bin/zygote"), 1);
	file = popen(format("exec \"$COMMAND\" batch -j 16 %s", path), "r");
	while (fgets(line, sizeof(line), file)) {
		json_object *result = json_tokener_parse(line);
		size_t id = number_at(result, "id");

		if (id >= count || seen[id]++ || !streq(text_at(result, "warm"), "true") ||
		    !streq(text_at(result, "exit"), format("%d", code_of(id))))
			die("a wrong result: %s", line);
		json_object_put(result);
		good++;
	}
	pclose(file);
	return good;
}

static long memory_kb(void)
{
	return process_number(shared.pid, "smaps_rollup", "Anonymous");
}

TEST_F(load, batch_returns_every_status_and_leaves_nothing_behind)
{
	size_t count = in_guest() ? 1000 : 10000, nr_fds;
	long fresh_kb, before_kb;

	await_quiet(self->client);
	nr_fds = process_nr_fds(shared.pid);
	fresh_kb = memory_kb();
	/* The first jobs touch buffers that then stay. */
	ASSERT_EQ(count / 20, run_batch(count / 20));
	await_quiet(self->client);
	before_kb = memory_kb();

	ASSERT_EQ(count, run_batch(count));
	await_quiet(self->client);
	EXPECT_TRUE(eventually(process_nr_fds(shared.pid) <= nr_fds));
	/* ASan holds freed memory back. */
	EXPECT_TRUE(getenv("ZYGOTE_TEST_REPORTS") ||
		    eventually(memory_kb() <= before_kb + MEMORY_SLACK_KB));
	TH_LOG("%zu jobs; descriptors %zu -> %zu; KiB %ld fresh, %ld warm -> %ld", count, nr_fds,
	       process_nr_fds(shared.pid), fresh_kb, before_kb, memory_kb());
}

TEST_F(load, daemon_out_of_descriptors_answers_everyone_and_recovers)
{
	struct zygote_command *commands[20];
	struct zygote_job *jobs[ARRAY_SIZE(commands)];
	struct rlimit limit;
	size_t nr_fds;

	for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
		commands[i] = command_exit(i);
		for (int target = 0; target < 10; target++)
			MUST(zygote_command_set_fd(commands[i], target,
						   MUST(open("/dev/null", O_RDWR))));
	}
	await_quiet(self->client);
	nr_fds = process_nr_fds(shared.pid);
	MUST(prlimit(shared.pid, RLIMIT_NOFILE, NULL, &limit));
	MUST(prlimit(shared.pid, RLIMIT_NOFILE, &(struct rlimit){ nr_fds + 35, limit.rlim_max },
		     NULL));
	EXPECT_LE(0, zygote_spawn_batch(self->client, commands, ARRAY_SIZE(commands), 0, jobs));
	MUST(prlimit(shared.pid, RLIMIT_NOFILE, &limit, NULL));

	for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
		EXPECT_TRUE(zygote_job_wait(jobs[i]) == -EMFILE ||
			    zygote_job_status(jobs[i]) == W_EXITCODE(i, 0))
		TH_LOG("job %zu: %s", i, zygote_error());
	}
	EXPECT_EQ(W_EXITCODE(1, 0), job_run(self->client, commands[1]));
	await_quiet(self->client);
	EXPECT_TRUE(eventually(process_nr_fds(shared.pid) <= nr_fds));
}

int main(int argc, char **argv)
{
	return run_cases(argc, argv, PROBE_TEMPLATE "pool = 8\npool-max = 8\n");
}
