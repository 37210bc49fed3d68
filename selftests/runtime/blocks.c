// SPDX-License-Identifier: MIT
/* A library whose heap is many small blocks. Each entry prints what one kind of call does to it. */
#include <malloc.h>
#include <stdint.h>
#include <sys/mman.h>
#include <sys/wait.h>

#include "lib/util.h"

#define PAGE ((size_t)4096)
#define BLOCK (8 * PAGE)
#define NR_BLOCKS 400
#define FILL 7

static unsigned char *blocks[NR_BLOCKS];
/* Whole pages, in the middle of the heap. */
static volatile unsigned char *pages;

int zygote_preload(void)
{
	for (int i = 0; i < NR_BLOCKS; i++) {
		blocks[i] = malloc(BLOCK);
		if (!blocks[i])
			return 1;
		memset(blocks[i], FILL, BLOCK);
	}
	pages = (void *)ALIGN_UP((uintptr_t)blocks[NR_BLOCKS / 2], PAGE);
	return 0;
}

static int show(int result)
{
	printf("%d: %d %d %d\n", result, pages[0], pages[PAGE], pages[2 * PAGE]);
	return 0;
}

static int advise(int advice)
{
	return madvise((void *)(pages + PAGE), PAGE, advice);
}

int where(int argc, char **argv)
{
	CLEANUP(close_file) FILE *maps = fopen("/proc/self/maps", "re");
	char line[512], *dash;

	while (maps && fgets(line, sizeof(line), maps))
		if (strtoul(line, &dash, 16) <= (uintptr_t)pages &&
		    (uintptr_t)pages < strtoul(dash + 1, NULL, 16))
			return fputs(line, stdout) < 0;
	return 1;
}

int spoil(int argc, char **argv)
{
	pages[PAGE]++;
	return show(0);
}

int discard(int argc, char **argv)
{
	return show(advise(MADV_DONTNEED));
}

int free_lazily(int argc, char **argv)
{
	int result = advise(MADV_FREE);

	pages[PAGE] = 1;
	return show(result);
}

int wipe_on_fork(int argc, char **argv)
{
	int result = advise(MADV_WIPEONFORK);

	if (fork() > 0)
		wait(NULL);
	return show(result);
}

int keep_protection(int argc, char **argv)
{
	int ends[2], result = mprotect((void *)(pages + PAGE), PAGE, PROT_READ);

	if (result || advise(MADV_DONTNEED) || pipe(ends) || write(ends[1], "x", 1) != 1)
		return 1;
	return show((int)read(ends[0], (void *)(pages + PAGE), 1));
}

int grow(int argc, char **argv)
{
	pages = mremap((void *)pages, 2 * PAGE, 3 * PAGE, MREMAP_MAYMOVE);
	if (pages == MAP_FAILED)
		return 1;
	show(0);
	_exit(fflush(stdout));
}

int misalign(int argc, char **argv)
{
	return show(madvise((void *)(pages + 1), 2 * PAGE, MADV_DONTNEED));
}

/* The break falls, and rises again. */
int reuse(int argc, char **argv)
{
	size_t dirty = 0;
	int result;

	for (int i = 0; i < NR_BLOCKS; i++)
		free(blocks[i]);
	malloc_trim(0);
	result = advise(MADV_DONTNEED);
	for (int i = 0; i < NR_BLOCKS; i++) {
		blocks[i] = calloc(1, BLOCK);
		for (size_t at = 0; blocks[i] && at < BLOCK; at++)
			dirty += blocks[i][at] != 0;
	}
	printf("%zu dirty\n", dirty);
	return result && errno != ENOMEM;
}
