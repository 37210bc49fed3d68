// SPDX-License-Identifier: MIT
#include "bench/spawn.h"

static const struct variant module = { "module", &spawn_ops, &module_spawner, LEARNING_ROUNDS };
static const struct variant plain = { "plain", &spawn_ops, &plain_spawner, LEARNING_ROUNDS };
static const struct variant classic = { "classic", &spawn_ops, &classic_spawner, 1 };
static const struct variant classic_huge = { "classic-huge", &spawn_ops, &classic_huge_spawner, 1 };
static const struct variant exec = { "exec", &spawn_ops, &exec_spawner, 1 };
static const struct variant bwrap = { "bwrap", &spawn_ops, &bwrap_spawner, 1 };
static const struct variant forkserver = { "forkserver", &spawn_ops, &forkserver_spawner, 2 };
static const struct variant two_wakeups = { "floor", &floor_ops, NULL, 1 };

/* clang-format off */
#define WORK(...) .work = &(const struct spawn_work){ .timing = __VA_ARGS__ }
#define PACED .rounds = 200, .turns = 10
#define FLAT_OUT .rounds = 20000, .turns = 4

#define TIMES(ours, factor, how, other) \
	{ .variant = &(ours), .peer = &(other), .value = (factor), .aim = (how) }
#define BEST_TIMES(factor, how, other) \
	{ .variant = &module, .stand_in = &plain, .peer = &(other), .value = (factor), .aim = (how) }
#define UNDER(ours, key, limit) \
	{ .variant = &(ours), .figure = (key), .value = (limit), .aim = AIM_FIGURE_UNDER }

const struct scenario spawn_scenarios[] = { {
	.name = "entry-64m",
	.summary = "from a request to the job's first instruction; 64 MiB preloaded",
	WORK(TO_ENTRY, .heap_mib = 64), PACED,
	.variants = { &module, &plain, &classic, &classic_huge, &exec },
	.targets = { BEST_TIMES(8, AIM_SOONER, classic), TIMES(module, 1.5, AIM_SOONER, plain) },
}, {
	.name = "entry-1g",
	.summary = "from a request to the job's first instruction; 1 GiB preloaded",
	WORK(TO_ENTRY, .heap_mib = 1024), PACED,
	.variants = { &module, &plain, &classic, &classic_huge },
	.targets = { BEST_TIMES(60, AIM_SOONER, classic) },
}, {
	.name = "exit-64m",
	.summary = "from a request to the exit status; 64 MiB, in small pages",
	WORK(TO_EXIT, .heap_mib = 64, .small_pages = true), PACED,
	.variants = { &module, &plain, &classic },
	.targets = { TIMES(module, 3, AIM_SOONER, plain) },
}, {
	.name = "rate-1g",
	.summary = "jobs without a pause; each writes to 200 scattered pages of 1 GiB",
	WORK(SUSTAINED, .heap_mib = 1024, .written_pages = 200), FLAT_OUT,
	.variants = { &module, &plain, &classic, &classic_huge },
	.targets = { BEST_TIMES(10, AIM_MORE_OFTEN, classic) },
}, {
	.name = "rate-2m",
	.summary = "empty jobs without a pause; 2 MiB preloaded",
	WORK(SUSTAINED, .heap_mib = 2), FLAT_OUT,
	.variants = { &module, &plain, &classic, &exec },
	.targets = { BEST_TIMES(1, AIM_MORE_OFTEN, classic), BEST_TIMES(2, AIM_MORE_OFTEN, exec) },
}, {
	.name = "python-job",
	.summary = "from a request to the exit status; a small group-by in pandas",
	WORK(TO_EXIT, .python = true), PACED,
	.variants = { &module, &plain, &forkserver, &exec },
	.targets = { TIMES(plain, 60, AIM_SOONER, exec), TIMES(plain, 2, AIM_SOONER, forkserver),
		     TIMES(module, 2, AIM_SOONER, plain) },
}, {
	.name = "sandbox",
	.summary = "from a request to the first instruction in namespaces, Landlock and seccomp",
	WORK(TO_ENTRY, .sandboxed = true), PACED,
	.variants = { &module, &plain, &bwrap },
	.targets = { BEST_TIMES(15, AIM_SOONER, bwrap) },
}, {
	.name = "breakdown",
	.summary = "a request hop by hop, beside the floor of two wake-ups; 2 MiB preloaded",
	WORK(TO_ENTRY, .heap_mib = 2, .marks_hops = true), PACED,
	.variants = { &module, &plain, &two_wakeups },
}, { 0 } };

/* Each point of a series is two scenarios. */
#define ENTRY_AT(point, what, at_once, ...)						\
	.name = point "-entry", .summary = "from a request to the first instruction; " what,	\
	WORK(TO_ENTRY, __VA_ARGS__), .rounds = 40 * (at_once), .turns = 4, .together = (at_once)
#define RATE_AT(point, what, at_once, ...)						\
	.name = point "-rate", .summary = "empty jobs without a pause; " what,		\
	WORK(SUSTAINED, __VA_ARGS__), .rounds = 4000, .turns = 2, .together = (at_once)

#define ALL_THREE .variants = { &module, &plain, &classic }
#define ENGINES .variants = { &module, &plain }

#define HEAP(size, mib)									\
	{ ENTRY_AT("heap-" size, #mib " MiB preloaded", 1, .heap_mib = (mib)), ALL_THREE },	\
	{ RATE_AT("heap-" size, #mib " MiB preloaded", 1, .heap_mib = (mib)), ALL_THREE }
#define BATCH(n, ...)									\
	{ ENTRY_AT("batch-" #n, #n " at once", n, .heap_mib = 2, .batch = (n)), ALL_THREE },	\
	{ RATE_AT("batch-" #n, #n " at once", n, .heap_mib = 2, .batch = (n), .clients = 1,	\
		  .counts_calls = true), ALL_THREE, __VA_ARGS__ }
#define CLIENTS(n)									\
	{ ENTRY_AT("clients-" #n, #n " connected", 1, .heap_mib = 2, .clients = (n)), ALL_THREE }, \
	{ RATE_AT("clients-" #n, #n " asking", n, .heap_mib = 2, .clients = (n)), ALL_THREE }
#define LIVE(n, ...)									\
	{ ENTRY_AT("live-" #n, #n " others alive", 1, .heap_mib = 2, .live = (n)), ENGINES,	\
	  __VA_ARGS__ },								\
	{ RATE_AT("live-" #n, #n " others alive", 1, .heap_mib = 2, .live = (n)), ENGINES }

/* With fewer children, what the first jobs cost the daemon outweighs what each does. */
#define MEMORY_TARGETS .targets = {							\
	UNDER(module, "daemon_idle_rss_kb", 4096), UNDER(module, "daemon_bytes_per_child", 2048), \
	UNDER(plain, "daemon_idle_rss_kb", 4096), UNDER(plain, "daemon_bytes_per_child", 2048) }

const struct scenario growth_scenarios[] = {
	HEAP("2m", 2), HEAP("16m", 16), HEAP("128m", 128), HEAP("1g", 1024), HEAP("4g", 4096),
	BATCH(1), BATCH(4), BATCH(16),
	BATCH(64, .targets = { UNDER(module, "daemon_calls_per_job", 1) }), BATCH(256),
	CLIENTS(1), CLIENTS(10), CLIENTS(100), CLIENTS(1000),
	LIVE(10), LIVE(100), LIVE(1000, MEMORY_TARGETS), LIVE(10000, MEMORY_TARGETS),
	{ 0 }
};
/* clang-format on */
