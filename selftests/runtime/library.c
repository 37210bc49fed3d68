// SPDX-License-Identifier: GPL-2.0
/* The library runtime. */
#include <pthread.h>

#include "selftests/lib/harness.h"

CLIENT_FIXTURE(library);

#define run_entry(entry) job_capture(self->client, command_new("both", entry, NULL))

TEST_F(library, preload_runs_once_and_each_job_starts_from_it)
{
	for (int i = 0; i < 3; i++) {
		struct captured seen = run_entry("print_counts");

		EXPECT_STREQ("preloads 1, jobs 1", seen.output);
		EXPECT_EQ(NULL, zygote_job_cold_reason(seen.job));
	}
	EXPECT_STREQ("library", text_at(template_of(self->client, "both"), "runtime"));
}

TEST_F(library, entries_and_hooks_come_from_every_library)
{
	EXPECT_STREQ("both", run_entry(NULL).output);
	EXPECT_STREQ("kept", run_entry("print_value").output);
	EXPECT_EQ(W_EXITCODE(8, 0),
		  job_run(self->client, command_new("both", "exit_with", LIST("8"))));
}

TEST_F(library, missing_entry_is_127)
{
	struct captured seen = run_entry("no_such_entry");

	EXPECT_EQ(W_EXITCODE(127, 0), seen.status);
	EXPECT_CONTAINS(seen.output, "no_such_entry");
}

TEST_F(library, function_of_the_c_library_is_no_entry)
{
	EXPECT_EQ(W_EXITCODE(127, 0), run_entry("getpid").status);
}

TEST_F(library, fork_handlers_run_in_each_child)
{
	for (int i = 0; i < 3; i++) {
		EXPECT_STREQ("prepare 1, child 1, here", run_entry("print_handlers").output);
	}
}

TEST_F(library, job_can_fork)
{
	EXPECT_EQ(W_EXITCODE(42, 0), run_entry("fork_again").status);
}

TEST_F(library, jobs_first_thread_can_be_joined)
{
	EXPECT_EQ(W_EXITCODE(42, 0), run_entry("join_first_thread").status);
}

TEST_F(library, robust_mutex_is_released_when_a_job_dies)
{
	struct zygote_command *command = command_new("both", "die_with_mutex", NULL);
	int fd = MUST(memfd_create("mutex", 0));
	pthread_mutexattr_t attributes;
	pthread_mutex_t *mutex;

	MUST(ftruncate(fd, sizeof(pthread_mutex_t)));
	mutex = mmap(NULL, sizeof(pthread_mutex_t), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	pthread_mutexattr_init(&attributes);
	pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
	pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
	pthread_mutex_init(mutex, &attributes);
	MUST(zygote_command_set_fd(command, 0, fd));
	ASSERT_EQ(0, job_run(self->client, command));
	EXPECT_EQ(EOWNERDEAD, pthread_mutex_trylock(mutex));
}

TEST_F(library, stack_is_clean_and_deep)
{
	EXPECT_EQ(0, run_entry("find_marks").status);
	EXPECT_EQ(0, run_entry("use_deep_stack").status);
}

TEST_F(library, return_from_the_entry_is_an_exit)
{
	EXPECT_STREQ("goodbye", run_entry("leave_exit_handler").output);
}

#define start(name, file, ...) \
	zygote_start_template(self->client, name, LIST("library", test_path(file), __VA_ARGS__))

TEST_F(library, library_that_cannot_be_bound_is_refused)
{
	EXPECT_GT(0, start("unresolved", "unresolved.so", "pool", "0"));
	EXPECT_CONTAINS(zygote_error(), "defined_nowhere");
	EXPECT_GT(0, start("absent", "absent.so", "pool", "0"));
	EXPECT_CONTAINS(zygote_error(), "absent.so");
}

TEST_F(library, preload_that_leaves_a_thread_is_refused)
{
	EXPECT_GT(0, start("busy", "probe.so", "env", "PROBE_PRELOAD=thread"));
	EXPECT_CONTAINS(zygote_error(), "thread");
}

static long huge_mib(struct zygote_client *client, const char *name)
{
	pid_t pid = number_at(settled_template(client, name), "pid");

	return process_number(pid, "smaps_rollup", "AnonHugePages") >> 10;
}

TEST_F(library, large_heap_is_in_huge_pages_unless_told_not_to)
{
	if (access("/sys/kernel/mm/transparent_hugepage", F_OK) < 0)
		SKIP(return, "the kernel has no transparent huge pages");
	ASSERT_EQ(0, start("huge", "heap.so", "pool", "1"));
	EXPECT_LE(48, huge_mib(self->client, "huge"));
	for (int i = 0; i < 2; i++) {
		EXPECT_EQ(0, job_run(self->client, command_new("huge", NULL, NULL)));
	}

	/* khugepaged may get to a few. */
	ASSERT_EQ(0, start("small", "heap.so", "pool", "1", "huge-pages", "no"));
	EXPECT_GE(32, huge_mib(self->client, "small"));
}

int main(int argc, char **argv)
{
	return run_cases(argc, argv,
			 "[template both]\nlibrary = files/probe.so, files/forked.so\n"
			 "pool = 1\nenv = PROBE_VALUE=kept\n");
}
