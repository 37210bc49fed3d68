// SPDX-License-Identifier: GPL-2.0
/* SPAWN and REAP on a ring. */
#include <glob.h>
#include <pthread.h>
#include <sched.h>
#include <sys/pidfd.h>
#include <sys/signalfd.h>
#include <sys/syscall.h>

#include "ring.h"
#include "selftests/lib/ksft.h"

struct bench {
	struct rig rig;
	struct io_uring ring;
	struct spec spec;
	struct zygote_request requests[2];
	struct zygote_spawn spawn;
};

static void bench_init(struct bench *bench)
{
	rig_create(&bench->rig);
	spec_init(&bench->spec, job_exit);
	bench->requests[0] = bench->requests[1] = request_for(&bench->rig, &bench->spec);
	bench->spawn = batch_of(bench->requests, 1);
}

static void submit_spawn(struct bench *bench, unsigned int sqe_flags)
{
	queue_cmd(&bench->ring, bench->rig.device, ZYGOTE_IOC_SPAWN, &bench->spawn)->flags =
		sqe_flags;
	must(io_uring_submit(&bench->ring) == 1);
}

FIXTURE(contexts)
{
	struct bench bench;
};

FIXTURE_VARIANT(contexts)
{
	unsigned int setup_flags, sqe_flags;
};

FIXTURE_VARIANT_ADD(contexts, plain){};
FIXTURE_VARIANT_ADD(contexts, worker){ .sqe_flags = IOSQE_ASYNC };
FIXTURE_VARIANT_ADD(contexts, sqpoll){ IORING_SETUP_SQPOLL };
FIXTURE_VARIANT_ADD(contexts, deferred){ IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN };

FIXTURE_SETUP(contexts)
{
	bench_init(&self->bench);
	ASSERT_EQ(0, io_uring_queue_init(4, &self->bench.ring, variant->setup_flags));
}

FIXTURE_TEARDOWN(contexts)
{
	rig_stop(&self->bench.rig);
}

TEST_F(contexts, spawn_does_not_block_and_reap_follows)
{
	struct bench *bench = &self->bench;
	struct zygote_exit child;
	struct zygote_reap reap = { sizeof(reap), 0, (uintptr_t)&child, sizeof(child), 1 };
	siginfo_t info;

	bench->spawn.nr_requests = 2;
	bench->requests[1].control_fd = -1;
	submit_spawn(bench, variant->sqe_flags);
	ASSERT_TRUE(eventually(rig_info(&bench->rig).waiting == 1));
	rig_serve(&bench->rig);
	ASSERT_EQ(1, next_result(&bench->ring));
	EXPECT_FAILED(bench->requests[1], ZYGOTE_STEP_SPEC, EBADF);
	ASSERT_EQ(0, waitid(P_PIDFD, bench->requests[0].pidfd, &info, WEXITED | WNOWAIT));

	child.pidfd = bench->requests[0].pidfd;
	queue_cmd(&bench->ring, bench->rig.device, ZYGOTE_IOC_REAP, &reap)->flags =
		variant->sqe_flags;
	ASSERT_EQ(1, next_result(&bench->ring));
	EXPECT_EQ(W_EXITCODE(JOB_STATUS, 0), child.status);
}

TEST_F(contexts, timeout)
{
	int fds_before = count_fds();

	self->bench.spawn.timeout_ms = 1;
	submit_spawn(&self->bench, variant->sqe_flags);
	ASSERT_EQ(0, next_result(&self->bench.ring));
	EXPECT_FAILED(self->bench.requests[0], ZYGOTE_STEP_CLAIM, ETIMEDOUT);
	EXPECT_EQ(fds_before, count_fds());
}

TEST_F(contexts, waiting_request_does_not_hold_the_control_descriptor)
{
	submit_spawn(&self->bench, variant->sqe_flags);
	ASSERT_TRUE(eventually(rig_info(&self->bench.rig).waiting == 1));
	close(self->bench.rig.control);
	ASSERT_EQ(0, next_result(&self->bench.ring));
	EXPECT_FAILED(self->bench.requests[0], ZYGOTE_STEP_CLAIM, EPIPE);
}

FIXTURE(ring)
{
	struct bench bench;
};

FIXTURE_SETUP(ring)
{
	bench_init(&self->bench);
	ASSERT_EQ(0, io_uring_queue_init(4, &self->bench.ring, 0));
}

FIXTURE_TEARDOWN(ring)
{
	rig_stop(&self->bench.rig);
}

TEST_F(ring, errors)
{
	struct io_uring *ring = &self->bench.ring, polled;
	int device = self->bench.rig.device;

	queue_cmd(ring, device, ZYGOTE_IOC_ABI, BAD_POINTER);
	EXPECT_EQ(-ENOTTY, next_result(ring));
	queue_cmd(ring, device, ZYGOTE_IOC_SPAWN, BAD_POINTER);
	EXPECT_EQ(-EFAULT, next_result(ring));
	queue_cmd(ring, device, ZYGOTE_IOC_REAP, BAD_POINTER);
	EXPECT_EQ(-EFAULT, next_result(ring));
	queue_cmd(ring, device, ZYGOTE_IOC_SPAWN, BAD_POINTER)->__pad2[0] = 1;
	EXPECT_EQ(-EINVAL, next_result(ring));
	queue_cmd(ring, self->bench.rig.control, ZYGOTE_IOC_SPAWN, BAD_POINTER);
	EXPECT_EQ(-EOPNOTSUPP, next_result(ring));

	ASSERT_EQ(0, io_uring_queue_init(4, &polled, IORING_SETUP_IOPOLL));
	queue_cmd(&polled, device, ZYGOTE_IOC_SPAWN, &self->bench.spawn);
	EXPECT_EQ(-EOPNOTSUPP, next_result(&polled));

	become_nobody();
	enter_seccomp();
	submit_spawn(&self->bench, 0);
	EXPECT_EQ(-EPERM, next_result(ring));
}

/* Queues a read of SIGCHLD with a REAP behind it, and more behind that if @reap_flags says so. */
static void link_reap(struct bench *bench, struct zygote_reap *reap, unsigned int reap_flags)
{
	struct io_uring_sqe *sqe = io_uring_get_sqe(&bench->ring);
	static struct signalfd_siginfo info;
	sigset_t set;

	sigemptyset(&set);
	sigaddset(&set, SIGCHLD);
	must(!sigprocmask(SIG_BLOCK, &set, NULL));
	io_uring_prep_read(sqe, signalfd(-1, &set, 0), &info, sizeof(info), 0);
	sqe->flags = IOSQE_IO_LINK;
	queue_cmd(&bench->ring, bench->rig.device, ZYGOTE_IOC_REAP, reap)->flags = reap_flags;
}

/* The REAP may run as soon as the child has exited, so its pidfd must be in place before. */
static void fork_exit(struct rig *rig, struct zygote_exit *child)
{
	pid_t pid = fork();

	if (!pid) {
		wait_at_gate(rig);
		_exit(JOB_STATUS);
	}
	child->pidfd = pidfd_open(pid, 0);
	open_gate(rig);
}

TEST_F(ring, reap_in_a_chain)
{
	struct zygote_exit child;
	struct zygote_reap reap = { sizeof(reap), 0, (uintptr_t)&child, sizeof(child), 1 };
	struct io_uring *ring = &self->bench.ring;

	link_reap(&self->bench, &reap, IOSQE_IO_LINK);
	io_uring_prep_nop(io_uring_get_sqe(ring));
	ASSERT_EQ(3, io_uring_submit(ring));
	fork_exit(&self->bench.rig, &child);
	EXPECT_EQ(sizeof(struct signalfd_siginfo), next_result(ring));
	ASSERT_EQ(1, next_result(ring));
	EXPECT_EQ(W_EXITCODE(JOB_STATUS, 0), child.status);
	EXPECT_EQ(0, next_result(ring));
}

/* Which of the two depends on whether the kernel copies the entry. */
TEST_F(ring, linked_reap_whose_slot_was_reused_works_or_is_refused)
{
	struct zygote_exit child;
	struct zygote_reap reap = { sizeof(reap), 0, (uintptr_t)&child, sizeof(child), 1 };
	struct io_uring *ring = &self->bench.ring;
	int ret;

	link_reap(&self->bench, &reap, 0);
	for (int i = 0; i < 4; i++) {
		io_uring_prep_nop(io_uring_get_sqe(ring));
		ASSERT_EQ(0, next_result(ring));
	}
	fork_exit(&self->bench.rig, &child);
	EXPECT_EQ(sizeof(struct signalfd_siginfo), next_result(ring));
	ret = next_result(ring);
	TH_LOG("REAP gave %d", ret);
	if (ret == -ESTALE)
		ret = call(self->bench.rig.device, ZYGOTE_IOC_REAP, &reap);
	ASSERT_EQ(1, ret);
	EXPECT_EQ(W_EXITCODE(JOB_STATUS, 0), child.status);
}

TEST_F(ring, stuck_embryo_is_killed_after_the_grace)
{
	struct bench *bench = &self->bench;
	struct zygote_request by_ioctl = bench->requests[0];
	struct zygote_spawn spawn = batch_of(&by_ioctl, 1);

	bench->rig.warm = trap_buffer;
	rig_serve(&bench->rig);
	rig_fill(&bench->rig, 2);
	/* The ioctl waits out its grace at the same time. */
	spawn.timeout_ms = bench->spawn.timeout_ms = 1;
	submit_spawn(bench, 0);
	ASSERT_EQ(0, call(bench->rig.device, ZYGOTE_IOC_SPAWN, &spawn));
	ASSERT_EQ(0, next_result(&bench->ring));
	EXPECT_FAILED(by_ioctl, ZYGOTE_STEP_CLAIM, ETIMEDOUT);
	EXPECT_FAILED(bench->requests[0], ZYGOTE_STEP_CLAIM, ETIMEDOUT);
	for (int i = 0; i < 2; i++)
		EXPECT_EQ(KILLED, ending(rig_copy(&bench->rig)));
}

TEST_F(ring, closing_the_pidfds_number_too_early_kills_the_child)
{
	struct bench *bench = &self->bench;
	int next = dup(0);

	close(next);
	spec_init(&bench->spec, job_pause);
	submit_spawn(bench, 0);
	ASSERT_EQ(next, dup2(0, next));
	rig_serve(&bench->rig);
	EXPECT_EQ(-EBADF, next_result(&bench->ring));
	EXPECT_EQ(KILLED, ending(rig_copy(&bench->rig)));
	EXPECT_EQ(0, fcntl(next, F_GETFD));
}

TEST_F(ring, descriptor_table_may_be_replaced_meanwhile)
{
	struct bench *bench = &self->bench;
	siginfo_t info;
	pid_t sharer = syscall(SYS_clone, CLONE_FILES | SIGCHLD, 0, 0, 0, 0);

	if (!sharer)
		job_pause(NULL);
	submit_spawn(bench, 0);
	ASSERT_EQ(0, unshare(CLONE_FILES));
	kill(sharer, SIGKILL);
	rig_serve(&bench->rig);
	ASSERT_EQ(1, next_result(&bench->ring));
	ASSERT_EQ(0, waitid(P_PIDFD, bench->requests[0].pidfd, &info, WEXITED));
	EXPECT_EQ(bench->requests[0].pid, info.si_pid);
}

static void *submit_in_thread(void *bench)
{
	submit_spawn(bench, 0);
	return NULL;
}

TEST_F(ring, submitter_that_has_exited_gets_no_child)
{
	struct bench *bench = &self->bench;
	pthread_t thread;

	spec_init(&bench->spec, job_pause);
	ASSERT_EQ(0, pthread_create(&thread, NULL, submit_in_thread, bench));
	ASSERT_EQ(0, pthread_join(thread, NULL));
	rig_serve(&bench->rig);
	EXPECT_EQ(-ECANCELED, next_result(&bench->ring));
	EXPECT_EQ(0, bench->requests[0].pid);
	EXPECT_EQ(KILLED, ending(rig_copy(&bench->rig)));
}

/* Results wait for io_uring_enter(), so a slow submitter cannot get them before it leaves. */
#define LATE_DELIVERY (IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN)

/* Where the kernel cannot cancel a command only its timeout ends it; elsewhere that must not. */
static uint32_t timeout_that_ends_a_batch(void)
{
	int major, minor;

	must(sscanf(read_text("/proc/sys/kernel/osrelease"), "%d.%d", &major, &minor) == 2);
	return major == 6 && minor < 8 ? 500 : ZYGOTE_MAX_TIMEOUT_MS;
}

/* In a process of its own, of two requests one gets its child and one waits; then @leave runs. */
static pid_t spawn_half_and(struct bench *bench, void (*leave)(void))
{
	pid_t pid;

	bench->rig.warm = wait_at_gate;
	rig_serve(&bench->rig);
	open_gate(&bench->rig);
	rig_fill(&bench->rig, 1);
	spec_init(&bench->spec, job_pause);
	bench->spawn.nr_requests = 2;
	bench->spawn.timeout_ms = timeout_that_ends_a_batch();
	pid = fork();
	if (!pid) {
		must(!io_uring_queue_init(4, &bench->ring, LATE_DELIVERY));
		submit_spawn(bench, 0);
		must(eventually(rig_info(&bench->rig).spawns == 1));
		leave();
	}
	return pid;
}

static void leave_by_signal(void)
{
	raise(SIGKILL);
}

static void leave_by_exec(void)
{
	execl("/bin/false", "false", NULL);
	abort();
}

TEST_F(ring, killed_submitter_takes_its_batch_along)
{
	EXPECT_EQ(KILLED, ending(spawn_half_and(&self->bench, leave_by_signal)));
	EXPECT_EQ(KILLED, ending(rig_copy(&self->bench.rig)));
	EXPECT_EQ(0, rig_info(&self->bench.rig).waiting);
}

TEST_F(ring, exec_takes_the_batch_along)
{
	EXPECT_EQ(1, ending(spawn_half_and(&self->bench, leave_by_exec)));
	EXPECT_EQ(KILLED, ending(rig_copy(&self->bench.rig)));
	EXPECT_EQ(0, rig_info(&self->bench.rig).waiting);
}

TEST_F(ring, closing_the_ring_ends_the_wait_and_frees_the_number)
{
	int fds_before = count_fds();

	self->bench.spawn.timeout_ms = timeout_that_ends_a_batch();
	submit_spawn(&self->bench, 0);
	io_uring_queue_exit(&self->bench.ring);
	EXPECT_TRUE(eventually(!rig_info(&self->bench.rig).waiting));
	EXPECT_TRUE(eventually(count_fds() == fds_before - 1));
}

static bool a_worker_runs(void)
{
	bool found = false;
	glob_t paths;

	must(!glob("/proc/[0-9]*/stat", 0, NULL, &paths));
	for (size_t i = 0; i < paths.gl_pathc; i++) {
		FILE *file = fopen(paths.gl_pathv[i], "re");
		char line[128];

		if (!file)
			continue;
		found |= fgets(line, sizeof(line), file) && strstr(line, "(kworker/u") &&
			 strstr(line, ") R ");
		fclose(file);
	}
	globfree(&paths);
	return found;
}

TEST_F(ring, closing_the_ring_of_a_stopped_submitter_keeps_no_worker_busy)
{
	siginfo_t info;
	pid_t pid;

	self->bench.spawn.timeout_ms = timeout_that_ends_a_batch();
	pid = fork();
	ASSERT_LE(0, pid);
	if (!pid) {
		submit_spawn(&self->bench, 0);
		io_uring_queue_exit(&self->bench.ring);
		_exit(raise(SIGSTOP));
	}
	ASSERT_EQ(0, waitid(P_PID, pid, &info, WSTOPPED));
	io_uring_queue_exit(&self->bench.ring);
	EXPECT_TRUE(eventually(!rig_info(&self->bench.rig).waiting));
	EXPECT_TRUE(eventually(!a_worker_runs()));
	kill(pid, SIGCONT);
	EXPECT_EQ(0, ending(pid));
}

TEST_HARNESS_MAIN
