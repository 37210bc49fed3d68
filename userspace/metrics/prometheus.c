// SPDX-License-Identifier: MIT
/* Names, labels and their values are an interface: add to them, and change none. */
#include "metrics/prometheus.h"

struct family {
	const char
		*name; /* after "zygote_"; the type follows from its end, and from @key's value */
	const char *part; /* of the answer: an object, or the array of templates */
	const char *key;
	const char *label; /* if @key has an object of numbers: what their keys are values of */
	const char *help;
};

#define TEMPLATES "templates"

static const struct family families[] = {
	{ "spawns_total", TEMPLATES, "spawns", NULL, "Jobs that were started, warm or cold." },
	{ "spawn_failures_total", TEMPLATES, "failures", "step",
	  "Requests for a job that failed, by the step." },
	{ "cold_starts_total", TEMPLATES, "cold_starts", "reason",
	  "Jobs that started cold, by the kind of reason." },
	{ "spawn_duration_seconds", TEMPLATES, "to_start", NULL,
	  "From a request's arrival until the daemon knew that its job had started." },
	{ "jobs_running", TEMPLATES, "running", NULL, "Jobs that have started and not ended." },
	{ "jobs_ended_total", TEMPLATES, "endings", "result", "Jobs that have ended, by how." },
	{ "job_duration_seconds", TEMPLATES, "to_end", NULL, "Wall time of jobs that have ended." },
	{ "job_cpu_seconds_total", TEMPLATES, "job_cpu_ns", NULL,
	  "User and system time of jobs that have ended." },
	{ "pool_hits_total", TEMPLATES, "pool_hits", NULL, "Claims that found an embryo waiting." },
	{ "pool_misses_total", TEMPLATES, "pool_misses", NULL, "Claims that waited for a fork." },
	{ "pool_embryos", TEMPLATES, "embryos", NULL, "Embryos that are waiting." },
	{ "pool_target_embryos", TEMPLATES, "pool", NULL, "Embryos that the pool is to keep." },
	{ "template_ready", TEMPLATES, "ready", NULL, "1 if the template serves, or else 0." },
	{ "template_restarts_total", TEMPLATES, "restarts", NULL,
	  "Preloads after a death or a failure." },
	{ "template_reloads_total", TEMPLATES, "reloads", NULL,
	  "Preloads for a change, a limit or a request." },
	{ "template_resident_memory_bytes", TEMPLATES, "resident_bytes", NULL,
	  "Resident memory of the frozen process." },
	{ "preload_duration_seconds", TEMPLATES, "preload_ns", NULL,
	  "From the template's launch until it was ready." },
	{ "preload_cpu_seconds", TEMPLATES, "preload_cpu_ns", NULL,
	  "User and system time of the last preload." },
	{ "preload_peak_memory_bytes", TEMPLATES, "preload_peak_bytes", NULL,
	  "Most resident memory of the last preload." },
	{ "refusals_total", "daemon", "refusals", NULL,
	  "Requests and connections that the daemon refused." },
	{ "unknown_template_requests_total", "daemon", "unknown_templates", NULL,
	  "Requests that named no template of the daemon's." },
	{ "daemon_cpu_seconds_total", "daemon", "cpu_ns", NULL,
	  "User and system time of the daemon itself." },
	{ "daemon_resident_memory_bytes", "daemon", "resident_bytes", NULL,
	  "Resident memory of the daemon itself." },
	{ "channel_endpoints", "channel", "endpoints", NULL, "Endpoints on the bus." },
	{ "channel_calls_total", "channel", "received_calls", NULL,
	  "Calls that want a reply, and were received." },
	{ "channel_oneway_calls_total", "channel", "received_oneways", NULL,
	  "One-way calls that were received." },
	{ "channel_replies_total", "channel", "received_replies", NULL,
	  "Outcomes of calls that their callers received." },
	{ "channel_failed_sends_total", "channel", "failed_sends", NULL,
	  "Messages that the module refused to send." },
};

struct series {
	FILE *out;
	const struct family *family;
	const char *template; /* or NULL */
	json_object *bounds;
};

static bool ends_with(const char *text, const char *suffix)
{
	size_t length = strlen(text), tail = strlen(suffix);

	return length >= tail && streq(text + length - tail, suffix);
}

static void print_label(FILE *out, char before, const char *name, const char *value)
{
	fprintf(out, "%c%s=\"", before, name);
	for (; *value; value++) {
		if (strchr("\\\"\n", *value))
			fputc('\\', out);
		fputc(*value == '\n' ? 'n' : *value, out);
	}
	fputc('"', out);
}

/* Exactly, with no zeroes at the end. */
static const char *seconds_of(char text[32], uint64_t ns)
{
	int length = snprintf(text, 32, "%llu.%09llu", ns / NSEC_PER_SEC, ns % NSEC_PER_SEC);

	while (text[length - 1] == '0')
		length--;
	text[length - (text[length - 1] == '.')] = '\0';
	return text;
}

/* @label may be NULL. */
static void print_name(const struct series *series, const char *suffix, const char *label,
		       const char *value)
{
	fprintf(series->out, "zygote_%s%s", series->family->name, suffix);
	if (series->template)
		print_label(series->out, '{', "template", series->template);
	if (label)
		print_label(series->out, series->template ? ',' : '{', label, value);
	fputs(series->template || label ? "} " : " ", series->out);
}

static void print_number(FILE *out, uint64_t number, bool is_ns)
{
	char text[32];

	if (is_ns)
		fprintf(out, "%s\n", seconds_of(text, number));
	else
		fprintf(out, "%ju\n", (uintmax_t)number);
}

static void print_histogram(const struct series *series, json_object *histogram)
{
	json_object *buckets = member_of(histogram, "buckets"), *bucket;
	uint64_t count = 0;
	char text[32];

	for (size_t i = 0; (bucket = element_of(buckets, i)); i++) {
		json_object *bound = element_of(series->bounds, i);

		count += json_object_get_uint64(bucket);
		print_name(series, "_bucket", "le",
			   bound ? seconds_of(text, json_object_get_uint64(bound)) : "+Inf");
		print_number(series->out, count, false);
	}
	print_name(series, "_sum", NULL, NULL);
	print_number(series->out, number_in(histogram, "sum_ns"), true);
	print_name(series, "_count", NULL, NULL);
	print_number(series->out, count, false);
}

static void print_tally(const struct series *series, json_object *tally)
{
	struct json_object_iter each;

	json_object_object_foreachC(tally, each) {
		print_name(series, "", series->family->label, each.key);
		print_number(series->out, json_object_get_uint64(each.val), false);
	}
}

static void print_value(const struct series *series, json_object *value)
{
	if (member_of(value, "buckets"))
		return print_histogram(series, value);
	if (json_object_is_type(value, json_type_object))
		return print_tally(series, value);
	print_name(series, "", NULL, NULL);
	print_number(series->out, json_object_get_uint64(value),
		     ends_with(series->family->key, "_ns"));
}

static void print_head(FILE *out, const char *name, const char *help, json_object *value)
{
	const char *type = ends_with(name, "_total") ? "counter" : "gauge";

	fprintf(out, "# HELP zygote_%s %s\n# TYPE zygote_%s %s\n", name, help, name,
		member_of(value, "buckets") ? "histogram" : type);
}

/* One without a series is left out. */
static void print_family(FILE *out, const struct family *family, json_object *metrics)
{
	struct series series = { out, family, NULL, member_of(metrics, "bounds_ns") };
	json_object *part = member_of(metrics, family->part), *template;
	json_object *value = member_of(part, family->key);

	if (value) {
		print_head(out, family->name, family->help, value);
		print_value(&series, value);
	}
	for_each_element(template, part) {
		value = member_of(template, family->key);
		if (!value)
			continue;
		if (!series.template)
			print_head(out, family->name, family->help, value);
		series.template = text_in(template, "name");
		print_value(&series, value);
	}
}

void prometheus_print(FILE *out, json_object *metrics)
{
	print_head(out, "daemon_info", "The daemon's version, engine and loop.", NULL);
	fputs("zygote_daemon_info", out);
	print_label(out, '{', "version", text_in(metrics, "version"));
	print_label(out, ',', "engine", text_in(metrics, "engine"));
	print_label(out, ',', "loop", text_in(metrics, "loop"));
	fputs("} 1\n", out);
	for (size_t i = 0; i < ARRAY_SIZE(families); i++)
		print_family(out, &families[i], metrics);
}
