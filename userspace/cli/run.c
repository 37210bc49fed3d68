// SPDX-License-Identifier: MIT
/* zygote run: a job in the caller's place. */
#include <sys/wait.h>

#include "cli/relay.h"
#include "lib/client/command.h"
#include "lib/client/connection.h"
#include "lib/text.h"

/*
 * A job runs a moment before this process hears of it. So a signal that comes while the job seems
 * to be waiting is held for this long, before it acts on this process.
 */
#define HOLD_NS (250 * NSEC_PER_MSEC)

/* What the loop polls. Each has its descriptor set in wait_for_events(), and is served there. */
enum source {
	SOURCE_DAEMON,
	SOURCE_SIGNALS,
	SOURCE_LEADER,
	SOURCE_TERMINAL,
	NR_SOURCES = SOURCE_TERMINAL + NR_TERMINAL_SOURCES
};

struct run {
	struct zygote_command *command;
	int passed[MAX_COMMAND_FDS]; /* until the job has started */
	size_t nr_passed;
	struct relay relay;
	uint64_t held_until; /* 0 if no signal is held */
};

/* Readers and writers at the other ends must see the job close them. Messages need stderr. */
static void let_go_of_descriptors(struct run *run)
{
	while (run->nr_passed)
		if (run->passed[--run->nr_passed] != STDERR_FILENO)
			close(run->passed[run->nr_passed]);
	terminal_started(&run->relay.terminal);
}

static void job_runs(struct run *run)
{
	let_go_of_descriptors(run);
	run->held_until = 0;
	relay_follow_stop(&run->relay);
}

static void job_waits(struct run *run)
{
	if (!run->held_until || now_ns() < run->held_until)
		return;
	run->held_until = 0;
	relay_release(&run->relay);
}

static void take_signals(struct run *run)
{
	if (zygote_job_state(run->relay.job) == ZYGOTE_JOB_PENDING)
		run->held_until = now_ns() + HOLD_NS;
	else
		relay_forward(&run->relay);
}

static int sooner(int one, int other)
{
	return one < 0 || (other >= 0 && other < one) ? other : one;
}

static void wait_for_events(struct run *run)
{
	struct terminal *terminal = &run->relay.terminal;
	struct pollfd fds[NR_SOURCES] = {
		[SOURCE_SIGNALS] = { run->held_until ? -1 : run->relay.fd, POLLIN, 0 },
		[SOURCE_LEADER] = { terminal->leader, POLLIN, 0 },
	};
	int timeout = client_pollfd(run->relay.client, &fds[SOURCE_DAEMON]);

	if (run->held_until && timeout < 0)
		timeout = HOLD_NS / NSEC_PER_MSEC;
	poll(fds, NR_SOURCES, sooner(timeout, terminal_pollfds(terminal, &fds[SOURCE_TERMINAL])));
	if (fds[SOURCE_DAEMON].revents || timeout >= 0)
		zygote_process(run->relay.client);
	/* First, since how a signal is passed on depends on whether there is one. */
	if (fds[SOURCE_LEADER].revents)
		relay_hear_leader(&run->relay);
	if (fds[SOURCE_SIGNALS].revents)
		take_signals(run);
	terminal_serve(terminal, &fds[SOURCE_TERMINAL]);
}

static bool has_ended(const struct zygote_job *job)
{
	enum zygote_job_state state = zygote_job_state(job);

	return state == ZYGOTE_JOB_EXITED || state == ZYGOTE_JOB_FAILED;
}

static void follow_job(struct run *run)
{
	zygote_process(run->relay.client);
	for (;;) {
		if (zygote_job_state(run->relay.job) == ZYGOTE_JOB_PENDING)
			job_waits(run);
		else if (!has_ended(run->relay.job))
			job_runs(run);
		if (has_ended(run->relay.job))
			return;
		wait_for_events(run);
	}
}

static void print_time(const struct zygote_job *job)
{
	const char *reason = zygote_job_cold_reason(job);

	say("%.3f ms wall, %.3f ms user, %.3f ms system, %.1f MiB memory, %s%s",
	    (double)zygote_job_wall_ns(job) / NSEC_PER_MSEC,
	    (double)zygote_job_user_ns(job) / NSEC_PER_MSEC,
	    (double)zygote_job_system_ns(job) / NSEC_PER_MSEC,
	    (double)zygote_job_max_rss_kb(job) / 1024, reason ? "cold: " : "warm",
	    reason ? ESCAPED(reason) : "");
}

static void print_limit(const struct zygote_job *job, const char *name)
{
	if (zygote_job_timed_out(job))
		return say("'%s' timed out", ESCAPED(name));
	say("'%s' was ended by %s, after %.3f s of CPU time and with %.1f MiB at its peak",
	    ESCAPED(name), zygote_job_limit(job),
	    (double)(zygote_job_user_ns(job) + zygote_job_system_ns(job)) / NSEC_PER_SEC,
	    (double)zygote_job_max_rss_kb(job) / 1024);
}

static int end_as_job(const struct invocation *invocation, struct relay *relay)
{
	struct zygote_job *job = relay->job;
	int status = zygote_job_status(job);
	bool failed = zygote_job_wait(job) < 0;
	bool lost =
		failed && zygote_job_pid(job) && zygote_job_failure(job) != ZYGOTE_FAILURE_REFUSED;
	bool killed = lost && relay_kill_job(relay);

	/* The user's terminal may take its time. */
	relay_end(relay);
	output_finish(&relay->terminal);
	if (lost) {
		say("%s; job %d %s", zygote_error(), zygote_job_pid(job),
		    killed ? "was ended" : "may still be running");
		return EXIT_FAILED;
	}
	if (failed)
		return report_failure();
	if (option_value(invocation, "time"))
		print_time(job);
	if (zygote_job_limit(job))
		print_limit(job, invocation->operands[0]);
	if (WIFSIGNALED(status) && !zygote_job_timed_out(job))
		relay_die(WTERMSIG(status));
	return exit_status_of(job);
}

/* The last of the two options holds. */
static enum terminal_choice choose_terminal(const struct invocation *invocation)
{
	enum terminal_choice choice = TERMINAL_IF_CONTROLLED;

	for (size_t i = 0; i < invocation->nr_given; i++) {
		const struct cli_option *own = invocation->given[i].own;

		if (own && streq(own->name, "tty"))
			choice = TERMINAL_ALWAYS;
		if (own && streq(own->name, "no-tty"))
			choice = TERMINAL_NEVER;
	}
	return choice;
}

static int prepare_command(const struct invocation *invocation, struct run *run)
{
	int ret = build_command(invocation, ZYGOTE_INHERIT_ALL, &run->command);

	if (!ret)
		ret = add_operands(invocation, run->command);
	if (ret < 0)
		return ret;
	run->nr_passed = command_count(run->command, PART_FDS, struct passed_fd);
	for (size_t i = 0; i < run->nr_passed; i++)
		run->passed[i] = command_array(run->command, PART_FDS, struct passed_fd)[i].fd;
	return 0;
}

/* Nothing is freed at the end: the caller is waiting, and the exit does it faster. */
static int run_main(const struct invocation *invocation)
{
	static struct run run;
	struct relay *relay = &run.relay;

	if (prepare_command(invocation, &run) < 0 || zygote_connect(NULL, 0, &relay->client) < 0 ||
	    terminal_open(&relay->terminal, choose_terminal(invocation), run.command) < 0 ||
	    relay_begin(relay, run.command) < 0 ||
	    zygote_submit(relay->client, run.command, ZYGOTE_JOB_PIDFD | ZYGOTE_JOB_STOPS,
			  &relay->job) < 0)
		return report_failure();
	relay->is_debugged = command_has_term(run.command, "wait-for-debugger");
	follow_job(&run);
	terminal_restore(&relay->terminal);
	return end_as_job(invocation, relay);
}

static const struct cli_option run_options[] = {
	{ "time", NULL, "print the job's times and memory, and how it started", 0 },
	{ "tty", NULL, "make the job's three streams a terminal, whatever these are", 0 },
	{ "no-tty", NULL, "pass a terminal as it is, without job control or /dev/tty", 0 },
	{ 0 },
};

const struct cli_command run_command = {
	.name = "run",
	.usage = "[OPTION...] TEMPLATE [ARG...]",
	.summary = "run a job as if the program itself had been run",
	.details = "Run a job with this process's descriptors, directory, environment and limits,\n"
		   "pass signals on to it, and end as it does. Everything after TEMPLATE is the\n"
		   "job's. Statuses of its own: 124 timed out, 125 failed, 126 refused, 127 no\n"
		   "such template or entry.",
	.example = "zygote run --timeout 10s fmt --style=LLVM main.c > formatted.c",
	.options = run_options,
	.takes_job_options = true,
	.options_end_at_operand = true,
	.needs = "TEMPLATE",
	.max_operands = SIZE_MAX,
	.main = run_main,
};
