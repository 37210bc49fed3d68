// SPDX-License-Identifier: MIT
/* A copy has only the thread that forked, so a preload that leaves another running is refused. */
#include <dirent.h>
#include <fcntl.h>
#include <sys/rseq.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "lib/template/embryo.h"

/* A thread that has been joined shows in /proc a moment longer. */
#define GRACE_NS NSEC_PER_SEC
#define POLL_US 1000
#define MIN_RSEQ_SIZE 32

unsigned int threads_count(void)
{
	struct stat tasks;

	if (stat("/proc/self/task", &tasks) < 0)
		template_fail("cannot read /proc/self/task: %s", strerrordesc_np(errno));
	return tasks.st_nlink - 2;
}

static pid_t find_other_thread(void)
{
	CLEANUP(close_fd) int fd = open("/proc/self/task", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	struct dirent64 entries[4];
	ssize_t size = getdents64(fd, entries, sizeof(entries));

	for (ssize_t at = 0; at < size;) {
		const struct dirent64 *entry = (const void *)((const char *)entries + at);
		pid_t tid = (pid_t)strtol(entry->d_name, NULL, 10);

		if (tid && tid != gettid())
			return tid;
		at += entry->d_reclen;
	}
	return 0;
}

static void read_thread_name(pid_t tid, char *name, size_t size)
{
	CLEANUP(close_fd) int fd = -1;
	char path[64];

	snprintf(path, sizeof(path), "/proc/self/task/%d/comm", tid);
	fd = open(path, O_RDONLY | O_CLOEXEC);
	memset(name, 0, size);
	if (read(fd, name, size - 1) > 0)
		name[strcspn(name, "\n")] = '\0';
}

void threads_refuse_others(void)
{
	uint64_t deadline = now_ns() + GRACE_NS;
	char name[32];
	pid_t tid;

	while ((tid = find_other_thread()) && now_ns() < deadline)
		usleep(POLL_US);
	if (!tid)
		return;
	read_thread_name(tid, name, sizeof(name));
	template_fail("the preload left thread '%s' (%d) running, and jobs would not have it; "
		      "start it in the job, or stop it in a pthread_atfork() handler",
		      name, tid);
}

long threads_rseq(int flags)
{
	if (!__rseq_size)
		return 0;
	return syscall(SYS_rseq, (char *)__builtin_thread_pointer() + __rseq_offset,
		       __rseq_size > MIN_RSEQ_SIZE ? __rseq_size : MIN_RSEQ_SIZE, flags, RSEQ_SIG);
}
