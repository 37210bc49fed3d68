/* SPDX-License-Identifier: MIT */
/* What the kernel tells of processes, and of the room for more. What it will not tell is 0. */
#ifndef ZYGOTE_BENCH_MACHINE_H
#define ZYGOTE_BENCH_MACHINE_H

#include <sys/resource.h>
#include <sys/types.h>

#include "lib/util.h"

typedef uint64_t (*process_measure)(pid_t pid);

/* Nanoseconds. That of a process's reaped children is only good to a clock tick. */
uint64_t own_cpu(void);
uint64_t cpu_of(pid_t pid);
uint64_t cpu_of_reaped(pid_t pid);
uint64_t cpu_of_kernel_threads(void); /* those that finish what processes leave undone */

static inline uint64_t cpu_in(const struct rusage *usage)
{
	return (usage->ru_utime.tv_sec + usage->ru_stime.tv_sec) * NSEC_PER_SEC +
	       (usage->ru_utime.tv_usec + usage->ru_stime.tv_usec) * 1000ULL;
}

/* KiB. */
uint64_t pss_of(pid_t pid);
uint64_t rss_of(pid_t pid);

uint64_t sum_over_children(pid_t parent, process_measure of);
pid_t find_kernel_thread(const char *name);
bool is_runnable(pid_t pid);

/* SKIP unless this many more fit, with some to spare. It raises the limit on descriptors. */
int check_room(uint64_t bytes, unsigned int processes, unsigned int descriptors);
/* SKIP unless this user can make the namespaces of a sandbox, and mount /proc there. */
int check_namespaces(void);

#endif
