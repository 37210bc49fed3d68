// SPDX-License-Identifier: MIT
/* zygote metrics. */
#include "cli/figures.h"
#include "lib/client/connection.h"
#include "metrics/prometheus.h"

static int metrics_main(const struct invocation *invocation)
{
	CLEANUP(free_client) struct zygote_client *client = NULL;
	CLEANUP(free_json) json_object *metrics = NULL;

	if (zygote_connect(NULL, 0, &client) < 0 ||
	    ask_for_json(client, WIRE_METRICS, &metrics) < 0)
		return report_failure();
	prometheus_print(stdout, metrics);
	return 0;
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
