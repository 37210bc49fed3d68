/* SPDX-License-Identifier: MIT */
/* The configuration: its sections, keys and defaults. */
#ifndef ZYGOTED_CONFIG_H
#define ZYGOTED_CONFIG_H

#include "daemon/list.h"
#include "daemon/settings.h"

#define MAX_TEMPLATE_NAME 40
#define MAX_TEMPLATES 256

enum on_mismatch {
	MISMATCH_COLD,
	MISMATCH_REFUSE
};

struct template_config {
	char name[MAX_TEMPLATE_NAME + 1];
	const struct runtime *runtime;
	struct strings code; /* the value of the key that chose the runtime */

	int base_fd; /* the configuration's directory, or that of whoever started the template */
	struct strings directory;
	struct strings env;
	struct strings environment; /* the preload's: what it inherits, and in the end @env too */
	struct strings match_env;
	struct strings ignore_env;
	struct strings watch;
	struct strings warmup;

	/* Python's. */
	struct strings preload;
	struct strings preload_list;
	struct strings prepare;

	unsigned int threads;
	unsigned int pool;
	unsigned int pool_max;
	uint64_t pool_idle_ns;
	uint64_t preload_timeout_ns;
	uint64_t max_age_ns;
	unsigned int max_spawns;
	unsigned int on_mismatch;
	bool reload_on_change;
	bool share_descriptors;
	bool prefault;
	bool huge_pages;
	bool late_teardown;

	struct settings settings;
	unsigned int line; /* 0 if it is from no file */
	struct list link;
};

struct config {
	unsigned int engine; /* enum engine_kind */
	unsigned int loop;   /* enum loop_kind */
	unsigned int bus;    /* enum bus_access */
	unsigned int socket_mode;
	uint64_t drain_timeout_ns;
	struct list templates;
};

/* @path may be NULL for the defaults. A complaint starts with the file and the line. */
int config_read(const char *path, struct config *config, struct complaint *why);
/* Set a key of [daemon] from the command line. */
int config_override(struct config *config, const char *key, char *value, struct complaint *why);
void config_clear(struct config *config);

/* Then settings_set() on its settings for each key, and template_config_finish(). */
int template_config_new(const char *name, struct template_config **config, struct complaint *why);
int template_config_finish(struct template_config *config, struct complaint *why);
void template_config_free(struct template_config *config);

#endif
