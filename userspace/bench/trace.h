/* SPDX-License-Identifier: MIT */
/*
 * The kernel's tracepoints, through perf events, which end with this process. They need a mounted
 * tracefs and CAP_PERFMON.
 */
#ifndef ZYGOTE_BENCH_TRACE_H
#define ZYGOTE_BENCH_TRACE_H

#include "bench/bench.h"

#define MAX_TRACEPOINTS 8

/* A descriptor from which to read how many system calls the first thread of @pid has made since. */
int trace_count_calls(pid_t pid);

/* Record @event, such as "sched/sched_waking", on every CPU. Its @field has a pid. Gives its
 * number. */
int trace_record(const char *event, const char *field);
/* Hand over, and forget, what has been recorded. Times are CLOCK_MONOTONIC's. */
void trace_drain(void (*take)(int event, pid_t pid, uint64_t ns, void *data), void *data);
void trace_stop(void);

#endif
