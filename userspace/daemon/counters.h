/* SPDX-License-Identifier: MIT */
/*
 * What the daemon counts; metrics.c reports it. To count takes no system call and no memory.
 *
 * The structures hold only integers, so that they can be copied as bytes. Keep the numbers of the
 * enumerations, and add members at the end.
 */
#ifndef ZYGOTED_COUNTERS_H
#define ZYGOTED_COUNTERS_H

#include "daemon/cold_cause.h"
#include "daemon/job.h"

#define NR_LATENCY_BOUNDS 19
/* Of each array that an enumeration indexes, so that a new value moves no member. */
#define COUNTER_ROOM 16
#define STEP_ROOM 32

struct histogram {
	uint64_t buckets[NR_LATENCY_BOUNDS + 1]; /* each has only what the one before has not */
	uint64_t sum_ns;
};

/* Where a spawn failed, if not at one of enum zygote_step. */
enum obstacle {
	OBSTACLE_OTHER,
	OBSTACLE_POLICY,
	OBSTACLE_QUOTA,
	OBSTACLE_PRELOAD,
	OBSTACLE_COLD,
	OBSTACLE_CANCELLED,
	OBSTACLE_SANDBOX,
	OBSTACLE_LABEL,
	NR_OBSTACLES
};

enum ending {
	ENDING_SUCCESS,
	ENDING_ERROR,
	ENDING_SIGNAL,
	ENDING_LIMIT,
	NR_ENDINGS
};

struct claims {
	uint64_t hits;
	uint64_t misses;
};

struct template_counters {
	uint64_t failed_steps[STEP_ROOM];
	uint64_t obstacles[COUNTER_ROOM];
	uint64_t cold_causes[COUNTER_ROOM];
	uint64_t endings[COUNTER_ROOM];
	struct histogram to_start; /* from the request; one entry for each spawn */
	struct histogram to_end;
	struct claims claims; /* without those that a live pool's engine keeps */
	uint64_t job_cpu_ns;
	/* Of the last one that succeeded. */
	uint64_t preload_cpu_ns;
	uint64_t preload_max_rss_kb;
};

struct daemon_counters {
	uint64_t refusals;
	uint64_t unknown_templates;
};

struct instance;

extern struct daemon_counters daemon_counters;
extern const uint64_t latency_bounds_ns[NR_LATENCY_BOUNDS];

void count_spawn(const struct job *job);
void count_cold_start(const struct job *job);
void count_failure(const struct job *job, struct failure failure);
void count_obstacle(const struct job *job, enum obstacle obstacle);
/* For an engine that keeps the pool in the daemon. */
void count_claim(const struct job *job, bool is_hit);
/* Any job that is being freed. */
void count_end(const struct job *job);
/* Any child that has been reaped, before its instance hears of it. */
void count_preload(pid_t pid, struct outcome outcome);
/* Add to @sum what the engine keeps of @instance's pool. */
void add_engines_claims(const struct instance *instance, struct claims *sum);

#endif
