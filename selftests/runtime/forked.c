// SPDX-License-Identifier: MIT
/* A library that looks, from inside, at whether its process is a proper fork. */
#include <pthread.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <zygote/template.h>

#include "lib/util.h"

#define MARK 0x5a17c0de5a17c0deULL
#define NR_WORDS 16384

static int nr_preloads, nr_jobs, nr_prepares, nr_child_handlers;
static pid_t handled_in;

static void on_prepare(void)
{
	nr_prepares++;
}

static void on_child(void)
{
	nr_child_handlers++;
	handled_in = getpid();
}

/* Count the marks in the stack below the caller, and perhaps leave them everywhere. */
static __attribute__((noinline)) int visit_stack(bool mark)
{
	uint64_t words[NR_WORDS];
	int found = 0;

	__asm__ volatile("" : "=m"(words));
	for (int i = 0; i < NR_WORDS; i++) {
		found += words[i] == MARK;
		if (mark)
			words[i] = MARK;
	}
	__asm__ volatile("" : : "m"(words));
	return found;
}

int zygote_preload(void)
{
	nr_preloads++;
	visit_stack(true);
	/* This must not show in a job's output. */
	printf("buffered in the preload");
	return !visit_stack(false) || pthread_atfork(on_prepare, NULL, on_child);
}

int print_counts(int argc, char **argv)
{
	printf("preloads %d, jobs %d", nr_preloads, ++nr_jobs);
	return 0;
}

int print_handlers(int argc, char **argv)
{
	printf("prepare %d, child %d, %s", nr_prepares, nr_child_handlers,
	       handled_in == getpid() ? "here" : "elsewhere");
	return 0;
}

int find_marks(int argc, char **argv)
{
	return visit_stack(false) > 0;
}

int use_deep_stack(int argc, char **argv)
{
	volatile char deep[4 << 20];

	for (size_t i = sizeof(deep); i; i -= 4096)
		deep[i - 1] = 0;
	return deep[4095];
}

static void *join_and_exit(void *first)
{
	exit(pthread_join((pthread_t)first, NULL) ? 1 : 42);
}

/* The join needs the kernel to clear the first thread's id. */
int join_first_thread(int argc, char **argv)
{
	pthread_t thread;

	if (pthread_create(&thread, NULL, join_and_exit, (void *)pthread_self()))
		return 1;
	pthread_exit(NULL);
}

/* Die with the robust mutex that is in the file on descriptor 0. */
int die_with_mutex(int argc, char **argv)
{
	pthread_mutex_t *mutex =
		mmap(NULL, sizeof(pthread_mutex_t), PROT_READ | PROT_WRITE, MAP_SHARED, 0, 0);

	_exit(pthread_mutex_lock(mutex));
}

int fork_again(int argc, char **argv)
{
	int status;

	if (!fork())
		_exit(handled_in == getpid() ? 42 : 1);
	return wait(&status) < 0 ? 1 : WEXITSTATUS(status);
}

static void say_goodbye(void)
{
	printf("goodbye");
}

int leave_exit_handler(int argc, char **argv)
{
	return atexit(say_goodbye);
}
