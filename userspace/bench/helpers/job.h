/* SPDX-License-Identifier: MIT */
/*
 * The job that every spawn variant runs, and how its result is known. Its arguments are
 *
 *	SERIAL PAGES [OUTSIDE]	write to PAGES pages of the heap; prove that OUTSIDE is hidden
 *	park			stay until the parent ends
 *
 * It writes one struct job_report to its standard output, and exits with job_status().
 */
#ifndef ZYGOTE_BENCH_JOB_H
#define ZYGOTE_BENCH_JOB_H

#include <zygote/template.h>

#include "lib/util.h"

/* The size of the heap that zygote_preload() makes, in pages. */
#define HEAP_VARIABLE "BENCH_HEAP_PAGES"
#define HEAP_PAGE 4096

struct job_report {
	uint64_t serial;
	uint64_t entry_ns, end_ns; /* CLOCK_MONOTONIC */
	uint64_t digest;	   /* the heap's pages, plus what each written one held before */
	uint64_t gaps;		   /* a bit for each enum gap */
};

static inline int job_status(uint64_t serial)
{
	return (int)(2 + serial % 100);
}

/* The @nth of @count pages: one in each part of the heap, and others for each job. */
static inline uint64_t job_page(uint64_t serial, uint64_t nth, uint64_t count, uint64_t heap_pages)
{
	uint64_t part = heap_pages / count;

	return nth * part + (((serial * count + nth) * 0x9e3779b97f4a7c15ULL) >> 32) % part;
}

/* What a sandbox can lack. The namespaces come first. */
enum gap {
	GAP_NET,
	GAP_MNT,
	GAP_PID,
	GAP_IPC,
	GAP_UTS,
	GAP_TMP,
	GAP_PROC,
	GAP_READ,
	GAP_WRITE,
	GAP_SECCOMP,
	GAP_PRIVILEGES,
	NR_GAPS
};

#define NR_PLACES (GAP_PROC + 1)

/* Where a process is: the inode of each namespace, and the devices of /tmp and /proc. */
uint64_t place_of(enum gap gap);
/* @outside is another process's places, between commas. */
uint64_t find_gaps(const char *outside);

#endif
