// SPDX-License-Identifier: MIT
/*
 * The heap as an image: mapped privately from a sealed memfd, so that a fork copies none of its
 * page tables and an exit frees none.
 *
 * Some calls treat a file's mapping differently from anonymous memory. Ours stand in front of
 * libc's, and first turn the pages in question back. libc's own calls do not come here, so only the
 * program break's heap is moved: malloc() never remaps that, nor counts on MADV_DONTNEED's zeros.
 */
#include "runtime/library/image.h"

#include <fcntl.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include "lib/template/freeze.h"
#include "lib/template/heap.h"
#include "lib/template/maps.h"

#ifndef MADV_DONTNEED_LOCKED
#define MADV_DONTNEED_LOCKED 24
#endif

#define READ_WRITE (PROT_READ | PROT_WRITE)
#define MAX_SIZE ((uint64_t)1 << (sizeof(void *) > 4 ? 38 : 31))

static struct {
	uintptr_t start;
	uintptr_t end;
	size_t page_size;
	/* For each page, whether it is the image's. Those are always readable and writable. */
	_Atomic bool *is_image;
} self;

struct making {
	int fd;
	int error;
};

static _Atomic bool *flag_of(uintptr_t address)
{
	return &self.is_image[(address - self.start) / self.page_size];
}

static int move_chunk(int fd, uintptr_t at)
{
	off_t offset = (off_t)(at - self.start);
	ssize_t written = pwrite(fd, (void *)at, HUGE_PAGE_SIZE, offset);

	if (written != HUGE_PAGE_SIZE)
		return written < 0 ? errno : ENOSPC;
	/* A failure may have unmapped what was there. */
	if (mmap((void *)at, HUGE_PAGE_SIZE, READ_WRITE, MAP_PRIVATE | MAP_FIXED, fd, offset) ==
	    MAP_FAILED)
		template_fail("cannot map the heap's image: %m");
	for (size_t page = 0; page < HUGE_PAGE_SIZE; page += self.page_size)
		*flag_of(at + page) = true;
	/* If this works, a job reads each chunk with one fault. */
	madvise((void *)at, HUGE_PAGE_SIZE, MADV_COLLAPSE);
	self.end = MAX(self.end, at + HUGE_PAGE_SIZE);
	return 0;
}

static void move_mapping(const struct mapping *mapping, void *data)
{
	struct making *making = data;

	if (!streq(mapping->name, "[heap]") || !mapping->readable || !mapping->writable ||
	    mapping->executable)
		return;
	self.start = self.start ?: ALIGN_UP(mapping->start, HUGE_PAGE_SIZE);
	for (uintptr_t at = MAX(self.start, ALIGN_UP(mapping->start, HUGE_PAGE_SIZE));
	     !making->error && at + HUGE_PAGE_SIZE <= MIN(mapping->end, self.start + MAX_SIZE);
	     at += HUGE_PAGE_SIZE)
		if (heap_is_dense((void *)at))
			making->error = move_chunk(making->fd, at);
}

static int make(void)
{
	CLEANUP(close_fd) int fd = memfd_create("heap", MFD_CLOEXEC | MFD_ALLOW_SEALING);
	struct making making = { .fd = fd };
	struct rlimit file_size;
	int ret;

	if (fd < 0 || getrlimit(RLIMIT_FSIZE, &file_size) < 0)
		return -errno;
	if (file_size.rlim_cur != RLIM_INFINITY)
		return -EFBIG;
	self.page_size = getpagesize();
	self.is_image = self.is_image ?: template_reserve(MAX_SIZE / self.page_size);
	ret = maps_walk(move_mapping, &making);
	/* A privileged job could open it through /proc, and change what the others see. */
	if (fcntl(fd, F_ADD_SEALS, F_SEAL_WRITE | F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL) < 0)
		template_fail("cannot seal the heap's image: %m");
	return ret ?: -making.error;
}

void image_make(void)
{
	int ret = make();

	if (ret < 0)
		dprintf(STDERR_FILENO, "heap-image: some or all of the heap stays as it is: %s\n",
			strerror(-ret));
}

static int make_anonymous(uintptr_t start, size_t size, bool keep_contents)
{
	void *copy = mmap(NULL, size, READ_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (copy == MAP_FAILED)
		return -1;
	if (keep_contents)
		memcpy(copy, (void *)start, size);
	if (syscall(SYS_mremap, copy, size, size, MREMAP_MAYMOVE | MREMAP_FIXED, start) == -1) {
		munmap(copy, size);
		return -1;
	}
	for (size_t page = 0; page < size; page += self.page_size)
		*flag_of(start + page) = false;
	return 0;
}

/* Returns 0, or -1 with errno set. A bad range is left for the kernel to refuse. */
static int turn_back(const void *address, size_t size, bool keep_contents)
{
	uintptr_t at = (uintptr_t)address, end = at + size, run;

	if (at >= self.end || end <= self.start || end < at || at % self.page_size)
		return 0;
	/* What malloc() has given back is no longer mapped. */
	end = MIN(MIN(end, self.end), (uintptr_t)sbrk(0));
	for (at = MAX(at, self.start); at < end; at = run + self.page_size) {
		for (run = at; run < end && *flag_of(run);)
			run += self.page_size;
		if (run > at && make_anonymous(at, run - at, keep_contents) < 0)
			return -1;
	}
	return 0;
}

PUBLIC int madvise(void *address, size_t size, int advice)
{
	bool discards = advice == MADV_DONTNEED || advice == MADV_DONTNEED_LOCKED;

	if ((discards || advice == MADV_FREE || advice == MADV_WIPEONFORK) &&
	    turn_back(address, size, !discards) < 0)
		return -1;
	return (int)syscall(SYS_madvise, address, size, advice);
}

PUBLIC int mprotect(void *address, size_t size, int protection)
{
	if (protection != READ_WRITE && turn_back(address, size, true) < 0)
		return -1;
	return (int)syscall(SYS_mprotect, address, size, protection);
}

PUBLIC void *mremap(void *address, size_t size, size_t new_size, int flags, ...)
{
	void *to = NULL;
	va_list args;

	va_start(args, flags);
	if (flags & (MREMAP_FIXED | MREMAP_DONTUNMAP))
		to = va_arg(args, void *);
	va_end(args);
	if (turn_back(address, size, true) < 0)
		return MAP_FAILED;
	return (void *)syscall(SYS_mremap, address, size, new_size, flags, to);
}
