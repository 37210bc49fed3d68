/* SPDX-License-Identifier: MIT */
#ifndef ZYGOTE_METRICS_PROMETHEUS_H
#define ZYGOTE_METRICS_PROMETHEUS_H

#include "lib/json.h"

/* The daemon's answer to WIRE_METRICS, in version 0.0.4 of Prometheus's text format. */
void prometheus_print(FILE *out, json_object *metrics);

#endif
