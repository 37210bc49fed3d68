/* SPDX-License-Identifier: MIT */
/* A template by name: its queue of jobs, and keeping an instance alive to serve them. */
#ifndef ZYGOTED_TEMPLATE_H
#define ZYGOTED_TEMPLATE_H

#include "daemon/demand.h"
#include "daemon/instance.h"
#include "daemon/job.h"

struct template
{
	struct template_config *config;
	struct instance *instance; /* NULL between two */
	char *error;		   /* why the last preload failed, until one succeeds */
	char *cold_reason;	   /* of the last cold start */
	struct demand demand;
	uint64_t warm_starts;
	uint64_t cold_starts;
	uint64_t restarts;

	struct list link; /* empty once it is removed */
	unsigned int refs;
	bool restarts_itself;
	uint64_t back_off_ns;
	uint64_t ended_ns;
	struct list queue;
	struct list waiters; /* for the first preload */
	struct loop_task dispatch;
	struct loop_timer restart;
	struct loop_timer decay;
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
struct template *template_find(const char *name, bool (*matches)(const char *, const char *));
const char *template_state(const struct template *template);

struct template *template_get(struct template *template);
void template_put(struct template *template);

/* From jobs. */
void template_queue(struct template *template, struct job *job);
void template_requeue(struct template *template, struct job *job, bool instance_is_gone);
void template_count_start(struct template *template, const struct job *job);

/* From instances. */
void template_instance_ready(struct template *template, struct instance *instance);
void template_instance_ended(struct template *template, struct instance *instance,
			     const char *message);

#endif
