// SPDX-License-Identifier: MIT
/* A figure that cannot be had is left out, and not given as 0. */
#include "daemon/metrics.h"

#include "daemon/bus.h"
#include "daemon/procfs.h"
#include "daemon/template.h"
#include "lib/json.h"
#include "lib/spec.h"

static const char *const obstacle_names[NR_OBSTACLES] = {
	[OBSTACLE_OTHER] = "other",	[OBSTACLE_POLICY] = "policy",
	[OBSTACLE_QUOTA] = "quota",	[OBSTACLE_PRELOAD] = "preload",
	[OBSTACLE_COLD] = "cold",	[OBSTACLE_CANCELLED] = "cancelled",
	[OBSTACLE_SANDBOX] = "sandbox", [OBSTACLE_LABEL] = "label",
};

static const char *const ending_names[NR_ENDINGS] = {
	[ENDING_SUCCESS] = "success",
	[ENDING_ERROR] = "error",
	[ENDING_SIGNAL] = "signal",
	[ENDING_LIMIT] = "limit",
};

static uint64_t sum_of(const uint64_t *numbers, size_t count)
{
	uint64_t sum = 0;

	while (count--)
		sum += numbers[count];
	return sum;
}

static void add_array(json_object *object, const char *key, const uint64_t *numbers, size_t count)
{
	json_object *array = add_member(object, key, json_object_new_array());

	for (size_t i = 0; i < count; i++)
		add_element(array, json_object_new_uint64(numbers[i]));
}

static json_object *add_tally(json_object *object, const char *key, const char *const *names,
			      const uint64_t *numbers, size_t count)
{
	json_object *tally = add_member(object, key, json_object_new_object());

	for (size_t i = 0; i < count; i++)
		add_number(tally, names[i], numbers[i]);
	return tally;
}

static void add_histogram(json_object *object, const char *key, const struct histogram *histogram)
{
	object = add_member(object, key, json_object_new_object());
	add_array(object, "buckets", histogram->buckets, ARRAY_SIZE(histogram->buckets));
	add_number(object, "sum_ns", histogram->sum_ns);
}

static void add_memory(json_object *object, pid_t pid)
{
	uint64_t bytes;

	if (procfs_resident_bytes(pid, &bytes))
		add_number(object, "resident_bytes", bytes);
}

static void add_jobs(json_object *object, const struct template_counters *counters)
{
	uint64_t spawns = sum_of(counters->to_start.buckets, NR_LATENCY_BOUNDS + 1);
	json_object *failures =
		add_tally(object, "failures", obstacle_names, counters->obstacles, NR_OBSTACLES);

	for (unsigned int step = ZYGOTE_STEP_SPEC; step <= ZYGOTE_STEP_SIGNALS; step++)
		add_number(failures, spec_step_name(step), counters->failed_steps[step]);
	add_number(object, "spawns", spawns);
	add_number(object, "running", spawns - sum_of(counters->endings, NR_ENDINGS));
	add_tally(object, "cold_starts", cold_cause_names, counters->cold_causes, NR_COLD_CAUSES);
	add_tally(object, "endings", ending_names, counters->endings, NR_ENDINGS);
	add_histogram(object, "to_start", &counters->to_start);
	add_histogram(object, "to_end", &counters->to_end);
	add_number(object, "job_cpu_ns", counters->job_cpu_ns);
}

static void add_pool(json_object *object, const struct template *template)
{
	const struct instance *instance, *serving = template->serving;
	struct claims claims = template->counters.claims;

	list_for_each(instance, &instances, link)
		if (instance->template == template)
			add_engines_claims(instance, &claims);
	add_number(object, "pool_hits", claims.hits);
	add_number(object, "pool_misses", claims.misses);
	add_number(object, "embryos", serving ? engine->nr_idle(serving->pool) : 0);
	add_number(object, "pool", template->demand.target);
}

static void add_template(json_object *list, const struct template *template)
{
	json_object *object = add_element(list, json_object_new_object());
	const struct instance *serving = template->serving;

	add_text(object, "name", template->config->name);
	add_text(object, "state", template_state(template));
	add_number(object, "ready", template_is_serving(template));
	add_number(object, "restarts", template->restarts);
	add_number(object, "reloads", template->reloads);
	add_jobs(object, &template->counters);
	add_pool(object, template);
	if (!serving)
		return;
	add_number(object, "preload_ns", serving->ready_ns - serving->launched_ns);
	add_number(object, "preload_cpu_ns", template->counters.preload_cpu_ns);
	add_number(object, "preload_peak_bytes", template->counters.preload_max_rss_kb << 10);
	add_memory(object, serving->pid);
	if (serving->cold_reason)
		add_text(object, "always_cold",
			 cold_cause_names[cold_cause_of(serving->cold_reason)]);
}

/* Calls never reach the daemon, so the module counts them. */
static void add_channel(json_object *object)
{
	static const char *const keys[] = { "endpoints", "received_calls", "received_oneways",
					    "received_replies", "failed_sends" };
	uint64_t numbers[ARRAY_SIZE(keys)];

	if (!bus_why_not() && procfs_fd_numbers(bus_fd(), keys, numbers, ARRAY_SIZE(keys)))
		add_tally(object, "channel", keys, numbers, ARRAY_SIZE(keys));
}

static void add_daemon(json_object *object)
{
	struct timespec cpu;

	if (clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &cpu) == 0)
		add_number(object, "cpu_ns", cpu.tv_sec * NSEC_PER_SEC + cpu.tv_nsec);
	add_memory(object, getpid());
	add_number(object, "refusals", daemon_counters.refusals);
	add_number(object, "unknown_templates", daemon_counters.unknown_templates);
}

char *metrics_for(const struct peer *viewer)
{
	CLEANUP(free_json) json_object *metrics = json_object_new_object();
	json_object *list = add_member(metrics, "templates", json_object_new_array());
	const struct template *template;
	const char *text;

	add_text(metrics, "version", ZYGOTE_VERSION);
	add_text(metrics, "engine", engine->name);
	add_text(metrics, "loop", loop_name());
	add_number(metrics, "now_ns", now_ns());
	add_array(metrics, "bounds_ns", latency_bounds_ns, NR_LATENCY_BOUNDS);
	if (policy_may_see_status(viewer)) {
		add_daemon(add_member(metrics, "daemon", json_object_new_object()));
		add_channel(metrics);
	}
	list_for_each(template, &templates, link)
		if (policy_allows(viewer, RIGHT_SEE, template->config->name))
			add_template(list, template);
	text = list ? json_line(metrics) : NULL;
	return text ? strdup(text) : NULL;
}
