// SPDX-License-Identifier: GPL-2.0
/* What the channel says on the plain engine. */
#include "selftests/channel/common.h"

CLIENT_FIXTURE(absent);

TEST(client_is_told_that_the_module_is_needed)
{
	struct zygote_handle *handle;

	MUST(setenv("ZYGOTE_SOCKET", shared.socket, 1));
	EXPECT_EQ(-EOPNOTSUPP, zygote_registry_wait("any", 0, &handle));
	EXPECT_CONTAINS(zygote_error(), "zygote.ko");
	EXPECT_EQ(-EOPNOTSUPP, zygote_pool_start(1));
	EXPECT_EQ(1, nr_threads(getpid()));
}

TEST_F(absent, job_is_told_by_its_own_daemon)
{
	struct zygote_command *command = command_new("member", "call_service", LIST("any"));
	struct captured job;

	command_with(command,
		     LIST("env", format("ZYGOTE_SOCKET=%s", zygoted_path(&shared, "none"))));
	job = job_capture(self->client, command);
	EXPECT_EQ(W_EXITCODE(EOPNOTSUPP, 0), job.status);
	EXPECT_CONTAINS(job.output, "zygote.ko");
	EXPECT_CONTAINS(job.output, "cannot join the bus");
}

TEST(what_is_no_endpoint_is_not_adopted)
{
	int fd = MUST(open("/dev/null", O_RDONLY));

	EXPECT_EQ(-EBADF, zygote_channel_adopt(-1, 0));
	EXPECT_EQ(-EINVAL, zygote_channel_adopt(fd, 1));
	EXPECT_EQ(-ENOTTY, zygote_channel_adopt(fd, 0));
	EXPECT_EQ(0, close(fd));
}

int main(int argc, char **argv)
{
	shared.engine = "plain";
	return run_cases(argc, argv, "[template member]\nlibrary = files/member.so\n");
}
