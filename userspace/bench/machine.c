// SPDX-License-Identifier: MIT
#include "bench/machine.h"

#include <fcntl.h>
#include <inttypes.h>
#include <sched.h>
#include <stdarg.h>
#include <sys/mount.h>
#include <sys/param.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include "bench/bench.h"
#include "lib/text.h"

#define KTHREADD 2
#define CGROUPS "/sys/fs/cgroup"
#define SPARE_BYTES (256ULL << 20)
#define SPARE_PROCESSES 256
#define SPARE_DESCRIPTORS 256

/* The start of a file, until the next call. */
PRINTF(1, 2) static char *peek(const char *format, ...)
{
	static char text[4096];
	CLEANUP(close_fd) int fd = -1;
	char path[PATH_MAX];
	va_list args;
	ssize_t size;

	va_start(args, format);
	vsnprintf(path, sizeof(path), format, args);
	va_end(args);
	fd = open(path, O_RDONLY | O_CLOEXEC);
	size = fd < 0 ? 0 : read(fd, text, sizeof(text) - 1);
	text[MAX(size, 0)] = '\0';
	return text;
}

static uint64_t number_after(const char *text, const char *label)
{
	const char *at = strstr(text, label);

	return at ? strtoull(at + strlen(label), NULL, 10) : 0;
}

/* From field @number of /proc/PID/stat on, as proc(5) counts them. */
static const char *stat_field(pid_t pid, unsigned int number)
{
	return text_stat_field(peek("/proc/%d/stat", pid), number) ?: "";
}

static uint64_t read_clock(clockid_t clock)
{
	struct timespec used;

	return clock_gettime(clock, &used) ? 0 : used.tv_sec * NSEC_PER_SEC + used.tv_nsec;
}

uint64_t own_cpu(void)
{
	return read_clock(CLOCK_PROCESS_CPUTIME_ID);
}

uint64_t cpu_of(pid_t pid)
{
	clockid_t clock;

	return pid <= 0 || clock_getcpuclockid(pid, &clock) ? 0 : read_clock(clock);
}

uint64_t cpu_of_reaped(pid_t pid)
{
	char *rest;
	uint64_t ticks = strtoull(stat_field(pid, 16), &rest, 10);

	return (ticks + strtoull(rest, NULL, 10)) * (NSEC_PER_SEC / sysconf(_SC_CLK_TCK));
}

uint64_t pss_of(pid_t pid)
{
	return number_after(peek("/proc/%d/smaps_rollup", pid), "\nPss:");
}

/* Not from `status`, whose counters lag. */
uint64_t rss_of(pid_t pid)
{
	return number_after(peek("/proc/%d/smaps_rollup", pid), "\nRss:");
}

bool is_runnable(pid_t pid)
{
	return *stat_field(pid, 3) == 'R';
}

static FILE *open_children(pid_t parent)
{
	char path[64];

	snprintf(path, sizeof(path), "/proc/%d/task/%d/children", parent, parent);
	return fopen(path, "re");
}

static pid_t next_child(FILE *children)
{
	char word[16];

	return children && fscanf(children, "%15s", word) == 1 ? (pid_t)strtol(word, NULL, 10) : 0;
}

uint64_t sum_over_children(pid_t parent, process_measure of)
{
	CLEANUP(close_file) FILE *children = open_children(parent);
	uint64_t sum = 0;

	for (pid_t child; (child = next_child(children));)
		sum += of(child);
	return sum;
}

static bool is_named(pid_t pid, const char *name)
{
	return starts_with(peek("/proc/%d/comm", pid), name);
}

static uint64_t cpu_of_worker(pid_t pid)
{
	static const char *const workers[] = { "zygote_teardown", "kworker", "ksoftirqd", "rcu" };
	const char *name = peek("/proc/%d/comm", pid);

	for (size_t i = 0; i < ARRAY_SIZE(workers); i++)
		if (starts_with(name, workers[i]))
			return cpu_of(pid);
	return 0;
}

/* In a pid namespace there are none to see. */
uint64_t cpu_of_kernel_threads(void)
{
	return is_named(KTHREADD, "kthreadd") ? sum_over_children(KTHREADD, cpu_of_worker) : 0;
}

pid_t find_kernel_thread(const char *name)
{
	CLEANUP(close_file) FILE *threads = open_children(KTHREADD);
	pid_t pid;

	while ((pid = next_child(threads)) && !is_named(pid, name))
		continue;
	return pid;
}

static uint64_t left_of(uint64_t limit, uint64_t used)
{
	return limit > used ? limit - used : 0;
}

/* The least that this process's cgroup and those above it have left, or else @room. */
static uint64_t cgroup_room(const char *controller, uint64_t room)
{
	const char *own = strstr(peek("/proc/self/cgroup"), "0::/");
	char path[PATH_MAX / 2], *slash;

	if (!own)
		return room;
	snprintf(path, sizeof(path), "%.*s/", (int)strcspn(own + 3, "\n"), own + 3);
	while ((slash = strrchr(path, '/'))) {
		uint64_t limit, used;

		*slash = '\0';
		limit = number_after(peek(CGROUPS "%s/%s.max", path, controller), "");
		used = number_after(peek(CGROUPS "%s/%s.current", path, controller), "");
		room = limit ? MIN(room, left_of(limit, used)) : room;
	}
	return room;
}

static uint64_t room_for_processes(void)
{
	uint64_t limit = number_after(peek("/proc/sys/kernel/pid_max"), "");
	uint64_t threads = number_after(peek("/proc/sys/kernel/threads-max"), "");
	struct rlimit own;

	if (geteuid() != 0 && getrlimit(RLIMIT_NPROC, &own) == 0)
		limit = MIN(limit, own.rlim_cur);
	return cgroup_room("pids",
			   left_of(MIN(limit, threads), number_after(peek("/proc/loadavg"), "/")));
}

int check_room(uint64_t bytes, unsigned int processes, unsigned int descriptors)
{
	uint64_t room = number_after(peek("/proc/meminfo"), "MemAvailable:") << 10;
	struct rlimit files = { 0 };

	room = cgroup_room("memory", room);
	if (room < bytes + SPARE_BYTES)
		return skip("it needs %llu MiB of memory, and %" PRIu64 " are available",
			    (bytes + SPARE_BYTES) >> 20, room >> 20);
	room = room_for_processes();
	if (room < processes + SPARE_PROCESSES)
		return skip("it needs %u processes, and there is room for %" PRIu64,
			    processes + SPARE_PROCESSES, room);
	getrlimit(RLIMIT_NOFILE, &files);
	files.rlim_cur = MAX(files.rlim_cur, descriptors + SPARE_DESCRIPTORS);
	if (setrlimit(RLIMIT_NOFILE, &files) < 0)
		return skip("it needs %u descriptors, which is over the hard limit (ulimit -Hn)",
			    descriptors + SPARE_DESCRIPTORS);
	return 0;
}

/* What @step returns in a process of its own. */
static int in_child(int (*step)(void))
{
	pid_t pid = fork();
	int status;

	if (pid == 0)
		_exit(step());
	return pid < 0 || waitpid(pid, &status, 0) < 0 ? errno : WEXITSTATUS(status);
}

static int mount_proc(void)
{
	if (mount(NULL, "/", NULL, MS_REC | MS_SLAVE, NULL) < 0 ||
	    mount("proc", "/proc", "proc", MS_NOSUID | MS_NODEV | MS_NOEXEC, NULL) < 0)
		return errno;
	return 0;
}

static int enter_namespaces(void)
{
	const int flags = CLONE_NEWNS | CLONE_NEWNET | CLONE_NEWPID | CLONE_NEWIPC | CLONE_NEWUTS;

	return unshare(flags) < 0 && unshare(flags | CLONE_NEWUSER) < 0 ? errno :
									  in_child(mount_proc);
}

int check_namespaces(void)
{
	int error = in_child(enter_namespaces);

	return error ? skip("cannot make a sandbox's namespaces: %s", strerror(error)) : 0;
}
