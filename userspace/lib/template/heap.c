// SPDX-License-Identifier: MIT
/* Putting a template's large heaps into huge pages before it is copied. */
#include "lib/template/heap.h"

#include "lib/template/embryo.h"
#include "lib/template/maps.h"

struct collapse {
	bool but_break;
	size_t tried;
	size_t failed;
	int error;
};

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

	maps_survey(collapse_mapping, &collapse);
	if (collapse.failed)
		dprintf(STDERR_FILENO, "huge-pages: %zu of %zu MiB stay in small pages: %s\n",
			collapse.failed * (HUGE_PAGE_SIZE >> 20),
			collapse.tried * (HUGE_PAGE_SIZE >> 20), strerror(collapse.error));
}
