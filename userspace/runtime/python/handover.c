// SPDX-License-Identifier: MIT
/*
 * Late teardown without the module.
 *
 * The kernel frees an address space before it reports the exit, and for a copy of a large template
 * that takes longer than a small job does. So a job's last act is to start an heir, a process that
 * shares its memory and has nothing else. The heir outlives it by a moment, and does the freeing.
 */
#include "runtime/python/handover.h"

#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <sys/syscall.h>

#include "lib/template/freeze.h"
#include "lib/template/maps.h"

/* Of the files that are mapped and are not code. */
struct census {
	uint64_t sum_of_inodes;
	ino_t last;
	bool last_is_code;
};

static uint64_t templates_data_files;
static pid_t job;

static void count_mapping(const struct mapping *mapping, void *data)
{
	struct census *census = data;

	if (!mapping->has_file)
		return;
	if (mapping->inode != census->last) {
		census->sum_of_inodes += mapping->inode;
		census->last = mapping->inode;
		census->last_is_code = false;
	}
	if (mapping->executable && !census->last_is_code) {
		census->sum_of_inodes -= mapping->inode;
		census->last_is_code = true;
	}
}

static uint64_t data_files(void)
{
	struct census census = { 0 };

	return maps_walk(count_mapping, &census) < 0 ? UINT64_MAX : census.sum_of_inodes;
}

static int heir(void *pidfd)
{
	/* So that waking up does not put it ahead of those who wait for the job. */
	sched_setscheduler(0, SCHED_BATCH, &(struct sched_param){ 0 });
	syscall(SYS_ppoll, &(struct pollfd){ .fd = *(int *)pidfd, .events = POLLIN }, 1, NULL,
		NULL);
	return 0;
}

void handover(void)
{
	static char stack[16 << 10] __attribute__((aligned(16)));
	static int pidfd;
	sigset_t all;

	/* A mapping keeps its file's locks, and none of the job's may outlive it. */
	if (job != getpid() || data_files() != templates_data_files)
		return;
	sigfillset(&all);
	sigprocmask(SIG_BLOCK, &all, NULL);
	if (chdir("/") < 0 || close_range(0, ~0U, CLOSE_RANGE_UNSHARE) < 0)
		return;
	pidfd = (int)syscall(SYS_pidfd_open, job, 0);
	if (pidfd >= 0)
		clone(heir, stack + sizeof(stack), CLONE_VM | SIGCHLD, &pidfd);
}

void handover_prepare(void)
{
	templates_data_files = data_files();
}

void handover_arm(void)
{
	if (!template_has_late_teardown() && templates_data_files != UINT64_MAX)
		job = getpid();
}
