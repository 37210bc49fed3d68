/* SPDX-License-Identifier: MIT */
/* A private daemon, in a scratch directory. It dies with the process that started it. */
#ifndef SELFTESTS_ZYGOTED_H
#define SELFTESTS_ZYGOTED_H

#include <json-c/json.h>
#include <stdbool.h>
#include <sys/types.h>
#include <zygote/client.h>

struct zygoted {
	/* The caller's to set. */
	const char *config;    /* text; the test's own files are under "files/" */
	const char *engine;    /* by default $ZYGOTE_TEST_ENGINE, or "plain" */
	const char *loop;      /* by default $ZYGOTE_TEST_LOOP, or "auto" */
	const char *option;    /* one more argument */
	uid_t user;	       /* see become(); such a daemon runs from a copy of the build */
	void (*prepare)(void); /* runs just before the exec */

	char *directory;
	char *socket;
	pid_t pid; /* 0 once it has been waited for */
	char *last_log;
};

/* Make the directory and the configuration. It is implied by the next two. */
void zygoted_set_up(struct zygoted *zygoted);
/* Run the daemon, and do not wait for it. */
void zygoted_launch(struct zygoted *zygoted);
/* Run the daemon, wait until it answers, and check that it has the engine and loop asked for. */
void zygoted_start(struct zygoted *zygoted);
/* Its wait status, once it has ended. */
int zygoted_wait(struct zygoted *zygoted);
/* SIGTERM, after which it must exit with 0. */
void zygoted_stop(struct zygoted *zygoted);

char *zygoted_path(const struct zygoted *zygoted, const char *name);
char *zygoted_log(const struct zygoted *zygoted);
struct zygote_client *zygoted_connect(const struct zygoted *zygoted);

json_object *status_of(struct zygote_client *client);
json_object *template_of(struct zygote_client *client, const char *name);
/* Members that must exist. JSON's null is the text "null". */
const char *text_at(json_object *object, const char *key);
int64_t number_at(json_object *object, const char *key);
/* Wait until the template is ready and its pool is full, and return its status. */
json_object *settled_template(struct zygote_client *client, const char *name);
/* Wait until there is no job, and the daemon has no child but its templates and embryos. */
void await_quiet(struct zygote_client *client);

#endif
