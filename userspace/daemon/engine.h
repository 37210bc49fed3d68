/* SPDX-License-Identifier: MIT */
/* The daemon's half of an engine; lib/template/ has the other. */
#ifndef ZYGOTED_ENGINE_H
#define ZYGOTED_ENGINE_H

#include <linux/zygote.h>

#include "daemon/loop.h"
#include "daemon/template_config.h"
#include "lib/template/protocol.h"

/* How long a job may wait for an embryo from a template that is ready. */
#define CLAIM_TIMEOUT_MS 30000
/* News of a pid that no batch has claimed by then is not about a job. */
#define UNCLAIMED_LIFETIME_NS (2ULL * CLAIM_TIMEOUT_MS * NSEC_PER_MSEC)

enum engine_kind {
	ENGINE_AUTO,
	ENGINE_MODULE,
	ENGINE_PLAIN
};

struct claims;
struct job;

/* The embryos of one template process. Each engine's own structure starts with it. */
struct pool {
	unsigned int nr_jobs;	      /* given to spawn() and not handed back */
	void (*on_idle)(void *owner); /* when @nr_jobs falls to 0; it may not call pool_free() */
	void *owner;
	/* For a dropped template, its user and its session; see owner.h. Or else 0. */
	uid_t uid;
	pid_t session;
};

struct engine {
	const char *name;
	enum template_engine id;

	/* @control is the template's socket. @setup_fd is for the template, and the caller's. */
	int (*pool_new)(const struct template_config *config, int control, struct pool **pool,
			int *setup_fd);
	/* The embryos die. Jobs that it still has come back, failed or started, now or later. */
	void (*pool_free)(struct pool *pool);
	/* Add its hits and misses to @sum. NULL if the engine calls count_claim() instead. */
	void (*add_claims)(struct pool *pool, struct claims *sum);

	/* The rest only once the template is ready. */
	void (*set_target)(struct pool *pool, unsigned int target);
	unsigned int (*nr_idle)(struct pool *pool);
	/* Take all of @jobs, and hand each back by pool_return(). */
	void (*spawn)(struct pool *pool, struct list *jobs);
	/* A frame from the template that is the engine's. May be NULL. */
	int (*take_frame)(struct pool *pool, struct wire_frame *frame);

	/* A new bus's descriptor. */
	int (*bus_new)(struct complaint *why);

	/* Take all of @jobs, whose processes have exited, and call job_waited_for() for each. */
	void (*reap)(struct list *jobs);
};

extern const struct engine *engine;
extern const struct engine engine_module;
extern const struct engine engine_plain;

/* The one place where the engine is chosen. */
void engine_choose(enum engine_kind kind);
const char *engine_reason(void);

/* For the engines. */

#define MODULE_REMEDY "load it, as root, with `modprobe zygote`"

/* -ENOPKG if the module is not loaded, and -EPROTO if it is too old. */
int engine_module_open(struct complaint *why);
bool engine_module_is_loaded(void);
void engine_reap_by_waitid(struct list *jobs);
/* If @result has no error, the job has started and takes its pidfd. */
void pool_return(struct pool *pool, struct job *job, const struct zygote_request *result);
void pool_fail(struct pool *pool, struct job *job, enum zygote_step step, int error);

#endif
