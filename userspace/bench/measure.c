// SPDX-License-Identifier: MIT
/* Runs a scenario's variants in turns, and reduces their times to figures. */
#include <stdarg.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <sys/socket.h>

#include "bench/bench.h"
#include "bench/machine.h"
#include "bench/process.h"

/* However slow a variant is. */
#define MIN_ROUNDS 3
#define NO_LIMIT (UINT64_MAX / 2)

/* Shared with the variant's process, which adds to it during a turn. */
struct tally {
	uint64_t spent_ns, wall_ns, cpu_ns; /* only the first includes the pauses */
	uint64_t kernel_ns;		    /* part of @cpu_ns */
	struct findings findings;
	size_t count;
	uint64_t times[];
};

/* A turn; or, with no rounds, the call to inspect(). */
struct order {
	unsigned int least, most;
	uint64_t time_ns;
};

struct runner {
	const struct scenario *scenario;
	struct result *result;
	struct process process;
	struct tally *tally;
	size_t tally_size;
};

struct figure *findings_add(struct findings *findings, const char *key, double value)
{
	if (findings->count == MAX_FIGURES)
		abort();
	findings->figures[findings->count] = (struct figure){ .key = key, .value = value };
	return &findings->figures[findings->count++];
}

void findings_note(struct findings *findings, const char *format, ...)
{
	size_t used = strlen(findings->note);
	char text[MAX_REASON];
	va_list args;

	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	snprintf(findings->note + used, sizeof(findings->note) - used, "%s%s", used ? "; " : "",
		 text);
}

static uint64_t excess(uint64_t value, uint64_t over)
{
	return value > over ? value - over : 0;
}

static int take_turn(const struct variant_ops *ops, void *state, struct tally *tally,
		     const struct order *order)
{
	struct turn turn = { .least = order->least, .most = order->most };
	struct cpu_time before = { 0 }, after = { 0 };
	int ret = ops->others_cpu(state, &before);
	uint64_t began, spent;

	before.processes_ns += own_cpu();
	began = now_ns();
	turn.deadline_ns = began + order->time_ns;
	turn.times = tally->times + tally->count;
	ret = ret ?: ops->take_turn(state, &turn);
	spent = now_ns() - began;
	/* Reading the others' clocks is no part of the work. */
	before.processes_ns -= own_cpu();
	ret = ret ?: ops->others_cpu(state, &after);

	tally->count += turn.ended;
	tally->kernel_ns += excess(after.kernel_ns, before.kernel_ns);
	tally->spent_ns += spent;
	tally->wall_ns += spent - turn.rest_ns;
	tally->cpu_ns += excess(after.processes_ns - before.processes_ns, turn.rest_cpu_ns) +
			 excess(after.kernel_ns, before.kernel_ns);
	return ret;
}

/* In the variant's process. */
static int run_variant(void *data, int link)
{
	const struct runner *runner = data;
	const struct variant *variant = runner->result->variant;
	struct order order;
	void *state;
	int ret;

	/* No round is to pay for a fault on its own record. */
	memset(runner->tally, 0, runner->tally_size);
	ret = variant->ops->start(runner->scenario->work, variant->means, &state);
	if (ret < 0)
		return ret;
	while (ret == 0) {
		ret = process_report(link, 0);
		if (ret < 0 || read(link, &order, sizeof(order)) != sizeof(order))
			break;
		if (order.most)
			ret = take_turn(variant->ops, state, runner->tally, &order);
		else if (variant->ops->inspect)
			ret = variant->ops->inspect(state, &runner->tally->findings);
	}
	variant->ops->stop(state);
	return ret;
}

static void drop_out(struct runner *runner, enum outcome outcome)
{
	runner->result->outcome = outcome;
	snprintf(runner->result->reason, MAX_REASON, "%s", zygote_error());
	process_finish(&runner->process);
}

static int launch(struct runner *runner, const struct effort *effort, unsigned int rounds)
{
	size_t size = sizeof(struct tally) + rounds * sizeof(uint64_t);
	void *tally;

	for (size_t i = 0; i < MAX_VARIANTS && effort->left_out[i]; i++)
		if (streq(effort->left_out[i], runner->result->variant->name))
			return skip("left out by --skip");
	tally = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	if (tally == MAP_FAILED)
		return fail_memory();
	runner->tally = tally;
	runner->tally_size = size;
	return process_start(&runner->process, run_variant, runner);
}

static void give(struct runner *runner, const struct order *order)
{
	if (!runner->process.pid)
		return;
	/* If the process is gone, waiting for its report says so. */
	send(runner->process.link, order, sizeof(*order), MSG_NOSIGNAL);
	if (process_await(&runner->process) < 0)
		drop_out(runner, OUTCOME_FAILED);
}

static unsigned int whole(const struct scenario *scenario, uint64_t rounds)
{
	return ALIGN_UP(rounds, scenario->together ?: 1);
}

static unsigned int rounds_of(const struct scenario *scenario, const struct effort *effort)
{
	return whole(scenario, effort->rounds ?: scenario->rounds);
}

static void warm_up(struct runner *runner, const struct effort *effort)
{
	unsigned int rounds = rounds_of(runner->scenario, effort);
	struct order order = {
		.least = whole(runner->scenario, runner->result->variant->warm_up),
		.most = whole(runner->scenario, howmany(rounds, 10)),
		.time_ns = effort->rounds ? NO_LIMIT : effort->time_ns / 10,
	};
	int ret = launch(runner, effort, MAX(rounds, order.least));

	if (ret < 0)
		return drop_out(runner, ret == SKIP ? OUTCOME_SKIPPED : OUTCOME_FAILED);
	give(runner, &order);
	*runner->tally = (struct tally){ 0 };
}

/* By the end of its @nth turn a variant may have had that share of its rounds and of its time. */
static void give_turn(struct runner *runner, const struct effort *effort, uint64_t nth)
{
	const struct scenario *scenario = runner->scenario;
	uint64_t most = whole(scenario, rounds_of(scenario, effort) * nth / scenario->turns);
	uint64_t least =
		effort->rounds ? most : whole(scenario, MIN_ROUNDS * nth / scenario->turns);
	struct order order;

	if (!runner->process.pid)
		return;
	order = (struct order){
		.least = excess(least, runner->tally->count),
		.most = excess(most, runner->tally->count),
		.time_ns = excess(effort->time_ns * nth / scenario->turns, runner->tally->spent_ns),
	};
	if (order.most && order.time_ns && !order.least)
		order.least = whole(scenario, 1);
	if (order.least)
		give(runner, &order);
}

static int compare_times(const void *a, const void *b)
{
	uint64_t first = *(const uint64_t *)a, second = *(const uint64_t *)b;

	return (first > second) - (first < second);
}

uint64_t percentile(uint64_t *times, size_t count, unsigned int percent)
{
	qsort(times, count, sizeof(*times), compare_times);
	return times[howmany(count * percent, 100) - 1];
}

static void summarize(struct tally *tally, struct result *result)
{
	result->p50_ns = percentile(tally->times, tally->count, 50);
	result->p99_ns = percentile(tally->times, tally->count, 99);
	result->per_second = (double)tally->count * NSEC_PER_SEC / (double)MAX(tally->wall_ns, 1);
	result->cpu_ns = tally->cpu_ns / tally->count;
	result->rounds = tally->count;
	result->kernel_cpu_ns = tally->kernel_ns / tally->count;
	result->findings = tally->findings;
}

static void finish(struct runner *runner)
{
	process_finish(&runner->process);
	if (!runner->tally)
		return;
	if (runner->result->outcome == OUTCOME_MEASURED)
		summarize(runner->tally, runner->result);
	munmap(runner->tally, runner->tally_size);
}

void measure(const struct scenario *scenario, const struct effort *effort, struct results *results)
{
	struct runner runners[MAX_VARIANTS];
	size_t count;

	*results = (struct results){ .scenario = scenario };
	for (count = 0; scenario->variants[count]; count++) {
		results->of[count].variant = scenario->variants[count];
		runners[count] =
			(struct runner){ .scenario = scenario, .result = &results->of[count] };
		warm_up(&runners[count], effort);
	}
	results->count = count;

	for (unsigned int turn = 1; turn <= scenario->turns; turn++)
		for (size_t i = 0; i < count; i++)
			give_turn(&runners[i], effort, turn);
	for (size_t i = 0; i < count; i++)
		give(&runners[i], &(struct order){ 0 });
	for (size_t i = 0; i < count; i++)
		finish(&runners[i]);
}
