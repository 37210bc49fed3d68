/* SPDX-License-Identifier: MIT */
/*
 * The classic zygote's packets. A request comes with the job's standard output, and is answered
 * twice: with the pid, and with the exit status and the CPU time.
 */
#ifndef ZYGOTE_BENCH_CLASSIC_H
#define ZYGOTE_BENCH_CLASSIC_H

#include <stdint.h>

#define CLASSIC_MAX_JOBS 4096
#define CLASSIC_RUNNING (-1)

struct classic_request {
	uint32_t tag;
	char args[60]; /* each ends with a NUL */
};

struct classic_reply {
	uint32_t tag;
	int32_t pid;
	int32_t status; /* or CLASSIC_RUNNING */
	uint64_t cpu_ns;
};

#endif
