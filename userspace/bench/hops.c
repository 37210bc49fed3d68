// SPDX-License-Identifier: MIT
#include "bench/hops.h"

#include "bench/trace.h"

#define NR_JOBS 31

enum source {
	WAKING,
	SWITCH,
	CLAIM,
	ENTRY,
	EXIT,
	NR_TRACEPOINTS,
	FIRST_OF_MODULE = CLAIM,
	CLOCK = NR_TRACEPOINTS
};

enum mark {
	QUEUED,
	DAEMON_WOKEN,
	DAEMON_RUNS,
	CLAIMED,
	EMBRYO_WOKEN,
	EMBRYO_RUNS,
	SPECIALIZED,
	ENTERED,
	DONE,
	EXITING,
	STATUS,
	NR_MARKS
};

static const struct {
	const char *event, *field;
} tracepoints[NR_TRACEPOINTS] = {
	[WAKING] = { "sched/sched_waking", "pid" }, [SWITCH] = { "sched/sched_switch", "next_pid" },
	[CLAIM] = { "zygote/zygote_claim", "pid" }, [ENTRY] = { "zygote/zygote_entry", "pid" },
	[EXIT] = { "zygote/zygote_exit", "pid" },
};

/* Each is the first such event after the request, of the daemon or of the job. */
static const struct {
	const char *key;
	enum source source;
	bool of_daemon;
} marks[NR_MARKS] = {
	[QUEUED] = { "queued_ns", CLOCK, false },
	[DAEMON_WOKEN] = { "daemon_woken_ns", WAKING, true },
	[DAEMON_RUNS] = { "daemon_runs_ns", SWITCH, true },
	[CLAIMED] = { "claimed_ns", CLAIM, false },
	[EMBRYO_WOKEN] = { "embryo_woken_ns", WAKING, false },
	[EMBRYO_RUNS] = { "embryo_runs_ns", SWITCH, false },
	[SPECIALIZED] = { "specialized_ns", ENTRY, false },
	[ENTERED] = { "entry_ns", CLOCK, false },
	[DONE] = { "job_done_ns", CLOCK, false },
	[EXITING] = { "exiting_ns", EXIT, false },
	[STATUS] = { "status_ns", CLOCK, false },
};

struct journey {
	const struct ticket *ticket;
	pid_t daemon;
	uint64_t at[NR_MARKS]; /* 0 if it was not seen */
};

static uint64_t queued_ns;

void hops_note_queued(void)
{
	queued_ns = now_ns();
}

static void take_event(int source, pid_t pid, uint64_t ns, void *data)
{
	struct journey *journey = data;
	const struct ticket *ticket = journey->ticket;

	if (ns < ticket->began_ns || ns > ticket->ended_ns)
		return;
	for (enum mark i = 0; i < NR_MARKS; i++)
		if ((int)marks[i].source == source &&
		    pid == (marks[i].of_daemon ? journey->daemon : ticket->pid) &&
		    (!journey->at[i] || ns < journey->at[i]))
			journey->at[i] = ns;
}

static void start_tracing(bool on_module, struct findings *findings)
{
	for (enum source i = 0; i < (on_module ? NR_TRACEPOINTS : FIRST_OF_MODULE); i++) {
		if (trace_record(tracepoints[i].event, tracepoints[i].field) < 0) {
			findings_note(findings, "no marks from tracepoints: %s", zygote_error());
			return trace_stop();
		}
	}
}

int hops_measure(struct workshop *shop, pid_t daemon, struct findings *findings)
{
	const struct ticket *ticket = shop->tickets;
	uint64_t times[NR_MARKS][NR_JOBS];
	size_t seen[NR_MARKS] = { 0 };
	int ret = 0;

	start_tracing(shop->spawner == &module_spawner, findings);
	for (int job = 0; job < NR_JOBS && (ret = workshop_run(shop, 1)) == 0; job++) {
		struct journey journey = { .ticket = ticket, .daemon = daemon };

		journey.at[QUEUED] = queued_ns;
		journey.at[ENTERED] = ticket->report.entry_ns;
		journey.at[DONE] = ticket->report.end_ns;
		journey.at[STATUS] = ticket->ended_ns;
		trace_drain(take_event, &journey);
		for (enum mark i = 0; i < NR_MARKS; i++)
			if (journey.at[i])
				times[i][seen[i]++] = journey.at[i] - ticket->began_ns;
	}
	trace_stop();
	for (enum mark i = 0; i < NR_MARKS; i++)
		if (seen[i] > NR_JOBS / 2)
			findings_add(findings, marks[i].key,
				     (double)percentile(times[i], seen[i], 50))
				->is_mark = true;
	return ret;
}
