// SPDX-License-Identifier: GPL-2.0
/* ZYGOTE_SPAWN_ASYNC and COLLECT. */
#include <poll.h>
#include <sys/socket.h>

#include "ring.h"
#include "selftests/lib/ksft.h"

FIXTURE(ticket)
{
	struct rig rig;
	struct spec spec;
	struct zygote_request request;
	struct zygote_spawn spawn;
};

FIXTURE_SETUP(ticket)
{
	rig_create(&self->rig);
	spec_init(&self->spec, job_exit);
	self->request = request_for(&self->rig, &self->spec);
	self->spawn = batch_of(&self->request, 1);
}

FIXTURE_TEARDOWN(ticket)
{
	rig_stop(&self->rig);
}

static bool is_ready(int ticket)
{
	return poll(&(struct pollfd){ ticket, POLLIN }, 1, 0) == 1;
}

TEST_F(ticket, gives_the_results_once_they_are_there)
{
	struct zygote_collect flagged = { .size = sizeof(flagged), .flags = 1 };
	int ticket = ticket_for(&self->rig, self->spawn);
	siginfo_t info;

	EXPECT_EQ(FD_CLOEXEC, fcntl(ticket, F_GETFD));
	EXPECT_FALSE(is_ready(ticket));
	EXPECT_EQ(-EINVAL, call(ticket, ZYGOTE_IOC_COLLECT, &flagged));
	EXPECT_EQ(-EAGAIN, try_collect(ticket));
	rig_serve(&self->rig);
	close(self->rig.device);
	ASSERT_EQ(1, collect(ticket));
	EXPECT_EQ(-EALREADY, try_collect(ticket));
	close(ticket);
	ASSERT_EQ(0, waitid(P_PIDFD, self->request.pidfd, &info, WEXITED));
	EXPECT_EQ(self->request.pid, info.si_pid);
	EXPECT_EQ(JOB_STATUS, info.si_status);
}

TEST_F(ticket, is_for_its_caller_only)
{
	int ticket = ticket_for(&self->rig, self->spawn);
	pid_t stranger;

	rig_serve(&self->rig);
	ASSERT_TRUE(eventually(is_ready(ticket)));
	stranger = fork();
	if (!stranger)
		_exit(-call(ticket, ZYGOTE_IOC_COLLECT, BAD_POINTER));
	EXPECT_EQ(EPERM, ending(stranger));
	EXPECT_EQ(1, collect(ticket));
}

TEST_F(ticket, needs_a_descriptor_before_any_request_is_tried)
{
	limit_fds(0);
	EXPECT_EQ(-EMFILE, ticket_for(&self->rig, self->spawn));
	EXPECT_EQ(0, rig_info(&self->rig).waiting);
}

TEST_F(ticket, is_not_for_a_ring)
{
	struct io_uring ring;

	ASSERT_EQ(0, io_uring_queue_init(1, &ring, 0));
	self->spawn.flags = ZYGOTE_SPAWN_ASYNC;
	queue_cmd(&ring, self->rig.device, ZYGOTE_IOC_SPAWN, &self->spawn);
	EXPECT_EQ(-EINVAL, next_result(&ring));
}

TEST_F(ticket, request_fails_as_one_that_is_waited_for)
{
	struct zygote_spawn hasty = self->spawn, brief = self->spawn;
	int ticket;

	hasty.flags = ZYGOTE_SPAWN_NOWAIT;
	EXPECT_EQ(0, collect(ticket_for(&self->rig, hasty)));
	EXPECT_FAILED(self->request, ZYGOTE_STEP_CLAIM, EAGAIN);
	brief.timeout_ms = 1;
	EXPECT_EQ(0, collect(ticket_for(&self->rig, brief)));
	EXPECT_FAILED(self->request, ZYGOTE_STEP_CLAIM, ETIMEDOUT);
	ticket = ticket_for(&self->rig, self->spawn);
	close(self->rig.serve);
	EXPECT_EQ(0, collect(ticket));
	EXPECT_FAILED(self->request, ZYGOTE_STEP_CLAIM, EPIPE);
}

TEST_F(ticket, release_withdraws_requests_and_kills_children)
{
	int fds_before = count_fds(), ticket;

	close(ticket_for(&self->rig, self->spawn));
	EXPECT_EQ(0, rig_info(&self->rig).waiting);
	rig_serve(&self->rig);
	spec_init(&self->spec, job_pause);
	ticket = ticket_for(&self->rig, self->spawn);
	ASSERT_TRUE(eventually(is_ready(ticket)));
	close(ticket);
	EXPECT_EQ(KILLED, ending(rig_copy(&self->rig)));
	EXPECT_EQ(fds_before, count_fds());
}

TEST_F(ticket, callers_exit_kills_the_children)
{
	pid_t caller;

	rig_serve(&self->rig);
	spec_init(&self->spec, job_pause);
	caller = fork();
	if (!caller) {
		int ticket = ticket_for(&self->rig, self->spawn);

		_exit(!eventually(is_ready(ticket)));
	}
	EXPECT_EQ(0, ending(caller));
	EXPECT_EQ(KILLED, ending(rig_copy(&self->rig)));
}

TEST_F(ticket, results_that_cannot_be_written_kill_the_children)
{
	struct zygote_request *request = map_anonymous(4096, MAP_PRIVATE);
	int ticket;

	rig_serve(&self->rig);
	spec_init(&self->spec, job_pause);
	*request = self->request;
	ticket = ticket_for(&self->rig, batch_of(request, 1));
	ASSERT_EQ(0, munmap(request, 4096));
	EXPECT_EQ(-EFAULT, collect(ticket));
	EXPECT_EQ(KILLED, ending(rig_copy(&self->rig)));
}

static void send_fd(int socket, int fd)
{
	char control[CMSG_SPACE(sizeof(fd))] __attribute__((aligned(8))) = {};
	struct msghdr message = { .msg_control = control, .msg_controllen = sizeof(control) };
	struct cmsghdr *header = CMSG_FIRSTHDR(&message);

	*header = (struct cmsghdr){ CMSG_LEN(sizeof(fd)), SOL_SOCKET, SCM_RIGHTS };
	memcpy(CMSG_DATA(header), &fd, sizeof(fd));
	must(!sendmsg(socket, &message, 0));
}

/* The ticket holds the socket and the socket the ticket, which no garbage collector can see. */
TEST_F(ticket, does_not_keep_itself_alive)
{
	int ends[2], target = 0, ticket;

	ASSERT_EQ(0, socketpair(AF_UNIX, SOCK_SEQPACKET, 0, ends));
	spec_add(&self->spec, &self->spec.head.fds, &target, sizeof(target));
	self->request.fds = (uintptr_t)&ends[1];
	self->spawn.timeout_ms = 1;
	ticket = ticket_for(&self->rig, self->spawn);
	send_fd(ends[0], ticket);
	close(ticket);
	close(ends[1]);
	EXPECT_TRUE(eventually(is_ready(ends[0])));
}

TEST_HARNESS_MAIN
