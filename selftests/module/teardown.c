// SPDX-License-Identifier: GPL-2.0
/*
 * Late teardown. The tracepoint tells which way a child went. Where something could show, the test
 * also looks for it at once, on the one CPU that the teardown thread would need too.
 */
#include <linux/aio_abi.h>
#include <pthread.h>
#include <sched.h>
#include <sys/file.h>
#include <sys/mount.h>
#include <sys/shm.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "rig.h"
#include "selftests/lib/ksft.h"

#define PARAMETERS "/sys/module/zygote/parameters/"
#define HEAP_SIZE (8 << 20)

/* Not on an overlay, where a mapping would not keep the locked file open in the first place. */
static char path[] = "/run/zygote-file.XXXXXX";

static void touch_heap(size_t size)
{
	map_anonymous(size, MAP_PRIVATE | MAP_POPULATE);
}

/* Afterwards only the mapping keeps the file open. */
static int map_and_close(int fd)
{
	must(mmap(NULL, 4096, PROT_READ, MAP_PRIVATE, fd, 0) != MAP_FAILED && !close(fd));
	return JOB_STATUS;
}

static void preload_heap(struct rig *rig)
{
	touch_heap(HEAP_SIZE);
	/* Writable and nameless, but the template keeps it anyway, and with it the mount. */
	map_and_close(open("/run", O_RDWR | O_TMPFILE, 0600));
}

static void pin(pid_t pid, unsigned long cpus)
{
	must(!syscall(SYS_sched_setaffinity, pid, sizeof(cpus), &cpus));
}

static pid_t teardown_thread(void)
{
	char *kthreads = read_text("/proc/2/task/2/children");
	pid_t pid;

	/* No other kernel thread has this policy, and workers may vanish under a look at /proc. */
	do {
		pid = strtol(kthreads, &kthreads, 10);
		must(pid);
	} while (sched_getscheduler(pid) != SCHED_IDLE);
	return pid;
}

FIXTURE(teardown)
{
	struct rig rig;
	pid_t thread;
};

FIXTURE_SETUP(teardown)
{
	int fd = mkstemp(path);

	ASSERT_EQ(10, write(fd, "#!/bin/sh\n", 10));
	ASSERT_EQ(0, fchmod(fd, 0755));
	close(fd);

	self->thread = teardown_thread();
	pin(self->thread, 1);
	pin(0, 1);
	self->rig.flags = ZYGOTE_CREATE_LATE_TEARDOWN;
	self->rig.preload = preload_heap;
	rig_start(&self->rig);
	trace_start();
}

FIXTURE_TEARDOWN(teardown)
{
	trace_stop();
	pin(self->thread, -1);
	unlink(path);
	rig_stop(&self->rig);
}

static pid_t run(struct rig *rig, job_fn *job)
{
	pid_t pid = spawn_job(rig, job).pid;

	must(ending(pid) == JOB_STATUS);
	return pid;
}

static bool was_late(pid_t pid)
{
	must(traced("zygote_exit: pid=%d ", pid));
	return traced("zygote_exit: pid=%d exec=0 late=1", pid);
}

static int job_map(struct rig *rig)
{
	return map_and_close(open(path, O_RDONLY));
}

TEST_F(teardown, is_late_for_a_plain_job_and_at_idle_priority)
{
	EXPECT_TRUE(was_late(run(&self->rig, job_exit)));
	EXPECT_TRUE(was_late(run(&self->rig, job_map)));
	EXPECT_STREQ("zygote_teardown\n", read_text("/proc/%d/comm", self->thread));
}

TEST_F(teardown, is_only_for_large_templates_that_ask)
{
	struct rig large = { .preload = preload_heap }, small = { .flags = self->rig.flags };

	rig_start(&large);
	rig_start(&small);
	EXPECT_FALSE(was_late(run(&large, job_exit)));
	EXPECT_FALSE(was_late(run(&small, job_exit)));
	close(large.control);
	close(small.control);
}

static long committed_kb(void)
{
	write_text("/proc/sys/vm/stat_refresh", "1");
	return strtol(strstr(read_text("/proc/meminfo"), "Committed_AS:") + 13, NULL, 10);
}

static int job_commit(struct rig *rig)
{
	map_anonymous(512 << 20, MAP_PRIVATE);
	return JOB_STATUS;
}

TEST_F(teardown, does_take_place)
{
	long before = committed_kb();

	EXPECT_TRUE(was_late(run(&self->rig, job_commit)));
	EXPECT_TRUE(eventually(committed_kb() < before + (256 << 10)));
}

static int job_flock(struct rig *rig)
{
	int fd = open(path, O_RDONLY);

	must(!flock(fd, LOCK_EX));
	return map_and_close(fd);
}

static int job_record_lock(struct rig *rig)
{
	int fd = open(path, O_RDONLY);

	must(!fcntl(fd, F_OFD_SETLK, &(struct flock){ .l_type = F_RDLCK }));
	return map_and_close(fd);
}

static int job_lease(struct rig *rig)
{
	int fd = open(path, O_RDONLY);

	must(!fcntl(fd, F_SETLEASE, F_RDLCK));
	return map_and_close(fd);
}

TEST_F(teardown, locks_end_with_the_child)
{
	pid_t pids[3];
	int fd;

	pids[0] = run(&self->rig, job_lease);
	fd = open(path, O_RDWR | O_NONBLOCK);
	ASSERT_LE(0, fd);
	pids[1] = run(&self->rig, job_record_lock);
	EXPECT_EQ(0, fcntl(fd, F_OFD_SETLK, &(struct flock){ .l_type = F_WRLCK }));
	close(fd);
	pids[2] = run(&self->rig, job_flock);
	EXPECT_EQ(0, flock(open(path, O_RDONLY), LOCK_EX | LOCK_NB));
	for (int i = 0; i < 3; i++)
		EXPECT_FALSE(was_late(pids[i]));
}

static int job_map_for_writing(struct rig *rig)
{
	return map_and_close(open(path, O_RDWR));
}

static int execute(const char *program)
{
	pid_t pid = fork();

	if (!pid) {
		execl(program, program, NULL);
		_exit(errno);
	}
	return ending(pid);
}

TEST_F(teardown, program_that_the_child_wrote_can_run)
{
	pid_t pid = run(&self->rig, job_map_for_writing);

	EXPECT_EQ(0, execute(path));
	EXPECT_FALSE(was_late(pid));
}

static int job_attach(struct rig *rig)
{
	must(shmat(shmget(getppid(), 0, 0), NULL, SHM_RDONLY) != (void *)-1);
	return JOB_STATUS;
}

TEST_F(teardown, shared_memory_is_detached)
{
	int id = shmget(getpid(), 4096, IPC_CREAT | 0600);
	pid_t pid = run(&self->rig, job_attach);
	struct shmid_ds status;

	ASSERT_EQ(0, shmctl(id, IPC_STAT, &status));
	shmctl(id, IPC_RMID, NULL);
	EXPECT_EQ(0, status.shm_nattch);
	EXPECT_FALSE(was_late(pid));
}

static int job_map_from_mount(struct rig *rig)
{
	return map_and_close(open("/run/zygote-teardown/file", O_RDONLY | O_CREAT, 0600));
}

TEST_F(teardown, mount_that_the_job_used_is_not_busy)
{
	pid_t pid;

	ASSERT_EQ(0, mkdir("/run/zygote-teardown", 0700));
	ASSERT_EQ(0, mount("test", "/run/zygote-teardown", "tmpfs", 0, NULL));
	pid = run(&self->rig, job_map_from_mount);
	EXPECT_EQ(0, umount("/run/zygote-teardown"));
	rmdir("/run/zygote-teardown");
	EXPECT_FALSE(was_late(pid));
}

static int job_grow(struct rig *rig)
{
	touch_heap(40 << 20);
	return JOB_STATUS;
}

static int job_aio(struct rig *rig)
{
	aio_context_t context = 0;

	must(!syscall(SYS_io_setup, 1, &context));
	return JOB_STATUS;
}

static int job_map_and_unlink(struct rig *rig)
{
	job_map(rig);
	must(!unlink(path));
	return JOB_STATUS;
}

TEST_F(teardown, is_at_once_for_what_the_job_took)
{
	EXPECT_FALSE(was_late(run(&self->rig, job_grow)));
	EXPECT_FALSE(was_late(run(&self->rig, job_aio)));
	EXPECT_FALSE(was_late(run(&self->rig, job_map_and_unlink)));
}

static int job_lock_and_exec(struct rig *rig)
{
	job_flock(rig);
	execl("/usr/bin/flock", "flock", "--nonblock", path, "/bin/true", NULL);
	return 1;
}

TEST_F(teardown, exec_ends_the_hold)
{
	pid_t pid = spawn_job(&self->rig, job_lock_and_exec).pid;

	EXPECT_EQ(0, ending(pid));
	EXPECT_TRUE(traced("zygote_exit: pid=%d exec=1 late=0", pid));
}

static void *outlive_leader(void *unused)
{
	must(eventually(process_state(getpid()) == 'Z'));
	_exit(job_flock(NULL));
}

static int job_leave_a_thread(struct rig *rig)
{
	pthread_t thread;

	must(!pthread_create(&thread, NULL, outlive_leader, NULL));
	return syscall(SYS_exit, JOB_STATUS);
}

TEST_F(teardown, hold_ends_with_the_last_thread)
{
	pid_t pid = run(&self->rig, job_leave_a_thread);

	EXPECT_EQ(0, flock(open(path, O_RDONLY), LOCK_EX | LOCK_NB));
	EXPECT_FALSE(was_late(pid));
}

static bool is_late_with(struct rig *rig, const char *parameter, const char *value)
{
	char *usual = strdup(read_text("%s", parameter));
	pid_t pid;

	write_text(parameter, value);
	pid = run(rig, job_exit);
	write_text(parameter, usual);
	free(usual);
	return was_late(pid);
}

TEST_F(teardown, is_at_once_beyond_each_bound)
{
	EXPECT_FALSE(is_late_with(&self->rig, PARAMETERS "late_backlog", "0"));
	EXPECT_FALSE(is_late_with(&self->rig, PARAMETERS "late_backlog_percent", "0"));
	EXPECT_FALSE(is_late_with(&self->rig, PARAMETERS "late_pages_per_process", "1000"));
	EXPECT_TRUE(is_late_with(&self->rig, PARAMETERS "late_backlog", "1"));
}

TEST_F(teardown, backlog_ends_with_the_template)
{
	long before = committed_kb();
	pid_t orphan = spawn_job(&self->rig, job_pause).pid, pid = run(&self->rig, job_commit);

	close(self->rig.control);
	EXPECT_EQ(KILLED, ending(self->rig.template));
	EXPECT_GT(before + (256 << 10), committed_kb());
	EXPECT_TRUE(was_late(pid));

	kill(orphan, SIGKILL);
	EXPECT_EQ(KILLED, ending(orphan));
	EXPECT_FALSE(was_late(orphan));
}

TEST_HARNESS_MAIN
