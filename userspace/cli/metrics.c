// SPDX-License-Identifier: MIT
/* zygote metrics. */
#include "cli/metrics.h"

#include "lib/client/connection.h"
#include "lib/text.h"
#include "metrics/prometheus.h"

#define MAX_DURATION_NS (24ULL * 3600 * NSEC_PER_SEC)

int ask_for_json(struct zygote_client *client, enum wire_type type, json_object **answer)
{
	CLEANUP(free_pointer) char *text = NULL;
	int ret = client_ask(client, type, &text);

	if (ret < 0)
		return ret;
	*answer = json_tokener_parse(text);
	return *answer ? 0 : fail(-EPROTO, "the daemon's answer is not JSON");
}

uint64_t total_of(json_object *tally)
{
	struct json_object_iter each;
	uint64_t total = 0;

	if (!json_object_is_type(tally, json_type_object))
		return 0;
	json_object_object_foreachC(tally, each)
		total += json_object_get_uint64(each.val);
	return total;
}

int duration_option(const struct invocation *invocation, const char *name, uint64_t *ns)
{
	const char *value = option_value(invocation, name);

	if (!value ||
	    (parse_duration(value, ns) == 0 && *ns >= 10 * NSEC_PER_MSEC && *ns <= MAX_DURATION_NS))
		return 0;
	return usage_error(invocation->command, "--%s takes a time from 10ms to 1d, not '%s'", name,
			   ESCAPED(value));
}

static int metrics_main(const struct invocation *invocation)
{
	CLEANUP(free_client) struct zygote_client *client = NULL;
	CLEANUP(free_json) json_object *metrics = NULL;

	if (zygote_connect(NULL, 0, &client) < 0 ||
	    ask_for_json(client, WIRE_METRICS, &metrics) < 0)
		return report_failure();
	prometheus_print(stdout, metrics);
	if (!ferror(stdout))
		return 0;
	say("cannot write to standard output: %s", strerror(errno));
	return EXIT_FAILED;
}

const struct cli_command metrics_command = {
	.name = "metrics",
	.usage = "",
	.summary = "print the daemon's figures for Prometheus",
	.details = "Print spawns, failures, latencies, pools, cold starts, memory and calls in\n"
		   "Prometheus's text format, for the templates that you may see. The key\n"
		   "'metrics-listen' in the daemon's configuration serves the same over HTTP.",
	.example = "zygote metrics | grep cold_starts",
	.main = metrics_main,
};
