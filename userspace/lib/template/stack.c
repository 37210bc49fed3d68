// SPDX-License-Identifier: MIT
/* Wiping the dead part of the stack, so that a copy does not get what was on it. */
#include "lib/template/embryo.h"
#include "lib/template/heap.h"
#include "lib/template/maps.h"

static uintptr_t stack_bottom;

static void find_stack(const struct mapping *mapping, void *frame)
{
	if (streq(mapping->name, "[stack]") && mapping->start <= (uintptr_t)frame &&
	    (uintptr_t)frame < mapping->end)
		stack_bottom = mapping->start;
}

void stack_locate(void)
{
	maps_survey(find_stack, __builtin_frame_address(0));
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
