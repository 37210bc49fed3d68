// SPDX-License-Identifier: MIT
/* A library that preloads 64 MiB in small pages, whatever the machine's policy for huge ones. */
#include <stdlib.h>
#include <sys/prctl.h>
#include <zygote/template.h>

#define SIZE (64 << 20)
#define PAGE 4096

static volatile unsigned char *heap;

int zygote_preload(void)
{
	if (prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0) < 0)
		return 1;
	heap = malloc(SIZE);
	for (size_t i = 0; i < SIZE; i += PAGE)
		heap[i] = i / PAGE % 251;
	return prctl(PR_SET_THP_DISABLE, 0, 0, 0, 0);
}

/* Check the heap, and spoil some for the next job if it were shared. */
int zygote_main(int argc, char **argv)
{
	for (size_t i = 0; i < SIZE; i += PAGE)
		if (heap[i] != i / PAGE % 251)
			return 1;
	heap[SIZE / 2]++;
	return 0;
}
