/* SPDX-License-Identifier: MIT */
/* One process of a template, from its launch through its preload to its end. */
#ifndef ZYGOTED_INSTANCE_H
#define ZYGOTED_INSTANCE_H

#include "daemon/engine.h"
#include "daemon/freshness.h"
#include "daemon/job.h"
#include "daemon/transcript.h"

enum instance_stage {
	PRELOADING,
	FREEZING,
	WARMING_UP,
	READY,
	RETIRED,
	FREED
};

struct instance {
	struct template *template;
	struct pool *pool;
	struct reports *reports;
	struct nursery *nursery; /* NULL if its jobs have no cgroups */
	uint64_t serial;
	pid_t pid;	    /* of the frozen process; 0 until it has reported */
	int pidfd;	    /* of the same; signals go by this */
	pid_t reported_pid; /* what it says that is, until the kernel has confirmed it */
	pid_t group;	    /* of all its processes; the launched one's pid */
	bool broken;	    /* it is on its way out, and takes no more jobs */
	bool timed_out;	    /* its preload has */
	bool changed_early; /* one of its files, while it preloaded */
	bool lost_file;	    /* one of them was gone by the end of that */
	bool narrowed;	    /* see TEMPLATE_READY_NARROWED */
	uint64_t launched_ns;
	uint64_t ready_ns; /* 0 until then */
	uint64_t nr_spawns;
	int preload_status;
	char *stillborn;   /* why its parent gave a child template no process */
	char *cold_reason; /* if it starts every job cold */

	struct list link;
	enum instance_stage stage;
	unsigned int target;
	bool cold;
	int control; /* -1 while it waits for the cgroup tree */
	int output;
	struct job *chore; /* see chore.c */
	struct job_observer observer;
	struct freshness freshness;
	struct loop_timer deadline;
	struct loop_task review;
	struct loop_op output_op;
	struct loop_timer output_pause;
	struct transcript transcript;
	struct loop_receiver receiver;
};

extern struct list instances;

/*
 * Then come template_instance_ready(), if all goes well, perhaps template_instance_stale(), and
 * template_instance_ended(); never from inside a call below. A @cold one preloads nothing.
 */
int instance_launch(struct template *template, bool cold, struct instance **instance,
		    struct complaint *why);
/* Kill what is left of it. Its template hears no more. */
void instance_free(struct instance *instance);
/* The same, once the jobs that it has been sent have started. */
void instance_retire(struct instance *instance);
/* It can serve no more, and will end. */
void instance_break(struct instance *instance);

void instance_spawn(struct instance *instance, struct list *jobs, unsigned int count);
void instance_set_target(struct instance *instance, unsigned int target);

static inline bool instance_is_stale(const struct instance *instance)
{
	return freshness_is_lost(&instance->freshness);
}

static inline void instance_what_changed(struct instance *instance, struct complaint *why)
{
	freshness_explain(&instance->freshness, why);
}

/* True if @pid was a template's. */
bool instance_child_exited(pid_t pid, int status);

/* launch.c: start the process, or have it started, and fill in @pool, @control and @output. */
int launch_process(struct instance *instance, bool cold, struct complaint *why);

/* chore.c. Each fills in @chore. */

/* Send it the sample job that its embryos learn from. */
int chore_warm_up(struct instance *instance, struct complaint *why);
/* Ask a child template's parent for the process that is to preload. */
int chore_beget(struct instance *instance, bool cold, int control, int output,
		struct complaint *why);

#endif
