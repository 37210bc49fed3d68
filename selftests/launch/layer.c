// SPDX-License-Identifier: MIT
/*
 * A library, built as "base" and as "extra", and for two ABIs. Its preload fills a heap, notes its
 * pid, and reads the variable and the file that are named after it.
 */
#include <pthread.h>
#include <zygote/template.h>

#include "lib/util.h"

#ifndef LAYER
#define LAYER "base"
#endif

#define HEAP_SIZE (4 << 20)

static char setting[64], contents[64];
static pid_t preloader;
static char *heap;

int zygote_preload(void)
{
	CLEANUP(close_file) FILE *file = fopen(LAYER ".txt", "re");

	snprintf(setting, sizeof(setting), "%s", getenv(LAYER) ?: "");
	if (file && fscanf(file, "%63s", contents) != 1)
		return 1;
	preloader = getpid();
	heap = malloc(HEAP_SIZE);
	if (heap)
		memset(heap, 1, HEAP_SIZE);
	return !heap || streq(setting, "fail");
}

int zygote_main(int argc, char **argv)
{
	printf("%s %zu", LAYER, 8 * sizeof(void *));
	for (int i = 0; i < argc; i++)
		printf(" [%s]", argv[i]);
	return putchar('\n') < 0;
}

#ifdef IS_COMMAND
int main(int argc, char **argv)
{
	zygote_become_template(&argc, &argv);
	return zygote_main(argc, argv);
}
#endif

#ifdef IS_EXTRA
int extra_state(int argc, char **argv)
#else
int base_state(int argc, char **argv)
#endif
{
	return printf("%d %p %s/%s\n", preloader, heap, setting, contents) < 0;
}

int leak(int argc, char **argv)
{
	heap = NULL;
	return 0;
}

static void *show_status(void *unused)
{
	CLEANUP(close_file) FILE *file = fopen("/proc/self/status", "re");
	char line[256];

	while (file && fgets(line, sizeof(line), file))
		fputs(line, stdout);
	return NULL;
}

/* From a thread, which needs libc's idea of the first one to be right. */
int status(int argc, char **argv)
{
	pthread_t thread;

	return pthread_create(&thread, NULL, show_status, NULL) || pthread_join(thread, NULL);
}

int park(int argc, char **argv)
{
	puts("parked");
	fflush(stdout);
	return pause();
}
