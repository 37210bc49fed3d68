// SPDX-License-Identifier: MIT
#include <inttypes.h>
#include <json-c/json.h>

#include "bench/bench.h"
#include "lib/text.h"

#define for_each_result(result, results)                  \
	for (const struct result *result = (results)->of; \
	     result < (results)->of + (results)->count; result++)
#define for_each_figure(figure, findings)                       \
	for (const struct figure *figure = (findings)->figures; \
	     figure < (findings)->figures + (findings)->count; figure++)

static const char *const outcome_names[] = {
	[OUTCOME_SKIPPED] = "skipped",
	[OUTCOME_FAILED] = "failed",
};

/* The first with @outcome, of @variant or with NULL of any. */
static const struct result *find(const struct results *results, const struct variant *variant,
				 enum outcome outcome)
{
	for_each_result(result, results)
		if ((!variant || result->variant == variant) && result->outcome == outcome)
			return result;
	return NULL;
}

static double ratio_of(const struct result *result, const struct result *to)
{
	return (double)result->p50_ns / (double)to->p50_ns;
}

static int decimals_of(double value)
{
	return value < 100 && value != (double)(int)value ? 2 : 0;
}

static void print_row(const struct result *result, const struct result *first)
{
	printf("  %-12s", result->variant->name);
	if (result->outcome != OUTCOME_MEASURED)
		printf(" %s: %s\n", outcome_names[result->outcome], ESCAPED(result->reason));
	else
		printf(" %11" PRIu64 " %11" PRIu64 " %11.*f %11" PRIu64 " %10" PRIu64
		       " %8.2f %7" PRIu64 "\n",
		       result->p50_ns, result->p99_ns, decimals_of(result->per_second),
		       result->per_second, result->cpu_ns, result->kernel_cpu_ns,
		       ratio_of(result, first), result->rounds);
}

static void print_findings(const char *name, const struct findings *findings)
{
	double previous = 0;

	for_each_figure(figure, findings) {
		printf("  %-12s %-23s %11.*f", name, figure->key, decimals_of(figure->value),
		       figure->value);
		if (figure->is_mark) {
			printf(" %+11.0f", figure->value - previous);
			previous = figure->value;
		}
		putchar('\n');
	}
	if (*findings->note)
		printf("  %-12s %s\n", name, ESCAPED(findings->note));
}

static void print_aim(const struct target *target)
{
	switch (target->aim) {
	case AIM_AT_MOST:
		printf("at most %.2f of %s", target->value, target->peer->name);
		break;
	case AIM_BELOW:
		printf("below %.2f of %s", target->value, target->peer->name);
		break;
	case AIM_SOONER:
		printf("%g times as fast as %s", target->value, target->peer->name);
		break;
	case AIM_MORE_OFTEN:
		printf("%g times the rate of %s", target->value, target->peer->name);
		break;
	case AIM_FIGURE_UNDER:
		printf("%s under %g", target->figure, target->value);
		break;
	}
}

/* Whether there is a @value to hold against @target. */
static bool evaluate(const struct target *target, const struct result *ours,
		     const struct result *peer, double *value)
{
	if (target->aim == AIM_FIGURE_UNDER) {
		for_each_figure(figure, &ours->findings) {
			*value = figure->value;
			if (streq(figure->key, target->figure))
				return true;
		}
		return false;
	}
	if (!peer)
		return false;
	if (target->aim == AIM_MORE_OFTEN)
		*value = ours->per_second / peer->per_second;
	else
		*value = target->aim == AIM_SOONER ? ratio_of(peer, ours) : ratio_of(ours, peer);
	return true;
}

static bool is_met(const struct target *target, double value)
{
	if (target->aim == AIM_SOONER || target->aim == AIM_MORE_OFTEN)
		return value >= target->value;
	return target->aim == AIM_AT_MOST ? value <= target->value : value < target->value;
}

static void print_target(const struct results *results, const struct target *target)
{
	bool stands_in = target->stand_in && find(results, target->variant, OUTCOME_SKIPPED);
	const struct variant *variant = stands_in ? target->stand_in : target->variant;
	const struct result *ours = find(results, variant, OUTCOME_MEASURED);
	double value;

	printf("  target: %s ", variant->name);
	print_aim(target);
	if (ours && evaluate(target, ours, find(results, target->peer, OUTCOME_MEASURED), &value))
		printf(": %.*f, %s\n", target->peer ? 3 : decimals_of(value), value,
		       is_met(target, value) ? "met" : "missed");
	else
		puts(": not measured");
}

void print_table(const struct results *results)
{
	const struct scenario *scenario = results->scenario;

	printf("%s: %s\n", scenario->name, scenario->summary);
	printf("  %-12s %11s %11s %11s %11s %10s %8s %7s\n", "variant", "p50 ns", "p99 ns",
	       "per second", "CPU ns", "kthreads", "ratio", "rounds");
	for_each_result(result, results)
		print_row(result, find(results, NULL, OUTCOME_MEASURED));
	for_each_result(result, results)
		print_findings(result->variant->name, &result->findings);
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

static bool add_text(struct json_object *line, const char *key, const char *text)
{
	return add(line, key, json_object_new_string(ESCAPED(text)));
}

static bool add_number(struct json_object *line, const char *key, double value)
{
	char text[32];

	snprintf(text, sizeof(text), "%.*f", decimals_of(value), value);
	return add(line, key, json_object_new_double_s(value, text));
}

static bool fill_line(struct json_object *line, const char *scenario, const struct result *result)
{
	if (!add_text(line, "scenario", scenario) ||
	    !add_text(line, "variant", result->variant->name))
		return false;
	if (result->outcome != OUTCOME_MEASURED)
		return add_text(line, outcome_names[result->outcome], result->reason);
	if (!add(line, "p50_ns", json_object_new_uint64(result->p50_ns)) ||
	    !add(line, "p99_ns", json_object_new_uint64(result->p99_ns)) ||
	    !add_number(line, "per_second", result->per_second) ||
	    !add(line, "cpu_ns", json_object_new_uint64(result->cpu_ns)) ||
	    !add(line, "kernel_cpu_ns", json_object_new_uint64(result->kernel_cpu_ns)) ||
	    !add(line, "rounds", json_object_new_uint64(result->rounds)))
		return false;
	for_each_figure(figure, &result->findings)
		if (!add_number(line, figure->key, figure->value))
			return false;
	return !*result->findings.note || add_text(line, "note", result->findings.note);
}

int print_json(const struct results *results, FILE *out)
{
	for_each_result(result, results) {
		struct json_object *line = json_object_new_object();
		const char *text = NULL;

		if (line && fill_line(line, results->scenario->name, result))
			text = json_object_to_json_string_ext(line, JSON_C_TO_STRING_NOSLASHESCAPE);
		if (text)
			fprintf(out, "%s\n", text);
		json_object_put(line);
		if (!text)
			return fail_memory();
	}
	return 0;
}
