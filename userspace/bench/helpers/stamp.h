/* SPDX-License-Identifier: MIT */
/* A wrapper that writes a struct stamp to STAMP_FD, closes that, and becomes its command. */
#ifndef ZYGOTE_BENCH_STAMP_H
#define ZYGOTE_BENCH_STAMP_H

#include <stdint.h>

#define STAMP_FD 3

struct stamp {
	uint64_t cpu_ns; /* what the process has used so far */
	uint64_t now_ns;
};

#endif
