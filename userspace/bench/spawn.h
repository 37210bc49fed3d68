/* SPDX-License-Identifier: MIT */
/*
 * The spawn scenarios: clients ask a spawner for the job of helpers/job.h, and a round is one job.
 * Each client has one batch under way at most. One thread plays them all.
 */
#ifndef ZYGOTE_BENCH_SPAWN_H
#define ZYGOTE_BENCH_SPAWN_H

#include "bench/bench.h"
#include "bench/helpers/job.h"
#include "bench/machine.h"
#include "bench/process.h"

#define MAX_JOB_ARGS 3
/* Three jobs teach the prefault, and by then four more embryos are made without it. */
#define LEARNING_ROUNDS 10

enum timing {
	TO_ENTRY, /* one batch at a time, with pauses */
	TO_EXIT,  /* likewise */
	SUSTAINED /* every client asks again as soon as it can; times are to the exit */
};

struct spawn_work {
	enum timing timing;
	unsigned int heap_mib, written_pages;
	unsigned int batch;   /* 0 for 1 */
	unsigned int clients; /* 0 for 1, or if SUSTAINED for two to each CPU */
	unsigned int live;    /* children that stay all the while */
	bool small_pages, sandboxed, python;
	bool counts_calls, marks_hops;
};

/* One job at a time, again and again. */
struct ticket {
	uint64_t serial;
	char serial_text[24];
	const char *args[MAX_JOB_ARGS + 1];
	unsigned int client;
	uint64_t began_ns, ended_ns;
	pid_t pid;
	int status; /* as from waitpid() */
	struct job_report report;
	struct ticket *next_ended;
};

struct workshop {
	const struct spawn_work *work;
	const struct spawner *spawner;
	unsigned int nr_clients, batch, nr_tickets;
	struct ticket *tickets; /* those of a client are together */
	struct ticket *ended;
	int output; /* for every job */
};

/*
 * A process has one workshop, so a spawner keeps its state in its own file. It runs in the helpers'
 * directory, and its environment is the jobs'.
 */
struct spawner {
	const char *flavour;
	int (*start)(struct workshop *shop);
	/* Ask for a client's batch, which begins at @tickets. */
	int (*submit)(struct workshop *shop, struct ticket *tickets);
	/* Wait for news, and call ticket_end() for each job that has ended. */
	int (*collect)(struct workshop *shop);
	uint64_t (*cpu)(struct workshop *shop);
	/* Also after a failed start. */
	void (*stop)(void);

	/* The rest is optional. Wait until it has no more to do for past jobs or for the next. */
	int (*settle)(struct turn *turn);
	int (*inspect)(struct workshop *shop, struct findings *findings);
};

extern const struct spawner module_spawner, plain_spawner, classic_spawner, classic_huge_spawner,
	exec_spawner, bwrap_spawner, forkserver_spawner;
extern const struct variant_ops spawn_ops, floor_ops;

void ticket_end(struct workshop *shop, struct ticket *ticket, int status);
/* Run @count jobs outside any turn. */
int workshop_run(struct workshop *shop, unsigned int count);

/* The pause after a round. @settle may be NULL. */
int rest(struct turn *turn, int (*settle)(struct turn *turn));
void sleep_ms(unsigned int ms);

/* bubblewrap's command up to the job's arguments, and the file that it reads its filter from. */
int bwrap_prepare(const char *const **argv, int *filter);

#endif
