// SPDX-License-Identifier: MIT
#include "selftests/lib/support.h"

#include <fcntl.h>
#include <ftw.h>
#include <glob.h>
#include <grp.h>
#include <libgen.h>
#include <spawn.h>
#include <stdarg.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include "lib/util.h"
#include "selftests/lib/slowdown.h"

#define PATIENCE_US 20000000
#define LOG_TAIL 4000

static char scratch[] = "/tmp/zygote-test.XXXXXX";
static pid_t scratch_owner;

void die(const char *pattern, ...)
{
	va_list args;

	va_start(args, pattern);
	fputs("# ", stderr);
	vfprintf(stderr, pattern, args);
	fputc('\n', stderr);
	va_end(args);
	exit(1);
}

long check_call(long result, const char *call, const char *file, int line)
{
	if (result < 0)
		die("%s:%d: %s: %s", file, line, call,
		    strerror(result == -1 ? errno : (int)-result));
	return result;
}

char *format(const char *pattern, ...)
{
	va_list args;
	char *text;

	va_start(args, pattern);
	MUST(vasprintf(&text, pattern, args));
	va_end(args);
	return text;
}

char *repeat(char c, size_t count)
{
	char *text = calloc(1, count + 1);

	if (!text)
		die("out of memory");
	return memset(text, c, count);
}

char *read_all(int fd, size_t *size)
{
	size_t used = 0, room = 0;
	char *data = NULL;
	long got;

	do {
		if (used == room) {
			room = 2 * room + 4096;
			data = realloc(data, room + 1);
			if (!data)
				die("out of memory");
		}
		got = read(fd, data + used, room - used);
		/* A file in /proc ends like this if its process does. */
		if (got < 0 && errno == ESRCH)
			break;
		used += MUST(got);
	} while (got);
	data[used] = '\0';
	if (size)
		*size = used;
	return data;
}

char *read_file(const char *path, size_t *size)
{
	CLEANUP(close_fd) int fd = open(path, O_RDONLY | O_CLOEXEC);

	return fd < 0 ? NULL : read_all(fd, size);
}

void write_file(const char *path, const char *text)
{
	int fd = MUST(open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644));

	if (MUST(write(fd, text, strlen(text))) != strlen(text))
		die("short write to %s", path);
	close(fd);
}

char *output_of(const char *const *argv)
{
	posix_spawn_file_actions_t actions;
	int ends[2], status;
	char *output;
	pid_t pid;

	MUST(pipe2(ends, O_CLOEXEC));
	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_adddup2(&actions, ends[1], 1);
	MUST(-posix_spawnp(&pid, argv[0], &actions, NULL, (char *const *)argv, environ));
	posix_spawn_file_actions_destroy(&actions);
	close(ends[1]);
	output = read_all(ends[0], NULL);
	close(ends[0]);
	MUST(waitpid(pid, &status, 0));
	if (status)
		die("%s ended with status %#x", argv[0], status);
	return output;
}

char *test_path(const char *name)
{
	static char *directory;

	if (!directory)
		directory = dirname(realpath("/proc/self/exe", NULL));
	return format("%s/%s", directory, name);
}

char *product_path(const char *name)
{
	return format("%s/%s", dirname(dirname(test_path(""))), name);
}

/* Of the daemons that nobody waited for, as after a failed assertion. */
static void show_logs(void)
{
	glob_t found;

	if (glob(format("%s/*/*.log", scratch), 0, NULL, &found))
		return;
	for (size_t i = 0; i < found.gl_pathc; i++) {
		size_t size = 0;
		char *log = read_file(found.gl_pathv[i], &size);

		if (size)
			fprintf(stderr, "# %s:\n%s", found.gl_pathv[i],
				log + (size > LOG_TAIL ? size - LOG_TAIL : 0));
	}
	globfree(&found);
}

static int remove_entry(const char *path, const struct stat *info, int type, struct FTW *where)
{
	remove(path);
	return 0;
}

static void scratch_end(int status, void *unused)
{
	if (getpid() != scratch_owner)
		return;
	if (status)
		show_logs();
	nftw(scratch, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
}

void scratch_begin(void)
{
	umask(022);
	/* The runner's stdbuf sets this, and nothing that a test starts should have it. */
	unsetenv("LD_PRELOAD");
	if (!mkdtemp(scratch))
		die("cannot make %s: %m", scratch);
	MUST(chmod(scratch, 01777));
	scratch_owner = getpid();
	on_exit(scratch_end, NULL);
}

char *scratch_directory(void)
{
	char *path = format("%s/XXXXXX", scratch);

	if (!mkdtemp(path))
		die("cannot make %s: %m", path);
	MUST(chmod(path, 0755));
	return path;
}

void become(uid_t id)
{
	gid_t group = id + 100;

	MUST(setgroups(1, &group));
	MUST(setresgid(id, id, id));
	MUST(setresuid(id, id, id));
	MUST(prctl(PR_SET_DUMPABLE, 1));
}

bool keep_waiting(struct patience *patience)
{
	if (patience->total_us / slowdown() > PATIENCE_US)
		return false;
	if (patience->step_us < 50000)
		patience->step_us += patience->step_us / 2 + 500;
	patience->total_us += patience->step_us;
	usleep(patience->step_us);
	return true;
}

uint64_t random_u64(void)
{
	static unsigned short state[3];
	static bool seeded;
	uint64_t high;

	if (!seeded) {
		uint64_t seed = strtoull(getenv("ZYGOTE_TEST_SEED") ?: "1", NULL, 0);

		memcpy(state, &seed, sizeof(state));
		seeded = true;
	}
	high = (uint32_t)jrand48(state);
	return high << 32 | (uint32_t)jrand48(state);
}

size_t random_below(size_t limit)
{
	return (random_u64() >> 12) % limit;
}

void random_fill(void *data, size_t size)
{
	for (size_t i = 0; i < size; i += 8) {
		uint64_t word = random_u64();

		memcpy((char *)data + i, &word, size - i < 8 ? size - i : 8);
	}
}

void mutate(void *data, size_t size)
{
	const uint32_t edges[] = { 0, 1, 7, 8, size, size - 8, INT32_MAX, -8U, -1U };
	unsigned char *bytes = data;

	for (int i = random_below(3); i >= 0; i--) {
		size_t at = random_below(size), kind = random_below(3);

		if (kind == 0 && at + 4 <= size)
			memcpy(bytes + ALIGN_DOWN(at, 4), &edges[random_below(ARRAY_SIZE(edges))],
			       4);
		else if (kind == 1)
			bytes[at] = random_u64();
		else
			bytes[at] ^= 1U << random_below(8);
	}
}

void *before_guard_page(size_t size)
{
	static const size_t room = 64 << 10;
	static char *memory;

	if (!memory) {
		memory = mmap(NULL, 2 * room, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
		MUST(mprotect(memory, room, PROT_READ | PROT_WRITE));
	}
	return memory + room - size;
}

bool in_guest(void)
{
	return getenv("ZYGOTE_MODULE");
}
