// SPDX-License-Identifier: MIT
/* zygote top: each frame is what happened between two samples of the metrics. */
#include <sys/param.h>

#include "cli/figures.h"
#include "cli/screen.h"
#include "cli/table.h"
#include "lib/client/error.h"
#include "lib/text.h"

/* Of the screen that are no template's: three and a gap above the titles, two below the rows. */
#define OTHER_LINES 7

/* The same part of two samples. Without @before, there are no rates. */
struct change {
	json_object *before;
	json_object *after;
	uint64_t elapsed_ns;
};

static struct change part_of(struct change change, const char *key)
{
	return (struct change){ member_of(change.before, key), member_of(change.after, key),
				change.elapsed_ns };
}

static uint64_t amount_of(json_object *value)
{
	return total_of(value) + json_object_get_uint64(value);
}

/* A template that was stopped and started again counts from 0. */
static uint64_t growth_of(struct change change)
{
	uint64_t before = amount_of(change.before), after = amount_of(change.after);

	return after < before ? after : after - before;
}

static double rate_of(struct change change)
{
	return (double)growth_of(change) * NSEC_PER_SEC / (double)change.elapsed_ns;
}

static const char *format_rate(char text[32], struct change change)
{
	if (!change.elapsed_ns)
		return "-";
	snprintf(text, 32, "%.1f", rate_of(change));
	return text;
}

static void add_rate(json_object *row, struct change template, const char *key)
{
	add_text(row, key, format_rate((char[32]){ 0 }, part_of(template, key)));
}

static void add_hit_share(json_object *row, struct change template)
{
	uint64_t hits = growth_of(part_of(template, "pool_hits"));
	uint64_t claims = hits + growth_of(part_of(template, "pool_misses"));

	if (claims)
		add_number(row, "hits", 100 * hits / claims);
}

static uint64_t growth_of_bucket(struct change buckets, size_t index)
{
	return growth_of((struct change){ element_of(buckets.before, index),
					  element_of(buckets.after, index), 0 });
}

/* The bound that @percent of the spawns kept within. */
static void add_percentile(json_object *row, const char *key, struct change template,
			   json_object *bounds, unsigned int percent)
{
	struct change buckets = part_of(part_of(template, "to_start"), "buckets");
	size_t count = length_of(buckets.after), at = 0;
	uint64_t total = 0, within = 0;

	for (size_t i = 0; i < count; i++)
		total += growth_of_bucket(buckets, i);
	if (!total)
		return;
	while (100 * (within += growth_of_bucket(buckets, at)) < percent * total)
		at++;
	if (element_of(bounds, at))
		add_number(row, key, json_object_get_uint64(element_of(bounds, at)));
}

static void add_row(json_object *rows, struct change template, json_object *bounds)
{
	static const char *const copied[] = { "name", "state", "embryos", "running" };
	json_object *row = add_element(rows, json_object_new_object());
	json_object *memory = member_of(template.after, "resident_bytes");

	for (size_t i = 0; i < ARRAY_SIZE(copied); i++)
		add_member(row, copied[i], json_object_get(member_of(template.after, copied[i])));
	add_number(row, "total", number_in(template.after, "spawns"));
	add_number(row, "recent", growth_of(part_of(template, "spawns")));
	add_rate(row, template, "spawns");
	add_rate(row, template, "cold_starts");
	add_rate(row, template, "failures");
	add_hit_share(row, template);
	add_percentile(row, "p50", template, bounds, 50);
	add_percentile(row, "p99", template, bounds, 99);
	if (memory)
		add_number(row, "mib", (json_object_get_uint64(memory) + (1 << 19)) >> 20);
}

static int busiest_first(const void *a, const void *b)
{
	json_object *one = *(json_object *const *)a, *other = *(json_object *const *)b;

	if (number_in(one, "recent") != number_in(other, "recent"))
		return number_in(one, "recent") > number_in(other, "recent") ? -1 : 1;
	return strcmp(text_in(one, "name"), text_in(other, "name"));
}

static void print_templates(struct change metrics, size_t room)
{
	static const struct column columns[] = {
		{ .title = "TEMPLATE", .key = "name" },
		{ .title = "STATE", .key = "state" },
		{ .title = "JOBS", .key = "running" },
		{ .title = "SPAWNS", .key = "total" },
		{ .title = "SPAWN/s", .key = "spawns" },
		{ .title = "COLD/s", .key = "cold_starts" },
		{ .title = "FAIL/s", .key = "failures" },
		{ .title = "HIT%", .key = "hits" },
		{ .title = "P50", .key = "p50", .is_duration = true },
		{ .title = "P99", .key = "p99", .is_duration = true },
		{ .title = "IDLE", .key = "embryos" },
		{ .title = "MiB", .key = "mib" },
		{ 0 },
	};
	CLEANUP(free_json) json_object *rows = json_object_new_array();
	struct change all = part_of(metrics, "templates"), one = all;
	size_t hidden;

	for (size_t i = 0; (one.after = element_of(all.after, i)); i++) {
		one.before = element_named(all.before, text_in(one.after, "name"));
		add_row(rows, one, member_of(metrics.after, "bounds_ns"));
	}
	if (rows)
		json_object_array_sort(rows, busiest_first);
	hidden = length_of(rows) - MIN(room, length_of(rows));
	if (hidden)
		json_object_array_del_idx(rows, room, hidden);
	print_table(columns, rows);
	if (hidden)
		printf("and %zu more\n", hidden);
}

static void print_summary(struct change metrics)
{
	struct change daemon = part_of(metrics, "daemon"), channel = part_of(metrics, "channel");
	char rates[3][32];

	printf("zygoted %s, engine %s, ", ESCAPED(text_in(metrics.after, "version")),
	       ESCAPED(text_in(metrics.after, "engine")));
	if (metrics.elapsed_ns)
		printf("the last %.3f s\n", (double)metrics.elapsed_ns / NSEC_PER_SEC);
	else
		puts("since its start");
	if (daemon.after) {
		printf("daemon: %.1f MiB",
		       (double)number_in(daemon.after, "resident_bytes") / (1 << 20));
		if (metrics.elapsed_ns)
			printf(", %.1f%% of a CPU, %s refusals/s",
			       100 * rate_of(part_of(daemon, "cpu_ns")) / NSEC_PER_SEC,
			       format_rate(rates[0], part_of(daemon, "refusals")));
		putchar('\n');
	}
	if (channel.after)
		printf("channel: %ju endpoints, %s calls/s, %s one-way/s, %s failed/s\n",
		       (uintmax_t)number_in(channel.after, "endpoints"),
		       format_rate(rates[0], part_of(channel, "received_calls")),
		       format_rate(rates[1], part_of(channel, "received_oneways")),
		       format_rate(rates[2], part_of(channel, "failed_sends")));
	putchar('\n');
}

static int draw(json_object *before, json_object *after)
{
	struct change metrics = { before, after, 0 };
	size_t lines = screen_clear();

	if (before)
		metrics.elapsed_ns = number_in(after, "now_ns") - number_in(before, "now_ns");
	if (before && !screen_is_open())
		putchar('\n');
	print_summary(metrics);
	print_templates(metrics, MAX(lines, OTHER_LINES + 1) - OTHER_LINES);
	if (fflush(stdout) == 0 && !ferror(stdout))
		return 0;
	return fail(-errno, "cannot write to standard output: %m");
}

/* @frames is 0 for no end. */
static int watch(struct zygote_client *client, uint64_t interval_ns, int64_t frames)
{
	CLEANUP(free_json) json_object *before = NULL;
	CLEANUP(free_json) json_object *after = NULL;
	enum screen_event event = SCREEN_DUE;
	uint64_t due_ns = 0;
	int ret = 0;

	while (event != SCREEN_QUIT) {
		if (event == SCREEN_DUE) {
			json_object_put(before);
			before = after;
			after = NULL;
			ret = ask_for_json(client, WIRE_METRICS, &after);
			due_ns = now_ns() + interval_ns;
		}
		ret = ret ?: draw(before, after);
		if (ret < 0 || (event == SCREEN_DUE && frames && !--frames))
			break;
		event = screen_wait(due_ns);
	}
	return ret;
}

static int top_main(const struct invocation *invocation)
{
	CLEANUP(free_client) struct zygote_client *client = NULL;
	const char *count = option_value(invocation, "count");
	uint64_t interval_ns = NSEC_PER_SEC;
	int64_t frames = 0;
	int ret;

	if (duration_option(invocation, "interval", &interval_ns))
		return EXIT_FAILED;
	if (count && parse_int(count, 10, 1, INT64_MAX, &frames) < 0)
		return usage_error(invocation->command, "--count takes a number above 0, not '%s'",
				   ESCAPED(count));
	if (zygote_connect(NULL, 0, &client) < 0)
		return report_failure();
	/* The last of a few frames is meant to stay. */
	if (!count)
		screen_open();
	ret = watch(client, interval_ns, frames);
	screen_close();
	return ret < 0 ? report_failure() : 0;
}

static const struct cli_option top_options[] = {
	{ "interval", "TIME", "between frames (1s)", 'd' },
	{ "count", "N", "print N frames, one below the other, and end", 'n' },
	{ 0 },
};

const struct cli_command top_command = {
	.name = "top",
	.usage = "[-d TIME] [-n N]",
	.summary = "watch the daemon's figures, with rates",
	.details = "Show what each template has done since the last frame, the busiest first.\n"
		   "HIT% is the share of spawns that found an embryo waiting. P50 and P99 are\n"
		   "times that half and 99% of them started within. On a terminal, q ends it.",
	.example = "zygote top -d 5s -n 12 > minute.txt",
	.options = top_options,
	.main = top_main,
};
