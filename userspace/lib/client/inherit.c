// SPDX-License-Identifier: MIT
/* Copying into a command what a child would inherit across fork() and exec(). */
#include <dirent.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "lib/client/command.h"
#include "lib/client/error.h"
#include "lib/client/files.h"
#include "lib/signals.h"

/* Without /proc, descriptors are found by trying each number below this. */
#define MAX_PROBED_FD 65536

struct inheritance {
	struct zygote_command *command;
	struct proc_file status;
};

static int inherit_stdio(struct inheritance *from)
{
	int ret = 0;

	for (int fd = 0; !ret && fd <= STDERR_FILENO; fd++)
		ret = zygote_command_set_fd(from->command, fd, fcntl(fd, F_GETFD) < 0 ? -1 : fd);
	return ret;
}

static int inherit_fd(struct zygote_command *command, int fd)
{
	int flags = fcntl(fd, F_GETFD);

	return flags < 0 || (flags & FD_CLOEXEC) ? 0 : zygote_command_set_fd(command, fd, fd);
}

static int inherit_listed_fds(struct zygote_command *command, int list)
{
	_Alignas(struct dirent64) char entries[2048];
	const struct dirent64 *entry;
	ssize_t size;
	int ret = 0;

	while (!ret && (size = getdents64(list, entries, sizeof(entries)))) {
		if (size < 0)
			return fail(-errno, "cannot list the open descriptors: %m");
		for (ssize_t at = 0; !ret && at < size; at += entry->d_reclen) {
			int fd;

			entry = (const struct dirent64 *)(entries + at);
			fd = (int)strtol(entry->d_name, NULL, 10);
			if (entry->d_name[0] != '.' && fd != list)
				ret = inherit_fd(command, fd);
		}
	}
	return ret;
}

static int inherit_descriptors(struct inheritance *from)
{
	CLEANUP(close_fd) int list = -1;
	int ret = 0;

	list = private_fd(open("/proc/thread-self/fd", O_RDONLY | O_DIRECTORY | O_CLOEXEC));
	if (list >= 0)
		return inherit_listed_fds(from->command, list);
	for (int fd = 0; !ret && fd < MAX_PROBED_FD; fd++)
		ret = inherit_fd(from->command, fd);
	return ret;
}

static int inherit_directory(struct inheritance *from)
{
	int fd = private_fd(open(".", O_PATH | O_DIRECTORY | O_CLOEXEC));

	if (fd >= 0)
		return command_own_directory(from->command, fd);
	if (fd != -EACCES)
		return fail(fd, "cannot open the working directory: %s", strerror(-fd));
	/* The job is to fail at that step, unless it is given another directory first. */
	zygote_command_set_directory_fd(from->command, -1);
	return block_add_string(&from->command->parts[PART_CHDIR], ".");
}

static int inherit_environment(struct inheritance *from)
{
	struct block *env = &from->command->parts[PART_ENV];
	int ret = 0;

	env->size = 0;
	for (char **entry = environ; !ret && entry && *entry; entry++)
		ret = block_add_string(env, *entry);
	return ret;
}

static int inherit_umask(struct inheritance *from)
{
	uint64_t mask;

	/* umask() only reads by writing, which other threads would see: err on the strict side. */
	if (!proc_number(&from->status, "Umask", 8, &mask)) {
		mask = umask(0077);
		umask(mask);
	}
	from->command->spec.umask = mask;
	from->command->spec.flags |= ZYGOTE_SPEC_UMASK;
	return 0;
}

static int inherit_limits(struct inheritance *from)
{
	struct zygote_rlimit limits[NR_RLIMITS];
	struct rlimit64 limit;

	for (__u32 resource = 0; resource < NR_RLIMITS; resource++) {
		if (getrlimit64(resource, &limit) < 0)
			return fail(-errno, "cannot read the resource limits: %m");
		limits[resource] = (struct zygote_rlimit){
			.resource = resource,
			.soft = limit.rlim_cur,
			.hard = limit.rlim_max,
		};
	}
	return block_set(&from->command->parts[PART_RLIMITS], limits, sizeof(limits));
}

static int inherit_scheduling(struct inheritance *from)
{
	char mask[ZYGOTE_MAX_AFFINITY];
	long size;
	int nice;

	errno = 0;
	nice = getpriority(PRIO_PROCESS, 0);
	if (errno)
		return fail(-errno, "cannot read the nice value: %m");
	/* Unlike its wrapper, the system call tells how long the mask is. */
	size = syscall(SYS_sched_getaffinity, 0, sizeof(mask), mask);
	if (size < 0)
		return fail(-errno, "cannot read the CPU affinity: %m");
	from->command->spec.nice = nice;
	from->command->spec.flags |= ZYGOTE_SPEC_NICE;
	return block_set(&from->command->parts[PART_AFFINITY], mask, size);
}

static int inherit_signals(struct inheritance *from)
{
	uint64_t ignored = 0, blocked = 0;
	struct sigaction action;
	sigset_t mask;

	if (!proc_number(&from->status, "SigBlk", 16, &blocked) ||
	    !proc_number(&from->status, "SigIgn", 16, &ignored)) {
		pthread_sigmask(SIG_BLOCK, NULL, &mask);
		for (int number = 1; number <= 64; number++) {
			if (sigismember(&mask, number) > 0)
				blocked |= SIGNAL_BIT(number);
			if (sigaction(number, NULL, &action) == 0 && action.sa_handler == SIG_IGN)
				ignored |= SIGNAL_BIT(number);
		}
	}
	from->command->spec.sig_ignored = ignored;
	from->command->spec.sig_blocked = blocked;
	return 0;
}

static int inherit_no_new_privs(struct inheritance *from)
{
	from->command->spec.flags &= ~ZYGOTE_SPEC_NO_NEW_PRIVS;
	if (prctl(PR_GET_NO_NEW_PRIVS, 0L, 0L, 0L, 0L) > 0)
		from->command->spec.flags |= ZYGOTE_SPEC_NO_NEW_PRIVS;
	return 0;
}

static const struct {
	unsigned int flag;
	int (*copy)(struct inheritance *from);
} inheritances[] = {
	{ ZYGOTE_INHERIT_STDIO, inherit_stdio },
	{ ZYGOTE_INHERIT_DESCRIPTORS, inherit_descriptors },
	{ ZYGOTE_INHERIT_DIRECTORY, inherit_directory },
	{ ZYGOTE_INHERIT_ENVIRONMENT, inherit_environment },
	{ ZYGOTE_INHERIT_UMASK, inherit_umask },
	{ ZYGOTE_INHERIT_LIMITS, inherit_limits },
	{ ZYGOTE_INHERIT_SCHEDULING, inherit_scheduling },
	{ ZYGOTE_INHERIT_SIGNALS, inherit_signals },
	{ ZYGOTE_INHERIT_NO_NEW_PRIVS, inherit_no_new_privs },
};

PUBLIC int zygote_command_inherit(struct zygote_command *command, unsigned int what)
{
	struct inheritance from = { .command = command };
	int ret = 0;

	if (what & ~ZYGOTE_INHERIT_ALL)
		return fail(-EINVAL, "unknown things to inherit: %#x", what & ~ZYGOTE_INHERIT_ALL);
	if (what & (ZYGOTE_INHERIT_UMASK | ZYGOTE_INHERIT_SIGNALS))
		proc_read(&from.status, "/proc/thread-self/status");
	for (size_t i = 0; !ret && i < ARRAY_SIZE(inheritances); i++)
		if (what & inheritances[i].flag)
			ret = inheritances[i].copy(&from);
	return ret;
}
