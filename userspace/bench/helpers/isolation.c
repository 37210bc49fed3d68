// SPDX-License-Identifier: MIT
/* A job's proof that it is in a sandbox. What it tries leaves no trace, even where it works. */
#include <fcntl.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/stat.h>

#include "bench/helpers/job.h"

uint64_t place_of(enum gap gap)
{
	static const char *const paths[NR_PLACES] = {
		[GAP_NET] = "/proc/self/ns/net",
		[GAP_MNT] = "/proc/self/ns/mnt",
		[GAP_PID] = "/proc/self/ns/pid",
		[GAP_IPC] = "/proc/self/ns/ipc",
		[GAP_UTS] = "/proc/self/ns/uts",
		[GAP_TMP] = "/tmp",
		[GAP_PROC] = "/proc",
	};
	struct stat status;

	if (stat(paths[gap], &status) < 0)
		return 0;
	return gap < GAP_TMP ? status.st_ino : status.st_dev;
}

static bool can_open(const char *path, int flags)
{
	CLEANUP(close_fd) int fd = open(path, flags | O_CLOEXEC, 0600);

	return fd >= 0;
}

uint64_t find_gaps(const char *outside)
{
	uint64_t gaps = 0;
	char *rest;

	for (enum gap gap = 0; gap < NR_PLACES; gap++, outside = rest + (*rest == ',')) {
		uint64_t theirs = strtoull(outside, &rest, 10), own = place_of(gap);

		if (!own || own == theirs)
			gaps |= 1U << gap;
	}
	if (!can_open("/usr", O_RDONLY) || can_open("/etc", O_RDONLY))
		gaps |= 1U << GAP_READ;
	if (!can_open("/tmp", O_TMPFILE | O_WRONLY) || can_open("/usr", O_TMPFILE | O_WRONLY))
		gaps |= 1U << GAP_WRITE;
	/* With no flags it needs no privilege, so only a filter can refuse it. */
	if (unshare(0) == 0)
		gaps |= 1U << GAP_SECCOMP;
	if (prctl(PR_GET_NO_NEW_PRIVS, 0UL, 0UL, 0UL, 0UL) != 1)
		gaps |= 1U << GAP_PRIVILEGES;
	return gaps;
}
