// SPDX-License-Identifier: GPL-2.0
/* The errors of each call as a whole, which of them wins, and structures that grow. */
#include <sched.h>
#include <sys/pidfd.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "rig.h"
#include "selftests/lib/ksft.h"

/* The rig has no member for a ticket, so one takes the place of another descriptor. */
#define TICKET offsetof(struct rig, gate)

static const struct command {
	unsigned long cmd;
	size_t size;
	size_t descriptor; /* in struct rig */
	bool refuses_seccomp;
} commands[] = {
	{ ZYGOTE_IOC_ABI, sizeof(struct zygote_abi), offsetof(struct rig, device) },
	{ ZYGOTE_IOC_CREATE, sizeof(struct zygote_create), offsetof(struct rig, device), true },
	{ ZYGOTE_IOC_SPAWN, sizeof(struct zygote_spawn), offsetof(struct rig, device), true },
	{ ZYGOTE_IOC_REAP, sizeof(struct zygote_reap), offsetof(struct rig, device), true },
	{ ZYGOTE_IOC_POOL, sizeof(struct zygote_pool), offsetof(struct rig, control) },
	{ ZYGOTE_IOC_INFO, sizeof(struct zygote_info), offsetof(struct rig, control) },
	{ ZYGOTE_IOC_SERVE, sizeof(struct zygote_serve), offsetof(struct rig, serve), true },
	{ ZYGOTE_IOC_FORK, sizeof(struct zygote_fork), offsetof(struct rig, serve), true },
	{ ZYGOTE_IOC_AWAIT, sizeof(struct zygote_await), offsetof(struct rig, embryo) },
	{ ZYGOTE_IOC_COLLECT, sizeof(struct zygote_collect), TICKET },
};

static int descriptor_for(struct rig *rig, const struct command *command)
{
	return *(int *)((char *)rig + command->descriptor);
}

/* What holds for every call, checked for those of one kind of descriptor. */
static void check_common_errors(struct rig *rig, size_t descriptor)
{
	uint32_t *arg = map_anonymous(3 * 4096, MAP_PRIVATE), *last = arg + 2 * 1024 - 1;
	int fd = *(int *)((char *)rig + descriptor);

	must(!mprotect(last + 1, 4096, PROT_NONE));
	for (const struct command *c = commands; c < commands + ARRAY_SIZE(commands); c++) {
		if (c->descriptor != descriptor) {
			must(call(fd, c->cmd, BAD_POINTER) == -ENOTTY);
			continue;
		}
		must(call(fd, c->cmd, BAD_POINTER) == -EFAULT);
		*last = c->size;
		must(call(fd, c->cmd, last) == -EFAULT);
		*last = c->size - 1;
		must(call(fd, c->cmd, last) == -EINVAL);
		*last = 4097;
		must(call(fd, c->cmd, last) == -E2BIG);
		/* A tail that is not zero wins over what is wrong with the rest. */
		memset(arg, 0xff, 4096);
		*arg = c->size + 1;
		must(call(fd, c->cmd, arg) == -E2BIG);
	}
}

FIXTURE(abi)
{
	struct rig rig;
};

FIXTURE_SETUP(abi)
{
	rig_create(&self->rig);
}

FIXTURE_TEARDOWN(abi)
{
	rig_stop(&self->rig);
}

TEST_F(abi, device_is_for_its_owner_only)
{
	struct stat status;

	ASSERT_EQ(0, fstat(self->rig.device, &status));
	EXPECT_EQ(S_IFCHR | 0600, status.st_mode);
}

TEST_F(abi, common_errors)
{
	struct zygote_request request = {};

	self->rig.gate[0] = ticket_for(&self->rig, batch_of(&request, 1));
	check_common_errors(&self->rig, TICKET);
	check_common_errors(&self->rig, offsetof(struct rig, device));
	check_common_errors(&self->rig, offsetof(struct rig, control));
	check_common_errors(&self->rig, offsetof(struct rig, serve));
	EXPECT_EQ(ZYGOTE_TEMPLATE_NEW, rig_info(&self->rig).state);
}

TEST_F(abi, newer_caller_keeps_its_zero_tail)
{
	struct {
		struct zygote_abi abi;
		char later[4096 - sizeof(struct zygote_abi)];
	} arg = { .abi.size = sizeof(arg) };
	static const char zeroes[sizeof(arg.later)];

	ASSERT_EQ(0, call(self->rig.device, ZYGOTE_IOC_ABI, &arg));
	EXPECT_EQ(sizeof(arg), arg.abi.size);
	EXPECT_EQ(ZYGOTE_ABI_VERSION, arg.abi.version);
	EXPECT_EQ(ZYGOTE_FEATURE_URING | ZYGOTE_FEATURE_LATE_TEARDOWN | ZYGOTE_FEATURE_CHANNEL,
		  arg.abi.features);
	EXPECT_EQ(0, memcmp(arg.later, zeroes, sizeof(zeroes)));
}

TEST_F(abi, output_that_cannot_be_written_changes_nothing)
{
	static const unsigned long cmds[] = { ZYGOTE_IOC_ABI, ZYGOTE_IOC_CREATE };
	uint32_t *arg = map_anonymous(4096, MAP_PRIVATE);
	int fds_before = count_fds();

	*arg = 64;
	ASSERT_EQ(0, mprotect(arg, 4096, PROT_READ));
	for (int i = 0; i < ARRAY_SIZE(cmds); i++)
		EXPECT_EQ(-EFAULT, call(self->rig.device, cmds[i], arg));
	EXPECT_EQ(-EFAULT, call(self->rig.control, ZYGOTE_IOC_INFO, arg));
	EXPECT_EQ(-EFAULT, call(self->rig.serve, ZYGOTE_IOC_SERVE, arg));
	EXPECT_EQ(fds_before, count_fds());
	EXPECT_EQ(ZYGOTE_TEMPLATE_NEW, rig_info(&self->rig).state);
}

TEST_F(abi, seccomp_is_refused_first_unless_admin)
{
	enter_seccomp();
	for (const struct command *c = commands; c->cmd != ZYGOTE_IOC_AWAIT; c++)
		EXPECT_EQ(-EFAULT, call(descriptor_for(&self->rig, c), c->cmd, BAD_POINTER));
	become_nobody();
	for (const struct command *c = commands; c->cmd != ZYGOTE_IOC_AWAIT; c++) {
		EXPECT_EQ(c->refuses_seccomp ? -EPERM : -EFAULT,
			  call(descriptor_for(&self->rig, c), c->cmd, BAD_POINTER));
	}
}

static void enter_sandbox(struct rig *rig)
{
	enter_seccomp();
}

TEST_F(abi, descriptors_are_enough_for_anybody_and_embryos_may_be_filtered)
{
	become_nobody();
	self->rig.warm = enter_sandbox;
	rig_serve(&self->rig);
	EXPECT_EQ(JOB_STATUS, ending(spawn_job(&self->rig, job_exit).pid));
}

TEST_F(abi, create)
{
	struct zygote_create create = { .size = sizeof(create), .flags = 2 };

	EXPECT_EQ(FD_CLOEXEC, fcntl(self->rig.control, F_GETFD));
	EXPECT_EQ(FD_CLOEXEC, fcntl(self->rig.serve, F_GETFD));
	limit_fds(1);
	EXPECT_EQ(-EINVAL, call(self->rig.device, ZYGOTE_IOC_CREATE, &create));
	create.flags = 0;
	EXPECT_EQ(-EMFILE, call(self->rig.device, ZYGOTE_IOC_CREATE, &create));
	EXPECT_LE(0, dup(0));
}

TEST_F(abi, pool)
{
	struct zygote_pool pool = { .size = sizeof(pool), .target = ZYGOTE_MAX_POOL };

	EXPECT_EQ(0, call(self->rig.control, ZYGOTE_IOC_POOL, &pool));
	close(self->rig.serve);
	EXPECT_EQ(-EPIPE, call(self->rig.control, ZYGOTE_IOC_POOL, &pool));
	pool.target++;
	EXPECT_EQ(-EINVAL, call(self->rig.control, ZYGOTE_IOC_POOL, &pool));
}

TEST_F(abi, spawn_fails_as_a_whole_before_any_request_is_tried)
{
	struct zygote_request *request = map_anonymous(2 * 4096, MAP_PRIVATE) + 4096;
	struct zygote_spawn bad[9];
	struct spec spec;

	rig_serve(&self->rig);
	spec_init(&spec, job_exit);
	ASSERT_EQ(0, mprotect(request--, 4096, PROT_NONE));
	*request = request_for(&self->rig, &spec);
	/* The second request cannot be read, which all else wins over. */
	for (int i = 0; i < 9; i++)
		bad[i] = batch_of(request, 2);
	bad[0].flags = ZYGOTE_SPAWN_ASYNC << 1;
	bad[1].reserved = 1;
	bad[2].nr_requests = 0;
	bad[3].nr_requests = ZYGOTE_MAX_BATCH + 1;
	bad[4].timeout_ms = 0;
	bad[5].timeout_ms = ZYGOTE_MAX_TIMEOUT_MS + 1;
	bad[6].request_size--;
	bad[7].request_size = 4097;
	for (int i = 0; i < 7; i++)
		EXPECT_EQ(-EINVAL, call(self->rig.device, ZYGOTE_IOC_SPAWN, &bad[i]));
	EXPECT_EQ(-E2BIG, call(self->rig.device, ZYGOTE_IOC_SPAWN, &bad[7]));
	EXPECT_EQ(-EFAULT, call(self->rig.device, ZYGOTE_IOC_SPAWN, &bad[8]));
	EXPECT_EQ(0, rig_info(&self->rig).forks);
}

TEST_F(abi, serve)
{
	struct zygote_serve serve = { .size = sizeof(serve) }, flagged = serve;
	int fd = self->rig.serve;
	pid_t init;

	flagged.flags = ZYGOTE_SERVE_ASK << 1;
	rig_serve(&self->rig);
	EXPECT_EQ(-EINVAL, call(fd, ZYGOTE_IOC_SERVE, &flagged));
	EXPECT_EQ(-EINVAL, call_sharing(CLONE_VM, fd, ZYGOTE_IOC_SERVE, &serve));
	EXPECT_EQ(-EINVAL, call_sharing(CLONE_FILES, fd, ZYGOTE_IOC_SERVE, &serve));
	init = syscall(SYS_clone, CLONE_NEWPID | SIGCHLD, 0, 0, 0, 0);
	if (!init)
		_exit(-call(fd, ZYGOTE_IOC_SERVE, &serve));
	EXPECT_EQ(EINVAL, ending(init));
	EXPECT_EQ(-EBUSY, call(fd, ZYGOTE_IOC_SERVE, &serve));

	kill(self->rig.template, SIGKILL);
	EXPECT_EQ(KILLED, ending(self->rig.template));
	EXPECT_EQ(-EPIPE, call(fd, ZYGOTE_IOC_SERVE, &serve));
}

TEST_F(abi, serve_after_release)
{
	struct zygote_serve serve = { .size = sizeof(serve) };

	close(self->rig.control);
	EXPECT_EQ(-EPIPE, call(self->rig.serve, ZYGOTE_IOC_SERVE, &serve));
}

static int await_keeping(struct rig *rig, const int *fds, uint32_t nr)
{
	struct zygote_await await = rig->await;

	await.keep_fds = (uintptr_t)fds;
	await.nr_keep_fds = nr;
	return call(rig->embryo, ZYGOTE_IOC_AWAIT, &await);
}

static void check_await_errors(struct rig *rig)
{
	struct zygote_await bad[4] = { rig->await, rig->await, rig->await, rig->await };
	pid_t stranger = fork();

	if (!stranger)
		_exit(-call(rig->embryo, ZYGOTE_IOC_AWAIT, BAD_POINTER));
	must(ending(stranger) == EPERM);
	must(fcntl(rig->embryo, F_GETFD) == FD_CLOEXEC);
	check_common_errors(rig, offsetof(struct rig, embryo));

	bad[0].flags = 1;
	bad[1].name_size = bad[1].buffer_size + 1;
	bad[2].buffer = -4096;
	bad[3].reserved = 1;
	must(call(rig->embryo, ZYGOTE_IOC_AWAIT, &bad[0]) == -EINVAL);
	must(call(rig->embryo, ZYGOTE_IOC_AWAIT, &bad[1]) == -EINVAL);
	must(call(rig->embryo, ZYGOTE_IOC_AWAIT, &bad[2]) == -EFAULT);
	must(call(rig->embryo, ZYGOTE_IOC_AWAIT, &bad[3]) == -EINVAL);
	must(await_keeping(rig, (int[]){ 4, 3 }, 2) == -EINVAL);
	must(await_keeping(rig, (int[]){ 3, 3 }, 2) == -EINVAL);
	must(await_keeping(rig, (int[]){ -1 }, 1) == -EINVAL);
	must(await_keeping(rig, BAD_POINTER, ZYGOTE_MAX_FDS + 1) == -EINVAL);
	must(await_keeping(rig, BAD_POINTER, ZYGOTE_MAX_FDS) == -EFAULT);
	must(await_keeping(rig, BAD_POINTER, 1) == -EFAULT);
	must(call_sharing(CLONE_VM, rig->embryo, ZYGOTE_IOC_AWAIT, &rig->await) == -EINVAL);
	must(call_sharing(CLONE_FILES, rig->embryo, ZYGOTE_IOC_AWAIT, &rig->await) == -EINVAL);

	rig->await.keep_fds = (uintptr_t)&rig->embryo;
	rig->await.nr_keep_fds = 1;
}

static int job_await_again(struct rig *rig)
{
	return -call(rig->embryo, ZYGOTE_IOC_AWAIT, &rig->await);
}

TEST_F(abi, await)
{
	self->rig.warm = check_await_errors;
	rig_serve(&self->rig);
	EXPECT_EQ(EPERM, ending(spawn_job(&self->rig, job_await_again).pid));
}

static struct zygote_reap reap_into(void *exits, uint32_t size, uint32_t nr)
{
	return (struct zygote_reap){ sizeof(struct zygote_reap), 0, (uintptr_t)exits, size, nr };
}

static pid_t zombie(int status)
{
	pid_t pid = fork();
	siginfo_t info;

	if (!pid) {
		memset(map_anonymous(8 << 20, MAP_PRIVATE), 1, 8 << 20);
		_exit(status);
	}
	must(!waitid(P_PID, pid, &info, WEXITED | WNOWAIT));
	return pid;
}

TEST_F(abi, reap_errors_lose_no_child)
{
	pid_t pid = zombie(1);
	struct zygote_reap bad[6];

	for (int i = 0; i < 6; i++)
		bad[i] = reap_into(BAD_POINTER, sizeof(struct zygote_exit), 1);
	bad[0].flags = 1;
	bad[1].nr_exits = 0;
	bad[2].nr_exits = ZYGOTE_MAX_BATCH + 1;
	bad[3].exit_size--;
	bad[4].exit_size = 4097;
	for (int i = 0; i < 4; i++)
		EXPECT_EQ(-EINVAL, call(self->rig.device, ZYGOTE_IOC_REAP, &bad[i]));
	EXPECT_EQ(-E2BIG, call(self->rig.device, ZYGOTE_IOC_REAP, &bad[4]));
	EXPECT_EQ(-EFAULT, call(self->rig.device, ZYGOTE_IOC_REAP, &bad[5]));
	EXPECT_EQ(1, ending(pid));
}

TEST_F(abi, reap_takes_the_children_that_it_is_given)
{
	struct {
		struct zygote_exit known;
		uint64_t later;
	} exits[2] = { { .later = 1 }, { .later = 1 } };
	struct zygote_reap reap = reap_into(exits, sizeof(exits[0]), 2);
	pid_t other = zombie(9);

	for (int i = 0; i < 2; i++)
		exits[i].known.pidfd = pidfd_open(zombie(i), 0);
	ASSERT_EQ(2, call(self->rig.device, ZYGOTE_IOC_REAP, &reap));
	for (int i = 0; i < 2; i++) {
		EXPECT_EQ(0, exits[i].known.error);
		EXPECT_EQ(W_EXITCODE(i, 0), exits[i].known.status);
		EXPECT_LT(0, exits[i].known.user_ns + exits[i].known.system_ns);
		EXPECT_LT(7 << 10, exits[i].known.max_rss_kb);
		EXPECT_EQ(0, exits[i].later);
	}
	EXPECT_EQ(0, call(self->rig.device, ZYGOTE_IOC_REAP, &reap));
	EXPECT_EQ(ECHILD, exits[0].known.error);
	EXPECT_EQ(9, ending(other));
}

TEST_F(abi, largest_reap)
{
	struct zygote_exit exits[ZYGOTE_MAX_BATCH] = {};
	struct zygote_reap reap = reap_into(exits, sizeof(exits[0]), ZYGOTE_MAX_BATCH);

	for (int i = 0; i < ZYGOTE_MAX_BATCH - 1; i++)
		exits[i].pidfd = -1;
	exits[ZYGOTE_MAX_BATCH - 1].pidfd = pidfd_open(zombie(4), 0);
	ASSERT_EQ(1, call(self->rig.device, ZYGOTE_IOC_REAP, &reap));
	EXPECT_EQ(W_EXITCODE(4, 0), exits[ZYGOTE_MAX_BATCH - 1].status);
}

TEST_F(abi, reap_says_of_each_child_why_not)
{
	struct zygote_exit exits[5] = { { .pidfd = -1 }, { .pidfd = self->rig.device } };
	struct zygote_reap reap = reap_into(exits, sizeof(exits[0]), ARRAY_SIZE(exits));

	rig_serve(&self->rig);
	exits[2].pidfd = pidfd_open(getpid(), 0);
	exits[3].pidfd = pidfd_open(self->rig.template, 0);
	exits[4].pidfd = pidfd_open(zombie(4), 0);
	ASSERT_EQ(1, call(self->rig.device, ZYGOTE_IOC_REAP, &reap));
	EXPECT_EQ(EBADF, exits[0].error);
	EXPECT_EQ(EBADF, exits[1].error);
	EXPECT_EQ(ECHILD, exits[2].error);
	EXPECT_EQ(EAGAIN, exits[3].error);
	EXPECT_EQ(W_EXITCODE(4, 0), exits[4].status);
}

TEST_HARNESS_MAIN
