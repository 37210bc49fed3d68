/* SPDX-License-Identifier: MIT */
/*
 * A template by name. template.c keeps a fresh instance of it alive, and dispatch.c sends its jobs
 * there, or to an instance that only execs.
 */
#ifndef ZYGOTED_TEMPLATE_H
#define ZYGOTED_TEMPLATE_H

#include "daemon/counters.h"
#include "daemon/demand.h"
#include "daemon/instance.h"
#include "daemon/job.h"

struct template
{
	struct template_config *config;
	const struct abi *abi; /* of one that is no child template; see template_abi() */
	struct android_socket *android_socket; /* android.c's */
	struct instance *serving;	       /* each of these three may be NULL */
	struct instance *loading;	       /* takes over when it is ready */
	struct instance *cold; /* for jobs that no warm one can start, while there are any */
	char *stale;	       /* why the last one went, until the next has loaded or failed */
	char *error;	       /* why the last preload failed, until one succeeds */
	char *cold_reason;     /* of the last cold start */
	uint64_t warm_starts;
	uint64_t cold_starts;
	uint64_t restarts;
	uint64_t reloads;
	struct template_counters counters;
	unsigned int confinement; /* changes with its sandbox or its cgroups */

	struct list link; /* empty once it is removed */
	unsigned int refs;
	bool dormant; /* it has never begun to load */
	bool restarts_itself;
	bool preload_hangs;
	bool preload_lost_file;	   /* the last one that ended */
	unsigned int nr_discarded; /* preloads in a row during which a file changed */
	uint64_t back_off_ns;
	uint64_t ended_ns;
	struct list waiters; /* for the preload that is under way */
	struct loop_task begin;
	struct loop_timer relaunch;
	struct loop_timer old_age;

	/* dispatch.c's */
	struct list queue;
	struct list lanes; /* see lane.h */
	unsigned int nr_lanes;
	struct demand demand;
	struct loop_task dispatch;
	struct loop_timer decay;
	struct loop_timer cold_idle;
};

struct spawn_counts {
	uint64_t batches;
	uint64_t requests;
};

extern struct spawn_counts spawn_counts;
extern struct list templates;

/* On success it takes @config. @starter, if any, is answered when the preload has ended. */
int template_add(struct template_config *config, const struct requester *starter,
		 struct complaint *why);
/* Queued jobs fail; running ones go on. */
void template_remove(struct template *template);
/* Load it anew, with @config unless that is NULL. The old instance serves until that succeeds. */
void template_reload(struct template *template, struct template_config *config);
/* Load it anew, and let no process that it has now take another job. */
void template_restart(struct template *template, const char *why);
/* Have a lazy one load now. False if it has begun to before. */
bool template_wake(struct template *template);
/* Answer @from when no preload is under way, with how the last one ended. */
void template_await(struct template *template, const struct requester *from);

struct template *template_find(const char *name);
const char *template_state(const struct template *template);
struct template *template_get(struct template *template);
void template_put(struct template *template);

/* kin.c */

/* NULL if it is no child template, or its parent is gone. */
struct template *template_parent(const struct template *template);
/* Its first ancestor, or itself. NULL if one is gone; @why may be NULL. */
const struct template *template_root(const struct template *template, struct complaint *why);
/* Whether a child template with @config may be added. */
int template_check_parent(const struct template_config *config, struct complaint *why);
/* The preload's. The caller frees it. */
int template_environment(const struct template *template, struct strings *environment);
/*
 * For a job that brings none: the preload's, less what tells of the daemon's user if @uid is
 * another, and then @own, which may be NULL. It fails as the library does.
 */
int template_give_environment(const struct template *template, uid_t uid, const struct strings *own,
			      struct zygote_command *command);
/* Whom its jobs run as: its own `user`, or its nearest ancestor's. NULL for whoever asks. */
const struct identity *template_user(const struct template *template);
const struct abi *template_abi(const struct template *template);
/* Itself, or else the first of its secondaries that has @abi, or else NULL. */
struct template *template_with_abi(struct template *template, const struct abi *abi,
				   struct complaint *why);

/* From instances. */
void template_instance_ready(struct template *template, struct instance *instance);
void template_instance_stale(struct template *template, struct instance *instance);
void template_instance_ended(struct template *template, struct instance *instance,
			     const char *message);

/* From dispatch.c. */
bool template_is_serving(const struct template *template);
/* Jobs wait, and nothing serves: hurry the next preload. False if they should not wait for it. */
bool template_hurry(struct template *template);
/* Replace the serving instance, unless that is in hand. */
void template_renew(struct template *template, const char *why);

/* dispatch.c */
bool dispatch_can_start_cold(const struct template *template);
void dispatch_init(struct template *template);
void dispatch_stop(struct template *template);
/* Something has changed that may let queued jobs go, or calls for another size of pool. */
void dispatch_review(struct template *template);
/* Of all templates: jobs stay in their queues meanwhile. */
void dispatch_pause(bool paused);
/* Fail the queued jobs that came before @before_ns. */
void dispatch_fail(struct template *template, uint64_t before_ns, struct failure failure,
		   const char *cause);
void dispatch_queue(struct template *template, struct job *job);
void dispatch_requeue(struct template *template, struct job *job, bool instance_is_gone);

static inline void replace_text(char **text, const char *replacement)
{
	free(*text);
	*text = replacement ? strdup(replacement) : NULL;
}

#endif
