// SPDX-License-Identifier: MIT
/*
 * A library template for tests. Its preload looks at the environment:
 *
 *   PROBE_LOG      a file that gets a line with the time, for each preload
 *   PROBE_GATE     wait until this file exists
 *   PROBE_NEEDS    fail unless this file exists
 *   PROBE_PRELOAD  crash, or thread: leave one running
 *   PROBE_VALUE    kept for print_value
 *
 * It also handles SIGURG, by exiting with 99.
 */
#include <fcntl.h>
#include <inttypes.h>
#include <pthread.h>
#include <signal.h>
#include <zygote/template.h>

#include "lib/util.h"

static const char *value;

static void *idle(void *unused)
{
	for (;;)
		pause();
	return NULL;
}

static void on_signal(int number)
{
	_exit(99);
}

int zygote_preload(void)
{
	const char *mode = getenv("PROBE_PRELOAD") ?: "";
	pthread_t thread;

	signal(SIGURG, on_signal);
	value = strdup(getenv("PROBE_VALUE") ?: "");
	if (getenv("PROBE_LOG")) {
		CLEANUP(close_file) FILE *log = fopen(getenv("PROBE_LOG"), "a");

		fprintf(log, "%" PRIu64 "\n", now_ns());
	}
	while (getenv("PROBE_GATE") && access(getenv("PROBE_GATE"), F_OK) < 0)
		usleep(10000);
	if (streq(mode, "crash"))
		raise(SIGKILL);
	if (streq(mode, "thread"))
		return pthread_create(&thread, NULL, idle, NULL);
	return getenv("PROBE_NEEDS") && access(getenv("PROBE_NEEDS"), F_OK) < 0;
}

static int print_strings(char **strings)
{
	for (; *strings; strings++)
		fwrite(*strings, 1, strlen(*strings) + 1, stdout);
	return 0;
}

int zygote_main(int argc, char **argv)
{
	return argv[argc] ? 1 : print_strings(argv);
}

int print_environment(int argc, char **argv)
{
	return print_strings(environ);
}

int print_value(int argc, char **argv)
{
	return fputs(value, stdout) < 0;
}

int exit_with(int argc, char **argv)
{
	return atoi(argv[1]);
}

int park(int argc, char **argv)
{
	return kill(getpid(), SIGSTOP);
}

int wait_for_ever(int argc, char **argv)
{
	return idle(NULL) != NULL;
}

/* Its child holds the job's descriptors for as long as it lives. */
int fork_and_park(int argc, char **argv)
{
	return fork() ? park(argc, argv) : wait_for_ever(argc, argv);
}

int create_file(int argc, char **argv)
{
	return creat(argv[1], 0600) < 0;
}

/* 32 MiB of memory, and 50 ms of CPU time. */
int use_resources(int argc, char **argv)
{
	volatile char *memory = malloc(32 << 20);

	for (size_t i = 0; i < 32 << 20; i += 4096)
		memory[i] = 1;
	while (clock() < CLOCKS_PER_SEC / 20)
		;
	return 0;
}
