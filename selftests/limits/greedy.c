// SPDX-License-Identifier: GPL-2.0
/* A job that takes what its arguments say: pairs of a verb and a number, carried out in order. */
#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/wait.h>

#include "lib/util.h"

#define MIB (1 << 20)
#define ENDLESS (-1)

static void must(bool ok, const char *what)
{
	if (ok)
		return;
	perror(what);
	exit(3);
}

static void *sleep_on(void *unused)
{
	for (;;)
		pause();
	return NULL;
}

static pid_t must_fork(void)
{
	pid_t pid = fork();

	must(pid >= 0, "fork");
	return pid;
}

static void allocate(long mib)
{
	for (; mib; mib -= mib != ENDLESS) {
		char *memory =
			mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

		must(memory != MAP_FAILED, "mmap");
		for (size_t at = 0; at < MIB; at += 4096)
			memory[at] = 1;
	}
}

static void spin(long ms)
{
	clock_t start = clock();

	while (ms == ENDLESS || clock() - start < ms * (CLOCKS_PER_SEC / 1000))
		for (volatile int i = 0; i < 100000; i++)
			continue;
}

/* So many children, one after the other, each of which spins for 100 ms. */
static void relay(long count)
{
	while (count--) {
		if (must_fork() == 0) {
			spin(100);
			_exit(0);
		}
		wait(NULL);
	}
}

static void start_children(long count)
{
	while (count--)
		if (must_fork() == 0)
			sleep_on(NULL);
}

static void start_threads(long count)
{
	pthread_t thread;

	while (count--)
		must(!(errno = pthread_create(&thread, NULL, sleep_on, NULL)), "pthread_create");
}

static void fork_without_end(long unused)
{
	for (;;)
		if (fork() == 0)
			setsid();
}

/* The child does the rest, and this process waits for it and then sleeps on, or with 0 exits. */
static void hand_over(long sleeps)
{
	int status;

	if (must_fork() == 0)
		return;
	wait(&status);
	if (sleeps)
		sleep_on(NULL);
	exit(WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status));
}

/* A sleeper: 0 in this session, 1 in its own, 2 in its own and an orphan. */
static void leave_behind(long distance)
{
	int settled[2];
	char byte;
	pid_t pid;

	must(pipe(settled) == 0, "pipe");
	pid = must_fork();
	if (pid == 0) {
		must(distance < 1 ? setpgid(0, 0) == 0 : setsid() > 0, "setsid");
		if (distance > 1 && must_fork() > 0)
			_exit(0);
		close(settled[1]);
		sleep_on(NULL);
	}
	close(settled[1]);
	must(read(settled[0], &byte, 1) == 0, "read");
	if (distance > 1)
		waitpid(pid, NULL, 0);
}

static void say(long number)
{
	dprintf(STDOUT_FILENO, "%ld\n", number);
}

static void sleep_for_ever(long unused)
{
	sleep_on(NULL);
}

static const struct {
	const char *name;
	void (*act)(long number);
} verbs[] = {
	{ "allocate", allocate },
	{ "spin", spin },
	{ "relay", relay },
	{ "children", start_children },
	{ "threads", start_threads },
	{ "bomb", fork_without_end },
	{ "hand-over", hand_over },
	{ "leave", leave_behind },
	{ "say", say },
	{ "sleep", sleep_for_ever },
};

int main(int argc, char **argv)
{
	for (int at = 1; at + 1 < argc; at += 2) {
		size_t verb = 0;

		while (!streq(verbs[verb].name, argv[at]))
			must(++verb < ARRAY_SIZE(verbs), argv[at]);
		verbs[verb].act(strtol(argv[at + 1], NULL, 10));
	}
	return 0;
}
