// SPDX-License-Identifier: MIT
#include <inttypes.h>
#include <json-c/json.h>

#include "bench/bench.h"
#include "lib/text.h"

static const char *const outcome_names[] = {
	[OUTCOME_SKIPPED] = "skipped",
	[OUTCOME_FAILED] = "failed",
};

/* NULL unless it has figures. */
static const struct result *measured(const struct results *results, const struct variant *variant)
{
	for (const struct result *result = results->of; result < results->of + results->count;
	     result++)
		if (result->variant == variant && result->outcome == OUTCOME_MEASURED)
			return result;
	return NULL;
}

static double ratio_of(const struct result *result, const struct result *to)
{
	return (double)result->p50_ns / (double)to->p50_ns;
}

static void print_row(const struct result *result, const struct result *first)
{
	printf("  %-10s", result->variant->name);
	if (result->outcome != OUTCOME_MEASURED) {
		printf(" %s: %s\n", outcome_names[result->outcome], ESCAPED(result->reason));
		return;
	}
	printf(" %11" PRIu64 " %11" PRIu64 " %11" PRIu64 " %11" PRIu64, result->p50_ns,
	       result->p99_ns, result->per_second, result->cpu_ns);
	if (first)
		printf(" %7.2f\n", ratio_of(result, first));
	else
		printf(" %7s\n", "-");
}

static void print_target(const struct results *results, const struct target *target)
{
	const struct result *ours = measured(results, target->variant);
	const struct result *peer = measured(results, target->peer);
	double ratio;
	bool met;

	printf("  target: %s %s %.2f of %s: ", target->variant->name,
	       target->below ? "below" : "at most", target->ratio, target->peer->name);
	if (!ours || !peer) {
		puts("not measured");
		return;
	}
	ratio = ratio_of(ours, peer);
	met = target->below ? ratio < target->ratio : ratio <= target->ratio;
	printf("%.3f, %s\n", ratio, met ? "met" : "missed");
}

void print_table(const struct results *results)
{
	const struct scenario *scenario = results->scenario;

	printf("%s: %s (rounds: %u)\n", scenario->name, scenario->summary, results->rounds);
	printf("  %-10s %11s %11s %11s %11s %7s\n", "variant", "p50 ns", "p99 ns", "per second",
	       "CPU ns", "ratio");
	for (size_t i = 0; i < results->count; i++)
		print_row(&results->of[i], measured(results, scenario->variants[0]));
	for (const struct target *target = scenario->targets; target->variant; target++)
		print_target(results, target);
	putchar('\n');
}

static bool add(struct json_object *line, const char *key, struct json_object *value)
{
	if (value && json_object_object_add(line, key, value) == 0)
		return true;
	json_object_put(value);
	return false;
}

static bool fill_line(struct json_object *line, const char *scenario, const struct result *result)
{
	if (!add(line, "scenario", json_object_new_string(scenario)) ||
	    !add(line, "variant", json_object_new_string(result->variant->name)))
		return false;
	if (result->outcome != OUTCOME_MEASURED)
		return add(line, outcome_names[result->outcome],
			   json_object_new_string(ESCAPED(result->reason)));
	return add(line, "p50_ns", json_object_new_uint64(result->p50_ns)) &&
	       add(line, "p99_ns", json_object_new_uint64(result->p99_ns)) &&
	       add(line, "per_second", json_object_new_uint64(result->per_second)) &&
	       add(line, "cpu_ns", json_object_new_uint64(result->cpu_ns));
}

int print_json(const struct results *results)
{
	for (size_t i = 0; i < results->count; i++) {
		struct json_object *line = json_object_new_object();
		const char *text = NULL;

		if (line && fill_line(line, results->scenario->name, &results->of[i]))
			text = json_object_to_json_string_ext(line, JSON_C_TO_STRING_NOSLASHESCAPE);
		if (text)
			puts(text);
		json_object_put(line);
		if (!text)
			return fail_memory();
	}
	return 0;
}
