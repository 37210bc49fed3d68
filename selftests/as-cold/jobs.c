// SPDX-License-Identifier: MIT
/* Things that jobs do. Each prints what it finds. */
#include <dlfcn.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include "subject.h"

int zygote_main(int argc, char **argv);

static int text(char **args)
{
	return printf("%s", state.text) < 0;
}

static int version(char **args)
{
	return printf("%s", state.version) < 0;
}

static int draw(char **args)
{
	return printf("%ld %u%u", random(), arc4random(), arc4random()) < 0;
}

static int plugin(char **args)
{
	return state.plugin_job();
}

static int open_plugin(char **args)
{
	int (*job)(void) = (int (*)(void))dlsym(dlopen(args[0], RTLD_NOW), "plugin_job");

	return job();
}

static int environment(char **args)
{
	for (char **variable = environ; variable && *variable; variable++)
		puts(*variable);
	fflush(stdout);
	return system("env") != 0; /* NOLINT(cert-env33-c): as a job would */
}

static int kept_environment(char **args)
{
	for (char **variable = state.envp; *variable; variable++)
		puts(*variable);
	return 0;
}

static int local_time(char **args)
{
	struct tm parts;

	localtime_r(&(time_t){ 0 }, &parts);
	return printf("%d %s", parts.tm_hour, parts.tm_zone) < 0;
}

static int place(char **args)
{
	struct rlimit limit;
	char path[512];

	printf("%s umask %o nice %d\n", getcwd(path, sizeof(path)), umask(0),
	       getpriority(PRIO_PROCESS, 0));
	for (int resource = 0; getrlimit(resource, &limit) == 0; resource++)
		printf("%d: %lu %lu\n", resource, limit.rlim_cur, limit.rlim_max);
	return 0;
}

static void print_file(const char *path)
{
	CLEANUP(close_file) FILE *file = fopen(path, "r");

	MUST(file);
	for (int byte; (byte = getc(file)) != EOF;)
		putchar(byte);
}

static int names(char **args)
{
	printf("%s %s %s\n", args[-2], program_invocation_name, program_invocation_short_name);
	print_file("/proc/self/comm");
	print_file("/proc/self/cmdline");
	return 0;
}

static int echo(char **args)
{
	for (; *args; args++)
		printf("<%s>", *args);
	return 0;
}

static int descriptors(char **args)
{
	for (int fd = 0; fd < 128; fd++)
		if (fcntl(fd, F_GETFD) >= 0)
			printf("%d ", fd);
	return 0;
}

static int read_on(char **args)
{
	char bytes[4];

	MUST(read(state.fds[0], bytes, 2) == 2 && read(state.fds[1], bytes + 2, 2) == 2);
	return printf("%.4s", bytes) < 0;
}

static int write_kept(char **args)
{
	return write(state.fds[0], "kept", 4) != 4;
}

static int use_pipe(char **args)
{
	char bytes[8];

	MUST(write(state.fds[1], args[0], 2) == 2 && read(state.fds[0], bytes, 1) == 1);
	return putchar(bytes[0]) < 0;
}

static int count(char **args)
{
	++*(volatile char *)state.memory[0];
	return printf("%d", *(volatile char *)state.memory[1]) < 0;
}

static int flood(char **args)
{
	for (;;)
		puts("y");
	return 0;
}

/* Say so, with a child to show for it, and wait for the end of the input. */
static int hold(char **args)
{
	pid_t child = args[0] ? fork() : getpid();
	char byte;

	if (child)
		dprintf(STDOUT_FILENO, "%d %d\n", getpid(), child);
	while (read(STDIN_FILENO, &byte, 1) > 0)
		continue;
	return version(args);
}

static int hang(char **args)
{
	return pause();
}

static void say_goodbye(void)
{
	printf("the job's handler\n");
}

static int leave(char **args)
{
	FILE *file = args[1] ? fopen(args[1], "w") : stdout;

	MUST(file && !atexit(say_goodbye));
	fprintf(file, "buffered\n");
	exit((int)strtol(args[0], NULL, 10));
}

static int status(char **args)
{
	return (int)strtol(args[0], NULL, 10);
}

static int die(char **args)
{
	printf("buffered");
	return raise((int)strtol(args[0], NULL, 10));
}

static int alarm_left(char **args)
{
	return printf("%d", alarm(0) > 0) < 0;
}

static long minor_faults(void)
{
	struct rusage usage;

	getrusage(RUSAGE_SELF, &usage);
	return usage.ru_minflt;
}

/* Print how many faults it takes to write the heap, and what was there. */
static int write_heap(char **args)
{
	long before = minor_faults(), sum = 0;

	for (int page = 0; page < HEAP_PAGES; page++)
		sum += state.memory[0][page * PAGE]++;
	return printf("%ld %ld", minor_faults() - before, sum) < 0;
}

/* A stray write, over all shared memory that the job has. */
static int scribble(char **args)
{
	CLEANUP(close_file) FILE *maps = fopen("/proc/self/maps", "r");
	long largest = strtol(args[0], NULL, 10);
	char line[512], *rest;
	int found = 0;

	while (maps && fgets(line, sizeof(line), maps)) {
		uint32_t *word = (uint32_t *)strtoul(line, &rest, 16);
		const uint32_t *end = (uint32_t *)strtoul(rest + 1, &rest, 16);

		if (!starts_with(rest, " rw-s"))
			continue;
		for (found++; word < end; word++)
			*word = 1 + random() % largest;
	}
	return printf("%d", found) < 0;
}

/* clang-format off */
#define STEP(function) { #function, function }
static const struct {
	const char *name;
	int (*take)(char **args);
} steps[] = {
	STEP(text), STEP(version), STEP(draw), STEP(plugin), STEP(open_plugin), STEP(environment),
	STEP(kept_environment), STEP(local_time), STEP(place), STEP(names), STEP(echo),
	STEP(descriptors), STEP(read_on), STEP(write_kept), STEP(use_pipe), STEP(count), STEP(flood),
	STEP(hold), STEP(hang), STEP(leave), STEP(status), STEP(die), STEP(alarm_left),
	STEP(write_heap), STEP(scribble),
};
/* clang-format on */

int zygote_main(int argc, char **argv)
{
	for (size_t i = 0; argc > 1 && i < ARRAY_SIZE(steps); i++)
		if (streq(argv[1], steps[i].name))
			return steps[i].take(argv + 2);
	return 98;
}
