// SPDX-License-Identifier: GPL-2.0
/* SPAWN as an ioctl: requests, specs, batches, and the steps where the daemon cannot take them. */
#include <linux/capability.h>
#include <poll.h>
#include <pthread.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "lib/signals.h"
#include "rig.h"
#include "selftests/lib/ksft.h"

FIXTURE(spawn)
{
	struct rig rig;
	struct spec spec;
};

FIXTURE_SETUP(spawn)
{
	rig_create(&self->rig);
	spec_init(&self->spec, job_exit);
}

FIXTURE_TEARDOWN(spawn)
{
	rig_stop(&self->rig);
}

TEST_F(spawn, gives_pid_and_pidfd_of_the_callers_child)
{
	struct zygote_request child;
	siginfo_t info;

	rig_serve(&self->rig);
	child = spawn_job(&self->rig, job_exit);
	EXPECT_RESULT(child, ZYGOTE_STEP_NONE, 0);
	EXPECT_EQ(FD_CLOEXEC, fcntl(child.pidfd, F_GETFD));
	ASSERT_EQ(0, waitid(P_PIDFD, child.pidfd, &info, WEXITED));
	EXPECT_EQ(child.pid, info.si_pid);
	EXPECT_EQ(JOB_STATUS, info.si_status);
}

TEST_F(spawn, pidfd_can_be_declined)
{
	struct zygote_request request = request_for(&self->rig, &self->spec);
	struct zygote_spawn spawn = batch_of(&request, 1);

	rig_serve(&self->rig);
	request.flags = ZYGOTE_REQUEST_NO_PIDFD;
	limit_fds(0);
	ASSERT_EQ(1, call(self->rig.device, ZYGOTE_IOC_SPAWN, &spawn));
	EXPECT_EQ(-1, request.pidfd);
	EXPECT_EQ(JOB_STATUS, ending(request.pid));
}

TEST_F(spawn, pidfd_outlives_a_child_that_is_reaped_at_once)
{
	struct zygote_request requests[8];
	struct zygote_spawn spawn = batch_of(requests, 8);

	rig_serve(&self->rig);
	signal(SIGCHLD, SIG_IGN);
	for (int i = 0; i < 8; i++)
		requests[i] = request_for(&self->rig, &self->spec);
	ASSERT_EQ(8, call(self->rig.device, ZYGOTE_IOC_SPAWN, &spawn));
	for (int i = 0; i < 8; i++) {
		struct pollfd ended = { requests[i].pidfd, POLLIN };

		EXPECT_LT(0, requests[i].pid);
		EXPECT_EQ(1, poll(&ended, 1, -1));
		EXPECT_TRUE(ended.revents & POLLIN);
	}
}

TEST_F(spawn, no_room_for_the_pidfd_costs_no_embryo)
{
	struct zygote_request requests[2];
	struct zygote_spawn spawn = batch_of(requests, 2);

	rig_serve(&self->rig);
	requests[0] = requests[1] = request_for(&self->rig, &self->spec);
	limit_fds(1);
	ASSERT_EQ(1, call(self->rig.device, ZYGOTE_IOC_SPAWN, &spawn));
	EXPECT_FAILED(requests[1], ZYGOTE_STEP_SPEC, EMFILE);
	EXPECT_EQ(1, rig_info(&self->rig).forks);
}

TEST_F(spawn, requests_fail_each_on_its_own)
{
	struct zygote_request requests[9];
	struct zygote_spawn spawn = batch_of(requests, 9);
	int fds_before, closed = dup(0), directory = ZYGOTE_FD_DIRECTORY, zero = 0;
	struct spec with_fd, with_directory, bad_uid;

	rig_serve(&self->rig);
	/* This number is the one that the first request's pidfd takes. */
	close(closed);
	with_fd = with_directory = bad_uid = self->spec;
	spec_add(&with_fd, &with_fd.head.fds, &zero, sizeof(int));
	spec_add(&with_directory, &with_directory.head.fds, &directory, sizeof(int));
	bad_uid.head.flags = ZYGOTE_SPEC_UID;
	bad_uid.head.uid = -1;
	for (int i = 0; i < 9; i++)
		requests[i] = request_for(&self->rig, &self->spec);
	requests[1].spec = requests[2].spec = (uintptr_t)&with_fd;
	requests[3].spec = (uintptr_t)&with_directory;
	requests[1].fds = requests[3].fds = (uintptr_t)&closed;
	requests[2].fds = requests[4].spec = (uintptr_t)BAD_POINTER;
	requests[5].spec = (uintptr_t)&bad_uid;
	/* A bad flag wins over a bad control descriptor, and that over a bad spec. */
	requests[6].flags = 2;
	requests[6].control_fd = requests[7].control_fd = self->rig.serve;
	requests[7].spec = (uintptr_t)BAD_POINTER;

	fds_before = count_fds();
	ASSERT_EQ(2, call(self->rig.device, ZYGOTE_IOC_SPAWN, &spawn));
	EXPECT_EQ(fds_before + 2, count_fds());
	EXPECT_EQ(JOB_STATUS, ending(requests[0].pid));
	EXPECT_FAILED(requests[1], ZYGOTE_STEP_DESCRIPTORS, EBADF);
	EXPECT_FAILED(requests[2], ZYGOTE_STEP_SPEC, EFAULT);
	EXPECT_FAILED(requests[3], ZYGOTE_STEP_DIRECTORY, EBADF);
	EXPECT_FAILED(requests[4], ZYGOTE_STEP_SPEC, EFAULT);
	EXPECT_FAILED(requests[5], ZYGOTE_STEP_UID, EINVAL);
	EXPECT_FAILED(requests[6], ZYGOTE_STEP_SPEC, EINVAL);
	EXPECT_FAILED(requests[7], ZYGOTE_STEP_SPEC, EBADF);
	EXPECT_EQ(JOB_STATUS, ending(requests[8].pid));
	/* The one that failed a step ran no job code. */
	EXPECT_EQ(KILLED, ending(rig_copy(&self->rig)));
}

#define FIELD(member) offsetof(struct zygote_spec, member)
#define HEAD sizeof(struct zygote_spec)
#define TEXT (HEAD + 8)	    /* where "a\0b" is */
#define NUMBERS (HEAD + 16) /* -1, 3, 3, then zeroes */

static const struct flaw {
	size_t field;
	uint32_t words[2]; /* the second only for a section */
	int error;
} flaws[] = {
	{ FIELD(size), { HEAD - 1 }, EINVAL },
	{ FIELD(size), { 4097 }, E2BIG },
	{ FIELD(size), { TEXT + 1 }, E2BIG },
	{ FIELD(total_size), { HEAD - 1 }, EINVAL },
	{ FIELD(total_size), { ZYGOTE_MAX_SPEC + 1 }, E2BIG },
	{ FIELD(flags), { ZYGOTE_SPEC_ALL_FLAGS + 1 }, EINVAL },
	{ FIELD(affinity), { TEXT, 0 }, EINVAL },
	{ FIELD(affinity), { TEXT + 4, 1 }, EINVAL },
	{ FIELD(affinity), { HEAD - 8, 1 }, EINVAL },
	{ FIELD(affinity), { sizeof(struct spec), 1 }, EINVAL },
	{ FIELD(affinity), { -8, 16 }, EINVAL },
	{ FIELD(affinity), { TEXT, ZYGOTE_MAX_AFFINITY + 1 }, E2BIG },
	{ FIELD(groups), { TEXT, 6 }, EINVAL },
	{ FIELD(fds), { NUMBERS, 4 }, EINVAL },
	{ FIELD(fds), { NUMBERS + 16, 8 }, EINVAL },
	{ FIELD(fds), { NUMBERS, 4 * (ZYGOTE_MAX_FDS + 1) }, E2BIG },
	{ FIELD(rlimits), { NUMBERS, sizeof(struct zygote_rlimit) }, EINVAL },
	{ FIELD(rlimits), { NUMBERS + 16, 17 * sizeof(struct zygote_rlimit) }, E2BIG },
	{ FIELD(name), { TEXT, 1 }, EINVAL },
	{ FIELD(name), { TEXT, 4 }, EINVAL },
	{ FIELD(args), { TEXT, 3 }, EINVAL },
	{ FIELD(env), { TEXT, 3 }, EINVAL },
	{ FIELD(entry), { TEXT, 4 }, EINVAL },
	{ FIELD(notes), { TEXT, 3 }, EINVAL },
	{ FIELD(notes), { sizeof(struct spec), 1 }, EINVAL },
};

TEST_F(spawn, malformed_spec_costs_no_embryo)
{
	const int numbers[] = { -1, 3, 3 };
	struct zygote_request result;

	rig_serve(&self->rig);
	memcpy((char *)&self->spec + TEXT, "a\0b", 4);
	memcpy((char *)&self->spec + NUMBERS, numbers, sizeof(numbers));
	self->spec.head.total_size = sizeof(self->spec);
	for (const struct flaw *flaw = flaws; flaw < flaws + ARRAY_SIZE(flaws); flaw++) {
		struct spec spec = self->spec;

		memcpy((char *)&spec + flaw->field, flaw->words, flaw->field < FIELD(fds) ? 4 : 8);
		result = spawn_spec(&self->rig, &spec, NULL);
		EXPECT_FAILED(result, ZYGOTE_STEP_SPEC, flaw->error);
		if (result.error != flaw->error)
			TH_LOG("in flaw %td", flaw - flaws);
	}
	EXPECT_EQ(0, rig_info(&self->rig).forks);
	EXPECT_EQ(JOB_STATUS, ending(spawn_spec(&self->rig, &self->spec, NULL).pid));
}

/* Whatever a spec holds, it gives a child or names a step, and the caller's table is as before. */
TEST_F(spawn, random_specs_give_a_child_or_a_step)
{
	static const int fds[ZYGOTE_MAX_FDS];
	unsigned int seed = 1, outcomes[3] = {};
	int fds_before = count_fds();

	rig_serve(&self->rig);
	for (int round = 0; round < 150; round++) {
		struct spec spec = self->spec;
		struct zygote_section *section = &spec.head.fds + rand_r(&seed) % 9;
		struct zygote_request result;

		for (int i = 0; i < 256; i++)
			spec.body[i] = rand_r(&seed) % 8 ? 0 : rand_r(&seed);
		spec.head.total_size = HEAD + rand_r(&seed) % 256;
		spec.head.flags = rand_r(&seed) & ZYGOTE_SPEC_ALL_FLAGS;
		spec.head.nice = rand_r(&seed) % 48 - 24;
		spec.head.cap_ambient = rand_r(&seed) % 8 == 0;
		section->offset = HEAD + 4 * (rand_r(&seed) % 24) - 8;
		section->size = 4 * (rand_r(&seed) % 13);
		result = spawn_spec(&self->rig, &spec, fds);
		ASSERT_EQ(!result.error, result.step == ZYGOTE_STEP_NONE);
		ASSERT_NE(ZYGOTE_STEP_CLAIM, result.step);
		outcomes[result.step > ZYGOTE_STEP_SPEC ? 2 : result.step]++;
		if (!result.error) {
			EXPECT_EQ(JOB_STATUS, ending(result.pid));
			close(result.pidfd);
		}
	}
	EXPECT_TRUE(outcomes[0] && outcomes[1] && outcomes[2]);
	EXPECT_EQ(fds_before, count_fds());
}

TEST_F(spawn, request_and_spec_can_grow)
{
	struct {
		struct zygote_request known;
		uint64_t later;
	} requests[2] = {};
	struct zygote_spawn spawn = batch_of(&requests[0].known, 2);

	rig_serve(&self->rig);
	self->spec.head.size = self->spec.head.total_size = HEAD + 12;
	spec_add(&self->spec, &self->spec.head.entry, "e", 2);
	requests[0].known = requests[1].known = request_for(&self->rig, &self->spec);
	requests[0].later = 1;
	spawn.request_size = sizeof(requests[0]);
	ASSERT_EQ(1, call(self->rig.device, ZYGOTE_IOC_SPAWN, &spawn));
	EXPECT_FAILED(requests[0].known, ZYGOTE_STEP_SPEC, E2BIG);
	EXPECT_EQ(JOB_STATUS, ending(requests[1].known.pid));
}

TEST_F(spawn, bytes_of_a_batch_are_limited)
{
	struct spec *large = map_anonymous(ZYGOTE_MAX_SPEC, MAP_PRIVATE);
	struct zygote_request requests[6];
	struct zygote_spawn spawn = batch_of(requests, 6);

	rig_serve(&self->rig);
	spec_init(large, job_exit);
	large->head.total_size = ZYGOTE_MAX_SPEC;
	for (int i = 0; i < 6; i++)
		requests[i] = request_for(&self->rig, i < 5 ? large : &self->spec);
	EXPECT_EQ(5, call(self->rig.device, ZYGOTE_IOC_SPAWN, &spawn));
	EXPECT_FAILED(requests[4], ZYGOTE_STEP_SPEC, E2BIG);
}

TEST_F(spawn, batch_may_have_the_most_bytes)
{
	struct spec *large = map_anonymous(ZYGOTE_MAX_SPEC, MAP_PRIVATE);
	struct zygote_request requests[9];
	struct zygote_spawn spawn = batch_of(requests, 9);

	rig_serve(&self->rig);
	spec_init(large, job_exit);
	large->head.total_size = ZYGOTE_MAX_BATCH_BYTES / 8;
	for (int i = 0; i < 9; i++)
		requests[i] = request_for(&self->rig, i < 8 ? large : &self->spec);
	EXPECT_EQ(8, call(self->rig.device, ZYGOTE_IOC_SPAWN, &spawn));
	EXPECT_FAILED(requests[8], ZYGOTE_STEP_SPEC, E2BIG);
}

TEST_F(spawn, largest_batch)
{
	struct zygote_request requests[ZYGOTE_MAX_BATCH];
	struct zygote_spawn spawn = batch_of(requests, ZYGOTE_MAX_BATCH);
	int started;

	rig_serve(&self->rig);
	for (int i = 0; i < ZYGOTE_MAX_BATCH; i++)
		requests[i] = request_for(&self->rig, &self->spec);
	started = call(self->rig.device, ZYGOTE_IOC_SPAWN, &spawn);
	ASSERT_GT(started, 0);
	for (int i = 0; i < ZYGOTE_MAX_BATCH; i++) {
		/* A debug kernel may not fork so many within the longest time-out. */
		if (slowdown() == 1 || requests[i].error != ETIMEDOUT)
			EXPECT_EQ(JOB_STATUS, ending(requests[i].pid));
	}
	if (slowdown() == 1) {
		EXPECT_EQ(ZYGOTE_MAX_BATCH, started);
		EXPECT_EQ(ZYGOTE_MAX_BATCH, rig_info(&self->rig).forks);
	}
}

TEST_F(spawn, results_that_cannot_be_written_kill_the_children)
{
	struct zygote_request *request = map_anonymous(4096, MAP_PRIVATE);
	struct zygote_spawn spawn = batch_of(request, 1);
	int fds_before = count_fds();

	rig_serve(&self->rig);
	spec_init(&self->spec, job_pause);
	*request = request_for(&self->rig, &self->spec);
	ASSERT_EQ(0, mprotect(request, 4096, PROT_READ));
	EXPECT_EQ(-EFAULT, call(self->rig.device, ZYGOTE_IOC_SPAWN, &spawn));
	EXPECT_EQ(KILLED, ending(rig_copy(&self->rig)));
	EXPECT_EQ(fds_before, count_fds());
}

static void keep_the_gate(struct rig *rig)
{
	rig->await.keep_fds = (uintptr_t)rig->gate;
	rig->await.nr_keep_fds = 2;
}

static int job_check_fds(struct rig *rig)
{
	struct stat status;

	must(count_fds() == 3);
	must(fcntl(rig->gate[0], F_GETFD) == FD_CLOEXEC);
	must(!fcntl(rig->embryo, F_GETFD));
	must(!fstat(rig->embryo, &status) && S_ISFIFO(status.st_mode));
	return JOB_STATUS;
}

TEST_F(spawn, descriptor_may_replace_the_embryos_own_but_not_a_kept_one)
{
	/* The lowest free number in the template, which has closed it. */
	int embryo_fd = self->rig.control, ends[2];
	struct zygote_request result;
	char byte;

	self->rig.warm = keep_the_gate;
	rig_serve(&self->rig);
	ASSERT_EQ(0, pipe(ends));
	spec_init(&self->spec, job_check_fds);
	spec_add(&self->spec, &self->spec.head.fds, &embryo_fd, sizeof(int));
	EXPECT_EQ(JOB_STATUS, ending(spawn_spec(&self->rig, &self->spec, &ends[1]).pid));

	spec_add(&self->spec, &self->spec.head.fds, &self->rig.gate[1], sizeof(int));
	result = spawn_spec(&self->rig, &self->spec, &ends[1]);
	EXPECT_FAILED(result, ZYGOTE_STEP_DESCRIPTORS, EBUSY);

	/* Neither outcome leaks the file. */
	close(ends[1]);
	EXPECT_EQ(0, read(ends[0], &byte, 1));
}

static void name_the_embryo(struct rig *rig)
{
	memcpy((void *)rig->await.buffer, "old", 4);
	rig->await.name_size = 4;
	rig->await.buffer_size = 18;
}

static int job_check_strings(struct rig *rig)
{
	must(rig->await.argv_size == 8 && rig->await.env_size == 4 && rig->await.entry_size == 2);
	must(!memcmp((void *)rig->await.buffer, "old\0a\0b\0X=1\0e\0m\0n", 18));
	must(rig->await.notes_size == 4);
	must(!memcmp(read_text("/proc/self/cmdline"), "old\0a\0b\0", 9));
	must(!memcmp(read_text("/proc/self/environ"), "X=1\0", 5));
	return JOB_STATUS;
}

TEST_F(spawn, strings_fill_the_buffer_to_its_last_byte)
{
	struct zygote_request result;

	self->rig.warm = name_the_embryo;
	rig_serve(&self->rig);
	spec_init(&self->spec, job_check_strings);
	spec_add(&self->spec, &self->spec.head.args, "a\0b", 4);
	spec_add(&self->spec, &self->spec.head.env, "X=1", 4);
	spec_add(&self->spec, &self->spec.head.entry, "e", 2);
	spec_add(&self->spec, &self->spec.head.notes, "m\0n", 4);
	EXPECT_EQ(JOB_STATUS, ending(spawn_spec(&self->rig, &self->spec, NULL).pid));

	spec_add(&self->spec, &self->spec.head.name, "four", 5);
	result = spawn_spec(&self->rig, &self->spec, NULL);
	EXPECT_FAILED(result, ZYGOTE_STEP_NAME, E2BIG);
}

static void unmap_buffer(struct rig *rig)
{
	must(!munmap((void *)rig->await.buffer, rig->await.buffer_size));
}

TEST_F(spawn, buffer_that_cannot_be_written)
{
	struct zygote_request result;

	self->rig.warm = unmap_buffer;
	rig_serve(&self->rig);
	result = spawn_job(&self->rig, job_exit);
	EXPECT_FAILED(result, ZYGOTE_STEP_NAME, EFAULT);
}

static void handle(int sig)
{
	_exit(1);
}

static void collect_signals(struct rig *rig)
{
	sigset_t all;

	sigfillset(&all);
	must(!sigprocmask(SIG_SETMASK, &all, NULL));
	signals_reset(0);
	signal(SIGUSR1, handle);
	signal(SIGHUP, SIG_IGN);
	must(!raise(SIGUSR1) && !kill(getpid(), SIGTERM) && !raise(SIGRTMIN) && !raise(SIGRTMIN));
}

static int job_check_signals(struct rig *rig)
{
	const char *status = read_text("/proc/self/status");

	must(strstr(status, "SigPnd:\t0000000000000000\nShdPnd:\t0000000000000000\n"));
	must(strstr(status, "SigBlk:\t8000000000000002\nSigIgn:\t8000000000001001\n"));
	must(signal(SIGUSR1, SIG_DFL) == handle);
	return JOB_STATUS;
}

#define SIGNAL(sig) (1ULL << ((sig)-1))

TEST_F(spawn, embryos_pending_signals_are_discarded_and_its_handlers_stay)
{
	uint64_t both = SIGNAL(SIGKILL) | SIGNAL(SIGSTOP) | SIGNAL(64);

	self->rig.warm = collect_signals;
	rig_serve(&self->rig);
	spec_init(&self->spec, job_check_signals);
	self->spec.head.sig_ignored = both | SIGNAL(SIGUSR1) | SIGNAL(SIGPIPE);
	self->spec.head.sig_blocked = both | SIGNAL(SIGINT);
	EXPECT_EQ(JOB_STATUS, ending(spawn_spec(&self->rig, &self->spec, NULL).pid));
}

static int job_check_identity(struct rig *rig)
{
	const char *status = read_text("/proc/self/status");

	must(strstr(status, "Uid:\t7\t7\t7\t7\nGid:\t8\t8\t8\t8\n"));
	must(strstr(status, "Groups:\t5 9 \n"));
	must(strstr(status, "CapInh:\t0000000400000000\nCapPrm:\t0000000400000020\n"
			    "CapEff:\t0000000000000020\nCapBnd:\t0000000400000021\n"
			    "CapAmb:\t0000000400000000\n"));
	must(!prctl(PR_GET_KEEPCAPS));
	return JOB_STATUS;
}

TEST_F(spawn, capabilities_survive_the_change_of_uid)
{
	struct zygote_spec *head = &self->spec.head;
	const uint32_t groups[] = { 9, 5 };

	rig_serve(&self->rig);
	spec_init(&self->spec, job_check_identity);
	spec_add(&self->spec, &head->groups, groups, sizeof(groups));
	head->flags = ZYGOTE_SPEC_ALL_FLAGS;
	head->uid = 7;
	head->gid = 8;
	head->cap_effective = 1ULL << CAP_KILL;
	head->cap_inheritable = head->cap_ambient = 1ULL << CAP_SYSLOG;
	head->cap_permitted = head->cap_effective | head->cap_ambient;
	head->cap_bounding = head->cap_permitted | 1ULL << CAP_CHOWN;
	EXPECT_EQ(JOB_STATUS, ending(spawn_spec(&self->rig, &self->spec, NULL).pid));
}

static void drop_privileges(struct rig *rig)
{
	become_nobody();
}

TEST_F(spawn, root_cannot_lend_an_embryo_its_privileges)
{
	static const struct {
		uint32_t flag, step;
		int error;
	} refusals[] = {
		{ ZYGOTE_SPEC_NICE, ZYGOTE_STEP_SCHEDULING, EACCES },
		{ ZYGOTE_SPEC_BOUNDING, ZYGOTE_STEP_BOUNDING, EPERM },
		{ ZYGOTE_SPEC_GROUPS, ZYGOTE_STEP_GROUPS, EPERM },
		{ ZYGOTE_SPEC_GID, ZYGOTE_STEP_GID, EPERM },
		{ ZYGOTE_SPEC_UID, ZYGOTE_STEP_UID, EPERM },
		{ ZYGOTE_SPEC_CAPABILITIES, ZYGOTE_STEP_CAPABILITIES, EPERM },
	};
	struct zygote_rlimit limit = { .resource = RLIMIT_NICE, .soft = 40, .hard = 40 };
	int directory = ZYGOTE_FD_DIRECTORY, private = open("/proc/1/fd", O_PATH);
	struct zygote_request result;

	self->rig.preload = drop_privileges;
	rig_serve(&self->rig);
	self->spec.head.nice = -1;
	self->spec.head.cap_permitted = 1;
	/* From the last step to the first, each of which wins over those after it. */
	for (int i = ARRAY_SIZE(refusals) - 1; i >= 0; i--) {
		self->spec.head.flags |= refusals[i].flag;
		result = spawn_spec(&self->rig, &self->spec, NULL);
		EXPECT_FAILED(result, refusals[i].step, refusals[i].error);
	}
	spec_add(&self->spec, &self->spec.head.rlimits, &limit, sizeof(limit));
	result = spawn_spec(&self->rig, &self->spec, NULL);
	EXPECT_FAILED(result, ZYGOTE_STEP_LIMITS, EPERM);
	spec_add(&self->spec, &self->spec.head.fds, &directory, sizeof(int));
	result = spawn_spec(&self->rig, &self->spec, &private);
	EXPECT_FAILED(result, ZYGOTE_STEP_DIRECTORY, EACCES);
}

static void map_one_id(struct rig *rig)
{
	become_nobody();
	enter_user_namespace(7);
}

static int job_check_mapped_ids(struct rig *rig)
{
	return getuid() == 7 && getgid() == 7 ? job_pause(rig) : 1;
}

TEST_F(spawn, ids_are_those_of_the_embryos_user_namespace)
{
	struct zygote_spec *head = &self->spec.head;
	struct zygote_request result;

	self->rig.warm = map_one_id;
	rig_serve(&self->rig);
	spec_init(&self->spec, job_check_mapped_ids);
	head->flags = ZYGOTE_SPEC_GID | ZYGOTE_SPEC_UID;
	result = spawn_spec(&self->rig, &self->spec, NULL);
	EXPECT_FAILED(result, ZYGOTE_STEP_GID, EINVAL);
	head->gid = 7;
	result = spawn_spec(&self->rig, &self->spec, NULL);
	EXPECT_FAILED(result, ZYGOTE_STEP_UID, EINVAL);
	head->uid = 7;
	result = spawn_spec(&self->rig, &self->spec, NULL);
	ASSERT_TRUE(eventually(process_state(result.pid) == 'S'));
	EXPECT_TRUE(strstr(read_text("/proc/%d/status", result.pid), "Uid:\t65534\t65534\t"));
	kill(result.pid, SIGKILL);
	head->flags |= ZYGOTE_SPEC_GROUPS;
	result = spawn_spec(&self->rig, &self->spec, NULL);
	EXPECT_FAILED(result, ZYGOTE_STEP_GROUPS, EPERM);
}

static void lead_a_group(struct rig *rig)
{
	must(!setpgid(0, 0));
}

TEST_F(spawn, group_leader_gets_no_session)
{
	struct zygote_request result;

	self->rig.warm = lead_a_group;
	rig_serve(&self->rig);
	self->spec.head.flags = ZYGOTE_SPEC_SESSION;
	result = spawn_spec(&self->rig, &self->spec, NULL);
	EXPECT_FAILED(result, ZYGOTE_STEP_SESSION, EPERM);
}

static void *return_argument(void *argument)
{
	return argument;
}

static int job_use_threads(struct rig *rig)
{
	pthread_t thread;
	void *result;
	int *tid;

	must(!prctl(PR_GET_TID_ADDRESS, &tid) && *tid == gettid());
	must(!pthread_create(&thread, NULL, return_argument, rig));
	must(!pthread_join(thread, &result) && result == rig);
	return JOB_STATUS;
}

TEST_F(spawn, child_knows_its_thread_id)
{
	rig_serve(&self->rig);
	EXPECT_EQ(JOB_STATUS, ending(spawn_job(&self->rig, job_use_threads).pid));
}

/* int $0x80 takes the 32-bit entry into the kernel, where ioctl() is number 54. */
static int call32(int fd, unsigned long cmd, void *arg)
{
	int ret = 54;

	asm volatile("int $0x80"
		     : "+a"(ret)
		     : "b"(fd), "c"(cmd), "d"(arg)
		     : "r8", "r9", "r10", "r11", "memory");
	return ret;
}

TEST_F(spawn, every_descriptor_takes_32_bit_calls)
{
	struct {
		struct zygote_serve serve;
		struct zygote_await await;
		struct zygote_spawn spawn;
		struct zygote_info info;
		char buffer[8];
	} *low = map_anonymous(4096, MAP_PRIVATE | MAP_32BIT);
	struct zygote_request request = request_for(&self->rig, &self->spec);

	low->serve.size = sizeof(low->serve);
	low->await.size = sizeof(low->await);
	low->await.buffer = (uintptr_t)low->buffer;
	low->await.buffer_size = sizeof(low->buffer);
	low->spawn = batch_of(&request, 1);
	low->info.size = sizeof(low->info);
	if (!fork()) {
		close(self->rig.control);
		must(!call32(self->rig.serve, ZYGOTE_IOC_SERVE, &low->serve));
		must(!call32(low->serve.embryo_fd, ZYGOTE_IOC_AWAIT, &low->await));
		_exit(JOB_STATUS);
	}
	ASSERT_EQ(1, call32(self->rig.device, ZYGOTE_IOC_SPAWN, &low->spawn));
	EXPECT_EQ(JOB_STATUS, ending(request.pid));
	ASSERT_EQ(0, call32(self->rig.control, ZYGOTE_IOC_INFO, &low->info));
	EXPECT_EQ(1, low->info.spawns);
}

TEST_HARNESS_MAIN
