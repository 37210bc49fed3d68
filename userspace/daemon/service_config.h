/* SPDX-License-Identifier: MIT */
/* The [service] and [system] sections: their keys and defaults. */
#ifndef ZYGOTED_SERVICE_CONFIG_H
#define ZYGOTED_SERVICE_CONFIG_H

#include "daemon/list.h"
#include "daemon/settings.h"
#include "system/protocol.h"

struct service_config {
	struct system_service managed;	/* what the system server is told */
	struct zygote_command *command; /* with the keys that are a job's options */
	uint64_t options_given;		/* by row of that table */
	struct strings template_name;
	struct strings args;
	struct strings env;
	struct strings actions;
	struct strings required;
	bool isolated;

	struct settings settings;
	unsigned int line;
	struct list link;
};

struct system_user {
	uid_t uid;
	gid_t gid;
};

struct system_config {
	struct system_user user;
	bool critical;
	struct id_range isolated_uids;
	unsigned int stall_percent;
	uint64_t memory_reserve;
};

/* Give @config its defaults, and return its keys. */
struct settings system_config_init(struct system_config *config);
/* @services are the file's. */
int system_config_finish(struct system_config *config, struct list *services,
			 struct complaint *why);

/* Then service_config_set() for each key, service_config_finish() and service_config_check(). */
int service_config_new(const char *name, struct service_config **config, struct complaint *why);
int service_config_set(struct service_config *config, const char *key, char *value,
		       struct complaint *why);
int service_config_finish(struct service_config *config, struct complaint *why);
/* Whether what it names is in the file. */
int service_config_check(struct service_config *config, struct list *services,
			 struct list *templates, struct complaint *why);
/* Once all are checked. @line gets that of a service in a cycle. */
int service_config_check_cycles(struct list *services, unsigned int *line, struct complaint *why);
void service_config_free(struct service_config *config);

struct service_config *service_config_find(struct list *services, const char *name);

#endif
