// SPDX-License-Identifier: GPL-2.0
/* A daemon that is not there yet, or not any more. */
#include <pthread.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "selftests/lib/harness.h"

static char *unused_path(void)
{
	return format("%s/socket", scratch_directory());
}

TEST(missing_daemon_is_named)
{
	struct zygote_client *client;
	char *path = unused_path();

	EXPECT_EQ(-ENOENT, zygote_connect(path, ZYGOTE_CONNECT_NO_RETRY, &client));
	EXPECT_CONTAINS(zygote_error(), path);
	EXPECT_EQ(ZYGOTE_FAILURE_SYSTEM, zygote_failure());
}

TEST(retrying_has_an_end)
{
	struct zygote_client *client;

	EXPECT_EQ(-ENOENT, zygote_connect(unused_path(), 0, &client));
}

/* The socket appears by a link, so that a slow start of the daemon cannot use up the time. */
TEST(connect_waits_for_the_socket_that_the_environment_names)
{
	char *path = unused_path();
	struct zygote_client *client;
	pid_t caller = getpid();

	settled_template(zygoted_connect(&shared), "probe");
	setenv("ZYGOTE_SOCKET", path, 1);
	if (!MUST(fork()))
		_exit(!eventually(process_state(caller) == 'S') || symlink(shared.socket, path));
	ASSERT_EQ(0, zygote_connect(NULL, 0, &client));
	EXPECT_EQ(W_EXITCODE(5, 0), job_run(client, command_exit(5)));
}

TEST(path_longer_than_a_socket_address_is_not_cut)
{
	char *path = format("%s/%s", scratch_directory(), repeat('x', 200));
	struct zygote_client *client;

	MUST(symlink(shared.socket, path));
	ASSERT_EQ(0, zygote_connect(path, ZYGOTE_CONNECT_NO_RETRY, &client));
	EXPECT_EQ(0, job_run(client, command_exit(0)));
}

TEST(handles_outlive_their_client)
{
	size_t nr_fds = process_nr_fds(getpid());
	struct zygote_client *client = zygoted_connect(&shared);
	struct zygote_job *done = job_start(client, command_exit(4), 0);
	struct zygote_job *running = job_start(client, command_park(), 0);

	ASSERT_EQ(0, zygote_job_wait(done));
	zygote_disconnect(client);
	EXPECT_EQ(W_EXITCODE(4, 0), job_finish(done));
	EXPECT_GT(0, zygote_job_wait(running));
	EXPECT_TRUE(eventually(!process_state(zygote_job_pid(running))));
	zygote_job_free(done);
	zygote_job_free(running);
	EXPECT_EQ(nr_fds, process_nr_fds(getpid()));
}

static void *wait_for(void *job)
{
	return (void *)(intptr_t)zygote_job_wait(job);
}

TEST(lost_daemon_fails_every_job_and_call)
{
	struct zygoted zygoted = { PROBE_TEMPLATE "pool = 0\n" };
	struct zygote_job *running, *queued, *never;
	struct zygote_client *client;
	pthread_t waiters[2];
	void *result;

	zygoted_start(&zygoted);
	client = zygoted_connect(&zygoted);
	running = job_start(client, command_park(), 0);
	for (int i = 0; i < 2; i++) {
		ASSERT_EQ(0, pthread_create(&waiters[i], NULL, wait_for, running));
	}
	MUST(kill(zygoted.pid, SIGSTOP));
	await_parked(zygoted.pid);
	ASSERT_EQ(0, zygote_submit(client, command_exit(0), 0, &queued));
	MUST(kill(zygoted.pid, SIGKILL));
	zygoted_wait(&zygoted);
	kill(zygote_job_pid(running), SIGKILL);

	for (int i = 0; i < 2; i++) {
		pthread_join(waiters[i], &result);
		EXPECT_GT(0, (intptr_t)result);
	}
	EXPECT_EQ(ZYGOTE_FAILURE_SYSTEM, zygote_job_failure(running));
	EXPECT_CONTAINS(zygote_job_message(running), "daemon");
	EXPECT_GT(0, zygote_job_wait(queued));
	EXPECT_EQ(0, zygote_job_pid(queued));
	EXPECT_GT(0, zygote_process(client));
	EXPECT_GT(0, zygote_spawn(client, command_exit(0), 0, &never));
}

TEST(nonsense_from_the_daemon_fails_the_job)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	int listener = MUST(socket(AF_UNIX, SOCK_SEQPACKET, 0));

	snprintf(address.sun_path, sizeof(address.sun_path), "%s", unused_path());
	MUST(bind(listener, &address, sizeof(address)));
	MUST(listen(listener, 1));
	for (int round = 0; round < 100; round++) {
		struct zygote_client *client;
		struct zygote_job *job;
		char noise[100];
		int peer;

		MUST(zygote_connect(address.sun_path, 0, &client));
		peer = MUST(accept(listener, NULL, NULL));
		MUST(zygote_submit(client, command_exit(0), 0, &job));
		random_fill(noise, sizeof(noise));
		MUST(send(peer, noise, 1 + random_below(sizeof(noise)), 0));
		ASSERT_GT(0, zygote_job_wait(job));
		zygote_job_free(job);
		zygote_disconnect(client);
		close(peer);
	}
}

int main(int argc, char **argv)
{
	return run_cases(argc, argv, PROBE_TEMPLATE "pool = 1\n");
}
