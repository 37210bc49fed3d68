// SPDX-License-Identifier: GPL-2.0
/* zygote_command_set_terminal(). */
#include <pty.h>

#include "selftests/lib/harness.h"

CLIENT_FIXTURE(client);

TEST_F(client, descriptor_becomes_the_controlling_terminal)
{
	struct zygote_command *command = command_park();
	struct zygote_job *job;
	int master, slave;

	MUST(openpty(&master, &slave, NULL, NULL, NULL));
	MUST(zygote_command_set_fd(command, 7, slave));
	MUST(zygote_command_set_terminal(command, 7));
	job = job_start(self->client, command, 0);
	EXPECT_EQ(await_parked(zygote_job_pid(job)), tcgetpgrp(master));
	/* A hang-up also continues it. */
	close(master);
	EXPECT_EQ(SIGHUP, job_finish(job));
}

TEST_F(client, what_is_no_terminal_is_refused)
{
	struct zygote_command *command = command_exit(3);
	struct captured captured;

	EXPECT_EQ(-EBADF, zygote_command_set_terminal(command, 7));
	EXPECT_EQ(-EINVAL, zygote_command_set_terminal(command, 4096));
	MUST(zygote_command_set_fd(command, 7, MUST(open("/dev/null", O_RDWR))));
	MUST(zygote_command_set_terminal(command, 7));
	captured = job_capture(self->client, command);
	EXPECT_EQ(W_EXITCODE(126, 0), captured.status);
	EXPECT_NE(NULL, strstr(captured.output, "descriptor 7 cannot be the controlling terminal"));
	MUST(zygote_command_set_fd(command, 4095, STDERR_FILENO));
	EXPECT_EQ(0, zygote_command_set_terminal(command, 4095));
	MUST(zygote_command_set_fd(command, 4095, -1));
	MUST(zygote_command_set_terminal(command, -1));
	EXPECT_EQ(W_EXITCODE(3, 0), job_capture(self->client, command).status);
}

int main(int argc, char **argv)
{
	return run_cases(argc, argv, PROBE_TEMPLATE);
}
