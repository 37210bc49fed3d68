/* SPDX-License-Identifier: MIT */
/*
 * A scenario is a piece of work, a variant is one way to do it, and a round does it once.
 *
 * Each variant runs in a process of its own, so that none inherits another's memory, threads or
 * endpoint. They take turns, so that a change in the machine's load falls on all alike.
 *
 * Functions that return int give a negative errno, and zygote_error() then has the sentence.
 */
#ifndef ZYGOTE_BENCH_H
#define ZYGOTE_BENCH_H

#include "lib/client/error.h"

#define MAX_VARIANTS 8
#define MAX_TARGETS 4
#define MAX_ROUNDS 10000000
#define MAX_REASON 256

/* From a variant's start(): this machine cannot run it, which is no failure. */
#define SKIP (-ENOPKG)
#define skip(...) fail(SKIP, __VA_ARGS__)

struct variant_ops {
	/* @work is the scenario's, and @means the variant's. */
	int (*start)(const void *work, const void *means, void **state);
	/* Do the work once, check its result, and give the time that counts. */
	int (*round)(void *state, uint64_t *ns);
	/* The CPU time so far of all that works for the variant, but for this process. */
	int (*others_cpu)(void *state, uint64_t *ns);
	void (*stop)(void *state);
};

struct variant {
	const char *name;
	const struct variant_ops *ops;
	const void *means;
};

/* The median of @variant, divided by that of @peer, is to be at most @ratio, or below it. */
struct target {
	const struct variant *variant, *peer;
	double ratio;
	bool below;
};

/* Its lists end at the first empty element. The table's ratios are to the first variant. */
struct scenario {
	const char *name;
	const char *summary;
	const void *work;
	unsigned int rounds;
	const struct variant *variants[MAX_VARIANTS + 1];
	struct target targets[MAX_TARGETS + 1];
};

enum outcome {
	OUTCOME_MEASURED,
	OUTCOME_SKIPPED,
	OUTCOME_FAILED,
};

struct result {
	const struct variant *variant;
	enum outcome outcome;
	char reason[MAX_REASON];
	uint64_t p50_ns, p99_ns, per_second, cpu_ns;
};

struct results {
	const struct scenario *scenario;
	unsigned int rounds;
	size_t count;
	struct result of[MAX_VARIANTS];
};

extern const struct scenario call_64, call_64k, call_1m;

void measure(const struct scenario *scenario, unsigned int rounds, struct results *results);

void print_table(const struct results *results);
int print_json(const struct results *results);

#endif
