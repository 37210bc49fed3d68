// SPDX-License-Identifier: MIT
/* Shaping the template's memory before it is copied: large heaps, and the stack. */
#include "lib/template/heap.h"

#include "lib/template/embryo.h"
#include "lib/template/maps.h"

#define SMALLEST_PAGE_SIZE 4096

struct collapse {
	bool but_break;
	size_t tried;
	size_t failed;
	int error;
};

static uintptr_t stack_bottom;

/* Collapsing a range that is mostly holes would cost more memory than it saves time. */
bool heap_is_dense(void *range)
{
	unsigned char resident[HUGE_PAGE_SIZE / SMALLEST_PAGE_SIZE];
	size_t nr_pages = HUGE_PAGE_SIZE / getpagesize(), nr_resident = 0;

	if (mincore(range, HUGE_PAGE_SIZE, resident) < 0)
		return false;
	for (size_t i = 0; i < nr_pages; i++)
		nr_resident += resident[i] & 1;
	return nr_resident >= nr_pages * 3 / 4;
}

static void collapse_mapping(const struct mapping *mapping, void *data)
{
	struct collapse *collapse = data;

	if (mapping->has_file || mapping->shared || !mapping->readable ||
	    streq(mapping->name, "[stack]") ||
	    (collapse->but_break && streq(mapping->name, "[heap]")))
		return;
	for (uintptr_t at = ALIGN_UP(mapping->start, HUGE_PAGE_SIZE);
	     at + HUGE_PAGE_SIZE <= mapping->end; at += HUGE_PAGE_SIZE) {
		if (!heap_is_dense((void *)at))
			continue;
		collapse->tried++;
		/* EAGAIN is a page that was busy, which a second try as a rule finds free. */
		if (madvise((void *)at, HUGE_PAGE_SIZE, MADV_COLLAPSE) == 0 ||
		    (errno == EAGAIN && madvise((void *)at, HUGE_PAGE_SIZE, MADV_COLLAPSE) == 0))
			continue;
		collapse->failed++;
		collapse->error = errno;
	}
}

/* A fork copies one page table entry for a huge page, in place of 512. */
void heap_collapse(bool but_break)
{
	struct collapse collapse = { .but_break = but_break };
	int ret = maps_walk(collapse_mapping, &collapse);

	if (ret < 0)
		template_fail("cannot read /proc/self/maps: %s", strerror(-ret));
	if (collapse.failed)
		dprintf(STDERR_FILENO, "huge-pages: %zu of %zu MiB stay in small pages: %s\n",
			collapse.failed * (HUGE_PAGE_SIZE >> 20),
			collapse.tried * (HUGE_PAGE_SIZE >> 20), strerror(collapse.error));
}

static void find_stack(const struct mapping *mapping, void *frame)
{
	if (streq(mapping->name, "[stack]") && mapping->start <= (uintptr_t)frame &&
	    (uintptr_t)frame < mapping->end)
		stack_bottom = mapping->start;
}

void stack_locate(void)
{
	maps_walk(find_stack, __builtin_frame_address(0));
}

__attribute__((noinline)) static void wipe_near_frames(void)
{
	char frames[2 * SMALLEST_PAGE_SIZE];

	explicit_bzero(frames, sizeof(frames));
}

void stack_wipe(void)
{
	uintptr_t frame = (uintptr_t)__builtin_frame_address(0);
	uintptr_t top = ALIGN_DOWN(frame - SMALLEST_PAGE_SIZE / 2, (uintptr_t)getpagesize());

	wipe_near_frames();
	if (stack_bottom && top > stack_bottom)
		madvise((void *)stack_bottom, top - stack_bottom, MADV_DONTNEED);
}
