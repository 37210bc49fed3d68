// SPDX-License-Identifier: GPL-2.0
/* How the daemon starts, what it chooses to run on, and how it ends. */
#include <linux/filter.h>
#include <linux/io_uring.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "selftests/lib/harness.h"

#define CONFIG PROBE_TEMPLATE "pool = 1\n"

static bool holds_descriptor(pid_t pid, const char *target)
{
	char *list = process_fds(pid), *fd;

	while ((fd = strsep(&list, " "))) {
		char seen[64] = "";

		/* One may close while the others are looked at. */
		if (readlink(format("/proc/%d/fd/%s", pid, fd), seen, sizeof(seen) - 1) > 0 &&
		    streq(seen, target))
			return true;
	}
	return false;
}

TEST(automatic_choices_take_the_best_there_is_and_say_why)
{
	struct zygoted zygoted = { CONFIG, .engine = "auto", .loop = "auto" };
	bool module = access("/dev/zygote", R_OK | W_OK) == 0;
	bool ring = syscall(SYS_io_uring_setup, 1, &(struct io_uring_params){ 0 }) >= 0;
	json_object *status;

	zygoted_start(&zygoted);
	status = status_of(zygoted_connect(&zygoted));
	EXPECT_STREQ(module ? "module" : "plain", text_at(status, "engine"));
	EXPECT_EQ(module, holds_descriptor(zygoted.pid, "/dev/zygote"));
	EXPECT_STREQ(ring ? "io_uring" : "epoll", text_at(status, "loop"));
	EXPECT_EQ(ring, holds_descriptor(zygoted.pid, "anon_inode:[io_uring]"));
	EXPECT_CONTAINS(text_at(status, "engine_reason"), module ? "is loaded" : "not loaded");
	EXPECT_CONTAINS(zygoted_log(&zygoted), format("engine: %s (%s)", text_at(status, "engine"),
						      text_at(status, "engine_reason")));
	zygoted_stop(&zygoted);
}

/* The host has no device, and in the guest it is root's. */
TEST(module_out_of_reach_is_explained_or_an_error)
{
	struct zygoted automatic = { .engine = "auto", .user = geteuid() ? 0 : ALICE };
	struct zygoted forced = { .engine = "module", .user = automatic.user };
	const char *cause = in_guest() ? strerror(EACCES) : "zygote.ko is not loaded";
	json_object *status;

	zygoted_launch(&forced);
	zygoted_start(&automatic);
	status = status_of(zygoted_connect(&automatic));
	EXPECT_STREQ("plain", text_at(status, "engine"));
	EXPECT_CONTAINS(text_at(status, "engine_reason"), cause);
	zygoted_stop(&automatic);
	EXPECT_EQ(W_EXITCODE(1, 0), zygoted_wait(&forced));
	EXPECT_CONTAINS(zygoted_log(&forced), cause);
}

/* As a container's default profile does. */
static void forbid_io_uring(void)
{
	struct sock_filter filter[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_io_uring_setup, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
	};

	MUST(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
	MUST(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER,
		   &(struct sock_fprog){ ARRAY_SIZE(filter), filter }));
}

TEST(forbidden_io_uring_means_epoll_unless_it_was_asked_for)
{
	struct zygoted automatic = { CONFIG, .loop = "auto", .prepare = forbid_io_uring };
	struct zygoted forced = { CONFIG, .loop = "io_uring", .prepare = forbid_io_uring };
	struct zygote_client *client;

	zygoted_launch(&forced);
	zygoted_start(&automatic);
	client = zygoted_connect(&automatic);
	EXPECT_STREQ("epoll", text_at(status_of(client), "loop"));
	EXPECT_CONTAINS(text_at(status_of(client), "loop_reason"), strerror(EPERM));
	EXPECT_EQ(W_EXITCODE(9, 0), job_run(client, command_exit(9)));
	EXPECT_STREQ("1", process_field(automatic.pid, "status", "Threads"));
	zygoted_stop(&automatic);
	EXPECT_EQ(W_EXITCODE(1, 0), zygoted_wait(&forced));
	EXPECT_CONTAINS(zygoted_log(&forced), "io_uring");
}

TEST(live_socket_is_not_taken_over)
{
	struct zygoted first = { 0 }, second;
	struct stat info;

	zygoted_start(&first);
	MUST(stat(first.socket, &info));
	EXPECT_EQ(geteuid() ? 0600 : 0666, info.st_mode & 0777);
	second = first;
	zygoted_launch(&second);
	EXPECT_EQ(W_EXITCODE(1, 0), zygoted_wait(&second));
	EXPECT_EQ(first.pid, number_at(status_of(zygoted_connect(&first)), "pid"));
	zygoted_stop(&first);
	EXPECT_EQ(-1, access(first.socket, F_OK));
}

TEST(file_in_the_sockets_place_is_left_alone)
{
	struct zygoted zygoted = { 0 };

	zygoted_set_up(&zygoted);
	write_file(zygoted.socket, "precious");
	zygoted_launch(&zygoted);
	EXPECT_EQ(W_EXITCODE(1, 0), zygoted_wait(&zygoted));
	EXPECT_STREQ("precious", read_file(zygoted.socket, NULL) ?: "");
}

TEST(broken_template_does_not_hold_up_the_others)
{
	struct zygoted zygoted = { "[template broken]\nprogram = /no/such/program\n"
				   "[template stuck]\nlibrary = files/probe.so\n"
				   "env = PROBE_GATE=/no/such/file\n" CONFIG };
	struct zygote_client *client;

	zygoted_start(&zygoted);
	client = zygoted_connect(&zygoted);
	EXPECT_EQ(0, job_run(client, command_exit(0)));
	EXPECT_CONTAINS(zygote_job_message(job_try(client, command_new("broken", NULL, NULL))),
			"/no/such/program");
	EXPECT_STREQ("loading", text_at(template_of(client, "stuck"), "state"));
	zygoted_stop(&zygoted);
}

static struct zygote_client *start_as_reaper(struct zygoted *zygoted)
{
	MUST(prctl(PR_SET_CHILD_SUBREAPER, 1));
	zygoted_start(zygoted);
	return zygoted_connect(zygoted);
}

static void begin_drain(struct zygoted *zygoted, struct zygote_client *client)
{
	MUST(kill(zygoted->pid, SIGTERM));
	if (!eventually(streq(text_at(status_of(client), "draining"), "true")))
		die("the daemon does not drain");
}

TEST(drain_finishes_attached_jobs_and_leaves_detached_ones)
{
	struct zygoted zygoted = { CONFIG };
	struct zygote_client *client = start_as_reaper(&zygoted), *late;
	struct zygote_job *attached = job_start(client, command_park(), 0);
	pid_t detached = zygote_job_pid(job_start(client, command_park(), ZYGOTE_JOB_DETACH));
	int status;

	await_parked(detached);
	begin_drain(&zygoted, client);
	EXPECT_GT(0, zygote_connect(zygoted.socket, ZYGOTE_CONNECT_NO_RETRY, &late));
	EXPECT_EQ(ZYGOTE_JOB_FAILED, zygote_job_state(job_try(client, command_exit(0))));
	EXPECT_EQ(0, job_resume(attached));
	EXPECT_EQ(0, zygoted_wait(&zygoted));

	MUST(kill(detached, SIGCONT));
	ASSERT_EQ(detached, waitpid(detached, &status, 0));
	EXPECT_EQ(0, status);
	EXPECT_TRUE(eventually(waitpid(-1, NULL, WNOHANG) < 0));
}

TEST(drain_has_a_time_limit)
{
	struct zygoted zygoted = { "[daemon]\ndrain-timeout = 100ms\n" CONFIG };
	struct zygote_job *job = job_start(start_as_reaper(&zygoted), command_park(), 0);

	zygoted_stop(&zygoted);
	EXPECT_EQ(SIGKILL, job_finish(job));
	EXPECT_TRUE(eventually(waitpid(-1, NULL, WNOHANG) < 0));
}

TEST(second_signal_ends_the_drain)
{
	struct zygoted zygoted = { "[daemon]\ndrain-timeout = 1h\n" CONFIG };
	struct zygote_client *client = start_as_reaper(&zygoted);
	struct zygote_job *job = job_start(client, command_park(), 0);

	begin_drain(&zygoted, client);
	MUST(kill(zygoted.pid, SIGINT));
	EXPECT_EQ(SIGKILL, job_finish(job));
	EXPECT_EQ(0, zygoted_wait(&zygoted));
}

int main(int argc, char **argv)
{
	return run_cases(argc, argv, NULL);
}
