// SPDX-License-Identifier: MIT
/* Runs a scenario's variants in turns, and reduces their times to figures. */
#include <sys/mman.h>
#include <sys/param.h>
#include <sys/socket.h>

#include "bench/bench.h"
#include "bench/process.h"

#define TURNS 20

/* Shared with the variant's process, which adds to it during a turn. */
struct tally {
	uint64_t wall_ns, cpu_ns;
	size_t count;
	uint64_t times[];
};

struct runner {
	const struct scenario *scenario;
	struct result *result;
	struct process process;
	struct tally *tally;
	size_t tally_size;
};

static int total_cpu(const struct variant_ops *ops, void *state, uint64_t *ns)
{
	struct timespec own;
	int ret = ops->others_cpu(state, ns);

	if (ret < 0)
		return ret;
	clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &own);
	*ns += own.tv_sec * NSEC_PER_SEC + own.tv_nsec;
	return 0;
}

static int take_turn(const struct variant_ops *ops, void *state, struct tally *tally,
		     unsigned int rounds)
{
	uint64_t began, cpu_before, cpu_after;
	int ret = total_cpu(ops, state, &cpu_before);

	if (ret < 0)
		return ret;
	began = now_ns();
	while (rounds--) {
		ret = ops->round(state, &tally->times[tally->count++]);
		if (ret < 0)
			return ret;
	}
	tally->wall_ns += now_ns() - began;
	ret = total_cpu(ops, state, &cpu_after);
	if (ret < 0)
		return ret;
	tally->cpu_ns += cpu_after - cpu_before;
	return 0;
}

/* In the variant's process. Each message on @link is the length of a turn. */
static int run_variant(void *data, int link)
{
	const struct runner *runner = data;
	const struct variant *variant = runner->result->variant;
	unsigned int rounds;
	void *state;
	int ret;

	/* No round is to pay for a fault on its own record. */
	memset(runner->tally, 0, runner->tally_size);
	ret = variant->ops->start(runner->scenario->work, variant->means, &state);
	if (ret < 0)
		return ret;
	while (ret == 0) {
		ret = process_report(link, 0);
		if (ret < 0 || read(link, &rounds, sizeof(rounds)) != sizeof(rounds))
			break;
		ret = take_turn(variant->ops, state, runner->tally, rounds);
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

static int launch(struct runner *runner, unsigned int rounds)
{
	size_t size = sizeof(struct tally) + rounds * sizeof(uint64_t);
	void *tally = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	if (tally == MAP_FAILED)
		return fail_memory();
	runner->tally = tally;
	runner->tally_size = size;
	return process_start(&runner->process, run_variant, runner);
}

static void give_turn(struct runner *runner, unsigned int rounds)
{
	if (!runner->process.pid)
		return;
	/* If the process is gone, waiting for its report says so. */
	send(runner->process.link, &rounds, sizeof(rounds), MSG_NOSIGNAL);
	if (process_await(&runner->process) < 0)
		drop_out(runner, OUTCOME_FAILED);
}

static void warm_up(struct runner *runner, unsigned int rounds)
{
	int ret = launch(runner, rounds);

	if (ret < 0)
		return drop_out(runner, ret == SKIP ? OUTCOME_SKIPPED : OUTCOME_FAILED);
	give_turn(runner, howmany(rounds, 10));
	*runner->tally = (struct tally){ 0 };
}

static int compare_times(const void *a, const void *b)
{
	uint64_t first = *(const uint64_t *)a, second = *(const uint64_t *)b;

	return (first > second) - (first < second);
}

/* By nearest rank, so that it is a time that some round took. */
static uint64_t percentile(const struct tally *sorted, unsigned int percent)
{
	return sorted->times[howmany(sorted->count * percent, 100) - 1];
}

static void summarize(struct tally *tally, struct result *result)
{
	qsort(tally->times, tally->count, sizeof(tally->times[0]), compare_times);
	result->p50_ns = percentile(tally, 50);
	result->p99_ns = percentile(tally, 99);
	result->per_second = tally->count * NSEC_PER_SEC / MAX(tally->wall_ns, 1);
	result->cpu_ns = tally->cpu_ns / tally->count;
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

void measure(const struct scenario *scenario, unsigned int rounds, struct results *results)
{
	unsigned int turn_length = howmany(rounds, TURNS);
	struct runner runners[MAX_VARIANTS];
	size_t count;

	*results = (struct results){ .scenario = scenario, .rounds = rounds };
	for (count = 0; scenario->variants[count]; count++) {
		results->of[count].variant = scenario->variants[count];
		runners[count] =
			(struct runner){ .scenario = scenario, .result = &results->of[count] };
		warm_up(&runners[count], rounds);
	}
	results->count = count;

	for (unsigned int done = 0; done < rounds; done += turn_length)
		for (size_t i = 0; i < count; i++)
			give_turn(&runners[i], MIN(turn_length, rounds - done));
	for (size_t i = 0; i < count; i++)
		finish(&runners[i]);
}
