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
#define MAX_FIGURES 16
#define MAX_SETTINGS 16
#define MAX_ROUNDS 10000000
#define MAX_REASON 256

/* From a variant's start(): this machine cannot run it, which is no failure. */
#define SKIP (-ENOPKG)
#define skip(...) fail(SKIP, __VA_ARGS__)

struct turn {
	unsigned int least, most; /* rounds; between the two, the deadline decides */
	uint64_t deadline_ns;
	unsigned int begun, ended;
	uint64_t *times;
	uint64_t rest_ns, rest_cpu_ns; /* what the pauses took, which does not count */
};

/* Whether to begin @count more rounds. */
static inline bool turn_begin(struct turn *turn, unsigned int count)
{
	if (turn->begun >= turn->least &&
	    (turn->begun >= turn->most || now_ns() >= turn->deadline_ns))
		return false;
	turn->begun += count;
	return true;
}

static inline void turn_record(struct turn *turn, uint64_t ns)
{
	turn->times[turn->ended++] = ns;
}

/* What a variant has to tell besides its times. */
struct findings {
	size_t count;
	struct figure {
		const char *key; /* a constant */
		double value;
		bool is_mark; /* a time since the request; marks come in order */
	} figures[MAX_FIGURES];
	char note[MAX_REASON]; /* what the reader must know, such as why some are missing */
};

struct cpu_time {
	uint64_t processes_ns;
	uint64_t kernel_ns; /* goes back when a kernel thread ends */
};

struct variant_ops {
	/* @work is the scenario's, and @means the variant's. */
	int (*start)(const void *work, const void *means, void **state);
	/* Do rounds, check their results, record their times, and leave no work behind. */
	int (*take_turn)(void *state, struct turn *turn);
	/* The CPU time so far of all that works for the variant, but for this process. */
	int (*others_cpu)(void *state, struct cpu_time *used);
	/* Optional. It runs after every variant's last turn, and so may disturb the machine. */
	int (*inspect)(void *state, struct findings *findings);
	void (*stop)(void *state);
};

struct variant {
	const char *name;
	const struct variant_ops *ops;
	const void *means;
	unsigned int warm_up; /* the fewest rounds after which it is at its best */
};

enum aim {
	AIM_AT_MOST,	 /* its median, divided by the peer's */
	AIM_BELOW,	 /* likewise */
	AIM_SOONER,	 /* the peer's median, divided by its own, is at least this */
	AIM_MORE_OFTEN,	 /* its rate, divided by the peer's, is at least this */
	AIM_FIGURE_UNDER /* has no peer */
};

struct target {
	const struct variant *variant, *peer;
	double value;
	enum aim aim;
	const struct variant *stand_in; /* for a @variant that is skipped */
	const char *figure;
};

/* Its lists end at the first empty element. The table's ratios are to the first with figures. */
struct scenario {
	const char *name;
	const char *summary;
	const void *work;
	unsigned int rounds;
	unsigned int turns;
	unsigned int together; /* a turn's rounds are a multiple of this, unless it is 0 */
	const struct variant *variants[MAX_VARIANTS + 1];
	struct target targets[MAX_TARGETS + 1];
};

/* What the command line says about every scenario. */
struct effort {
	unsigned int rounds; /* exactly so many; or 0 for the scenario's, as far as time allows */
	uint64_t time_ns;    /* for each variant */
	const char *left_out[MAX_VARIANTS];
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
	uint64_t p50_ns, p99_ns, cpu_ns, kernel_cpu_ns, rounds;
	double per_second;
	struct findings findings;
};

struct results {
	const struct scenario *scenario;
	size_t count;
	struct result of[MAX_VARIANTS];
};

/* Each ends with one that has no name. */
extern const struct scenario spawn_scenarios[], call_scenarios[], growth_scenarios[];

/* The interpreter for `python-job`, and more keys and values for every template, ended by NULL. */
extern const char *python_path;
extern const char *more_settings[2 * MAX_SETTINGS + 1];

/* The operator's own job: @args, which end with NULL, in a template of a running daemon. */
int own_scenario(const char *template, char **args, const struct scenario **scenario);

void measure(const struct scenario *scenario, const struct effort *effort, struct results *results);
/* Sorts @times. By nearest rank, so that it is one of them. */
uint64_t percentile(uint64_t *times, size_t count, unsigned int percent);
struct figure *findings_add(struct findings *findings, const char *key, double value);
PRINTF(2, 3) void findings_note(struct findings *findings, const char *format, ...);

void print_table(const struct results *results);
int print_json(const struct results *results, FILE *out);

#endif
