/* SPDX-License-Identifier: MIT */
/* A [template] section: its keys and defaults. */
#ifndef ZYGOTED_TEMPLATE_CONFIG_H
#define ZYGOTED_TEMPLATE_CONFIG_H

#include "daemon/identity.h"
#include "daemon/limits.h"
#include "daemon/list.h"
#include "daemon/sandbox.h"

#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_.+-"
/* A template that a user has started is NAME@UID, which nobody can ask to have for a name. */
#define OWNER_MARK '@'
#define MAX_TEMPLATE_NAME 40
#define MAX_TEMPLATES 256
#define MAX_ANCESTORS 8

enum on_mismatch {
	MISMATCH_COLD,
	MISMATCH_REFUSE
};

struct template_config {
	char name[MAX_TEMPLATE_NAME + 1];
	const struct runtime *runtime; /* NULL for a child template, which has its parent's */
	struct strings code;	       /* the value of the key that chose the runtime */
	struct strings from;	       /* a child template's parent */
	const struct abi *abi;	       /* NULL to go by the code's file */
	struct strings secondaries;
	struct strings wrap;
	struct strings android_socket;
	struct id_range uid_range;
	struct identity user; /* that its jobs run as; without the key, its groups are NULL */

	/* See owner.h. */
	struct strings preload_user;
	struct identity identity; /* if it is one of the next two */
	bool lowered;		  /* it preloads as @identity, and takes the daemon's rights back */
	bool dropped;		  /* it is @identity for good */
	bool personal;		  /* and that user started it, so it takes nobody else's request */

	int base_fd; /* the configuration's directory, or that of whoever started the template */
	struct strings directory;
	struct strings env;
	struct strings environment; /* the preload's: what it inherits, and in the end @env too */
	bool has_starters_env;	    /* all of it, from a `zygote start` with privileges */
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
	bool lazy;
	bool reload_on_change;
	bool share_descriptors;
	bool prefault;
	bool huge_pages;
	bool heap_image;
	bool late_teardown;

	struct sandbox sandbox;
	struct limit_keys limits;

	struct settings settings;
	unsigned int line; /* 0 if it is from no file */
	struct list link;
};

/* Then settings_set() on its settings for each key, and template_config_finish(). */
int template_config_new(const char *name, struct template_config **config, struct complaint *why);
int template_config_finish(struct template_config *config, struct complaint *why);
void template_config_free(struct template_config *config);
/* Add what the python runtime is to preload, in the form that it takes. */
int template_config_python_args(const struct template_config *config, struct strings *args);
/* Whether its keys suit @runtime, which is its own or its parent's. */
int template_config_check_runtime(const struct template_config *config,
				  const struct runtime *runtime, struct complaint *why);
int template_config_check_parent(const struct template_config *parent, struct complaint *why);
/* Whether the templates that @config names are among @all, the file's, and fit it. */
int template_config_check_kin(const struct template_config *config, struct list *all,
			      struct complaint *why);

#endif
