/* SPDX-License-Identifier: MIT */
/* The configuration: its sections, keys and defaults. */
#ifndef ZYGOTED_CONFIG_H
#define ZYGOTED_CONFIG_H

#include "daemon/exporter.h"
#include "daemon/service_config.h"
#include "daemon/template_config.h"

struct config {
	unsigned int engine; /* enum engine_kind */
	unsigned int loop;   /* enum loop_kind */
	unsigned int bus;    /* enum bus_access */
	unsigned int socket_mode;
	uint64_t drain_timeout_ns;
	struct system_config system;
	struct strings cgroup;
	union inet_address metrics_listen;
	struct identity metrics_user; /* its uid is -1 if none was given */
	struct list templates;
	struct list services;
	struct list policies;
};

/* @path may be NULL for the defaults. A complaint starts with the file and the line. */
int config_read(const char *path, struct config *config, struct complaint *why);
/* Set a key of [daemon] from the command line. */
int config_override(struct config *config, const char *key, char *value, struct complaint *why);
void config_clear(struct config *config);

#endif
