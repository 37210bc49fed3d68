/* SPDX-License-Identifier: MIT */
#ifndef ZYGOTE_TEMPLATE_HEAP_H
#define ZYGOTE_TEMPLATE_HEAP_H

#include <stdbool.h>
#include <sys/mman.h>

#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25
#endif

#define SMALLEST_PAGE_SIZE 4096
#define HUGE_PAGE_SIZE ((size_t)2 << 20)

/* Whether most of the HUGE_PAGE_SIZE bytes at @range are in memory. */
bool heap_is_dense(void *range);

#endif
