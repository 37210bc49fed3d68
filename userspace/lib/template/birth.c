// SPDX-License-Identifier: MIT
/*
 * A copy is born in its cgroup and its pid namespace, since it cannot enter those cheaply later.
 *
 * The template could not leave a pid namespace that it had made. So a midwife, which shares its
 * memory and lives for one fork, makes the namespace, starts its init, and forks the embryo as
 * process 2. The embryo is the daemon's child like any other: it gets signals as it would outside,
 * and its exit status needs no relay. The init ends when it does, and takes all others along.
 */
#undef _FORTIFY_SOURCE /* which forbids a jump to another stack */
#include <fcntl.h>
#include <linux/sched.h>
#include <sched.h>
#include <setjmp.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include "lib/template/sandbox.h"

#define STACK_SIZE (64 << 10)

static struct {
	const struct setup *setup;
	const char *cgroups; /* or NULL */
	char *stacks;	     /* the midwife's and the init's; NULL without a pid namespace */
	struct birth birth;
	int (*make)(const struct birth *birth);
	volatile bool attended;
	volatile bool failed;
	int init[2]; /* a socket pair: the embryo's end, and the init's */
	jmp_buf home;
} self;

static int set_limit(int cgroup, const char *setting)
{
	const char *value = strchr(setting, '=') + 1;
	CLEANUP(close_fd) int fd = -1;
	char file[64];

	snprintf(file, sizeof(file), "%.*s", (int)(value - 1 - setting), setting);
	fd = openat(cgroup, file, O_WRONLY | O_CLOEXEC);
	if (fd < 0 || write(fd, value, strlen(value)) < 0)
		return sandbox_fail("cannot set %s of a job's cgroup", setting);
	return 0;
}

static const char *cgroup_path(char path[PATH_MAX], uint64_t number)
{
	snprintf(path, PATH_MAX, "%s/%llu", self.cgroups, (unsigned long long)number);
	return path;
}

/* The daemon counts on numbers without a gap, and leaves the newest alone. */
static void unmake_cgroup(struct birth *birth)
{
	char path[PATH_MAX];

	if (birth->cgroup >= 0 && rmdir(cgroup_path(path, birth->cookie)) == 0)
		birth->cookie--;
}

static int make_cgroup(struct birth *birth)
{
	const char *setting;
	char path[PATH_MAX];
	int ret = 0;

	if (mkdir(cgroup_path(path, birth->cookie + 1), 0755) < 0)
		return sandbox_fail("cannot make the cgroup %s", path);
	birth->cookie++;
	birth->cgroup = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	/* Whatever the preload's umask, runtimes are to read their limits. */
	if (birth->cgroup < 0 || fchmod(birth->cgroup, 0755) < 0)
		return sandbox_fail("cannot open the cgroup %s", path);
	for_each_option(setting, self.setup, TEMPLATE_OPTION_CGROUP_SET)
		ret = ret ?: set_limit(birth->cgroup, setting);
	return ret;
}

static int become_init(void *unused)
{
	char *const argv[] = { (char *)setup_next(self.setup, TEMPLATE_OPTION_INIT, NULL), NULL };

	if (dup2(self.init[1], STDIN_FILENO) == STDIN_FILENO)
		execve(argv[0], argv, argv + 1);
	self.birth.error = sandbox_fail("cannot run %s", argv[0]);
	return 1;
}

/* With every namespace, so that it is the init's exit and not the job's that takes them apart. */
static int start_init(void)
{
	const int flags = CLONE_VM | CLONE_VFORK | CLONE_PARENT | SIGCHLD;
	int ret = namespaces_unshare(self.setup);

	if (ret < 0)
		return ret;
	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, self.init) < 0 ||
	    clone(become_init, self.stacks + 2 * STACK_SIZE, flags, NULL) < 0)
		return sandbox_fail("cannot start the init of a pid namespace");
	close(self.init[1]);
	return self.birth.error;
}

static bool attend(void)
{
	int ret;

	if (self.birth.error)
		sandbox_complain();
	ret = self.make(&self.birth);
	if (ret == 0)
		return true;
	self.failed = ret < 0;
	self.attended = true;
	return false;
}

static int midwife(void *unused)
{
	self.birth.error = start_init();
	if (attend())
		_longjmp(self.home, 1);
	return 0;
}

/* No job may run before the init watches it, and is proof against it. */
static void meet_init(void)
{
	char byte = 0;

	if (send(self.init[0], &byte, 1, MSG_NOSIGNAL) != 1 || recv(self.init[0], &byte, 1, 0) != 1)
		template_fail("the init of a job's pid namespace has died");
	close(self.init[0]);
	/* A process that shares memory starts without this, and so does its copy. */
	threads_rseq(0);
}

static bool call_midwife(void)
{
	const int flags = CLONE_VM | CLONE_VFORK | CLONE_PARENT | SIGCHLD;

	if (_setjmp(self.home)) {
		meet_init();
		return true;
	}
	self.attended = false;
	errno = ESRCH;
	clone(midwife, self.stacks + STACK_SIZE, flags, NULL);
	if (self.attended)
		return false;
	self.birth.error = sandbox_fail("cannot start a process");
	return attend();
}

bool birth_give(int (*make)(const struct birth *birth))
{
	bool is_embryo;

	self.make = make;
	self.birth.error = self.cgroups ? make_cgroup(&self.birth) : 0;
	is_embryo = self.stacks && !self.birth.error ? call_midwife() : attend();
	if (!is_embryo && self.failed)
		unmake_cgroup(&self.birth);
	close_fd(&self.birth.cgroup);
	return is_embryo;
}

bool birth_needs_care(void)
{
	return self.cgroups || self.stacks;
}

uint64_t birth_memory_max(void)
{
	const char *bytes = setup_next(self.setup, TEMPLATE_OPTION_CGROUP_SET "memory.max=", NULL);

	return bytes ? strtoull(bytes, NULL, 10) : UINT64_MAX;
}

/* What would fail every birth is to stop the template instead. */
static void try_cgroup(void)
{
	struct clone_args args = { .flags = CLONE_INTO_CGROUP };
	int status, ret = make_cgroup(&self.birth);
	pid_t pid;

	if (ret == -EACCES)
		template_fail(
			"a template that runs as uid %u, and not as the daemon's user, can have "
			"no cgroups; leave out 'cgroup', 'memory-max', 'pids-max' and 'cpu-max'",
			geteuid());
	if (ret < 0)
		template_fail("%s", sandbox_fault());
	args.cgroup = self.birth.cgroup;
	pid = (pid_t)syscall(SYS_clone3, &args, sizeof(args));
	if (pid == 0)
		_exit(0);
	if (pid < 0)
		template_fail("cannot start a process in a cgroup under %s: %m; %s", self.cgroups,
			      errno == ENOSYS || errno == EPERM ?
				      "let the daemon use clone3(), which containers may forbid" :
				      "start the daemon inside the cgroup that is delegated to it");
	if (TEMP_FAILURE_RETRY(waitpid(pid, &status, __WALL)) < 0 || status)
		template_fail("a process was killed at its birth under %s", self.cgroups);
	unmake_cgroup(&self.birth);
	close_fd(&self.birth.cgroup);
}

void birth_prepare(const struct setup *setup)
{
	/* The kernel stores 64 bits here even for a 32-bit program. */
	uint64_t address = 0;

	if (prctl(PR_GET_TID_ADDRESS, &address) < 0)
		template_fail("Zygote needs a kernel with CONFIG_CHECKPOINT_RESTORE");
	self.setup = setup;
	self.birth = (struct birth){ .tid_address = (int *)(uintptr_t)address, .cgroup = -1 };
	self.cgroups = setup_next(setup, TEMPLATE_OPTION_CGROUP, NULL);
	self.stacks = setup->head.sandbox & SANDBOX_PIDS ? template_reserve(2 * STACK_SIZE) : NULL;
	if (self.cgroups)
		try_cgroup();
}
