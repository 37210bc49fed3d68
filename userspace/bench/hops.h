/* SPDX-License-Identifier: MIT */
/* When a request gets where. */
#ifndef ZYGOTE_BENCH_HOPS_H
#define ZYGOTE_BENCH_HOPS_H

#include "bench/spawn.h"

/* The client has built its request, and is about to send it. */
void hops_note_queued(void);
/* Run some more jobs, one at a time, and add the median time of each mark. */
int hops_measure(struct workshop *shop, pid_t daemon, struct findings *findings);

#endif
