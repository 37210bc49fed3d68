// SPDX-License-Identifier: MIT
/* Sending a template's queue to its instances, once a turn, and sizing the pool to the traffic. */
#include "daemon/runtime.h"
#include "daemon/template.h"

/* Its embryos only exec, so they are quick to make. */
#define COLD_POOL 1
#define COLD_IDLE_NS NSEC_PER_SEC

#define WRAPPED "it runs under a wrapper"
#define STOPPED "the template was stopped"

struct spawn_counts spawn_counts;
static bool is_paused;

void dispatch_fail(struct template *template, uint64_t before_ns, struct failure failure,
		   const char *cause)
{
	struct job *job;

	lanes_flush(template, before_ns);
	list_for_each(job, &template->queue, link)
		if (job->created_ns < before_ns)
			job_fail(job, failure, cause);
}

static void resize_pool(struct template *template)
{
	if (template_is_serving(template))
		instance_set_target(template->serving, template->demand.target);
	if (template->demand.target > template->config->pool && !timer_running(&template->decay))
		timer_start(&template->decay, template->config->pool_idle_ns);
}

static void decay(struct loop_timer *timer)
{
	struct template *template = container_of(timer, struct template, decay);

	demand_decay(&template->demand, template->config);
	resize_pool(template);
}

static void retire_cold(struct loop_timer *timer)
{
	struct template *template = container_of(timer, struct template, cold_idle);

	if (template->cold && !template->cold->ready_ns)
		return timer_start(timer, COLD_IDLE_NS);
	if (template->cold)
		instance_retire(template->cold);
	template->cold = NULL;
}

struct batch {
	struct list jobs;
	unsigned int count;
};

static void add_to_batch(struct batch *batch, struct job *job, const char *cold_reason)
{
	list_remove(&job->link);
	job_mark_sent(job, cold_reason);
	list_append(&batch->jobs, &job->link);
	batch->count++;
}

static void send_batch(struct instance *instance, struct batch *batch)
{
	spawn_counts.batches++;
	spawn_counts.requests += batch->count;
	instance_spawn(instance, &batch->jobs, batch->count);
}

bool dispatch_can_start_cold(const struct template *template)
{
	const struct template *root = template_root(template, NULL);

	return root && root->config->runtime->starts_cold &&
	       template->config->on_mismatch == MISMATCH_COLD;
}

static void route_cold(struct template *template, struct job *job, const char *reason,
		       struct batch *batch)
{
	struct complaint why;
	int ret = template->cold ? 0 : instance_launch(template, true, &template->cold, &why);

	timer_start(&template->cold_idle, COLD_IDLE_NS);
	if (ret < 0)
		job_fail(job, FAILURE(SYSTEM, -ret), why.text);
	else if (template->cold->ready_ns && !template->cold->broken)
		add_to_batch(batch, job, reason);
}

/* A child template is to be a copy of the newest that there will be. */
static void route_chore(struct template *template, struct job *job, struct batch *warm)
{
	if (template_is_serving(template) && !template->loading)
		add_to_batch(warm, job, NULL);
}

/* A job that goes into neither batch, and has not failed, stays in the queue. */
static void route(struct template *template, struct job *job, struct batch *warm,
		  struct batch *cold)
{
	const struct instance *serving = template_is_serving(template) ? template->serving : NULL;
	const char *always = serving ? serving->cold_reason : NULL;

	if (job->confinement != template->confinement)
		job_fail(job, FAILURE(SYSTEM, EAGAIN),
			 "its sandbox or its limits changed while it waited; run it again");
	else if (job->must_be_cold && dispatch_can_start_cold(template))
		route_cold(template, job, job->must_be_cold, cold);
	else if (job->is_chore && !job->must_be_cold)
		route_chore(template, job, warm);
	else if (job->wrapped && serving && !job->must_be_cold)
		add_to_batch(warm, job, WRAPPED);
	else if (job->must_be_cold || (always && !dispatch_can_start_cold(template)))
		job_refuse_cold(job, job->must_be_cold ?: always);
	else if (serving)
		add_to_batch(warm, job, always);
	else if (template->stale && dispatch_can_start_cold(template))
		route_cold(template, job, template->stale, cold);
}

static void send_warm(struct template *template, struct batch *batch)
{
	struct instance *instance = template->serving;
	unsigned int max_spawns = template->config->max_spawns;

	demand_note(&template->demand, template->config, batch->count,
		    instance->pool->nr_jobs + batch->count);
	send_batch(instance, batch);
	if (max_spawns && instance->nr_spawns >= max_spawns)
		template_renew(template, "it has reached max-spawns");
}

static void dispatch(struct loop_task *task)
{
	struct template *template = container_of(task, struct template, dispatch);
	struct batch warm = { LIST_INIT(warm.jobs), 0 }, cold = { LIST_INIT(cold.jobs), 0 };
	struct job *job;

	if (is_paused)
		return;
	lanes_advance(template);
	/* A change that came before a request must be seen before it, whatever the loop's order. */
	if (!list_empty(&template->queue) && template->serving &&
	    instance_is_stale(template->serving))
		template_instance_stale(template, template->serving);

	list_for_each(job, &template->queue, link)
		route(template, job, &warm, &cold);
	if (warm.count)
		send_warm(template, &warm);
	if (cold.count) {
		send_batch(template->cold, &cold);
		instance_set_target(template->cold, COLD_POOL);
	}
	resize_pool(template);
	if (!list_empty(&template->queue) && !template->stale && !template_hurry(template))
		dispatch_fail(template, UINT64_MAX, FAILURE(SYSTEM, ENOEXEC),
			      template->error ?: "");
}

void dispatch_review(struct template *template)
{
	task_queue(&template->dispatch);
}

void dispatch_pause(bool paused)
{
	struct template *template;

	is_paused = paused;
	list_for_each(template, &templates, link)
		dispatch_review(template);
}

void dispatch_queue(struct template *template, struct job *job)
{
	if (list_empty(&template->link))
		return job_fail(job, FAILURE(NOT_FOUND, ENOENT), STOPPED);
	list_append(&template->queue, &job->link);
	dispatch_review(template);
}

void dispatch_requeue(struct template *template, struct job *job, bool instance_is_gone)
{
	struct instance *const candidates[] = { template->serving, template->cold };

	/* The engine can know before the instance's socket says so. */
	for (size_t i = 0; instance_is_gone && i < ARRAY_SIZE(candidates); i++)
		if (candidates[i] && candidates[i]->serial == job->instance_serial)
			instance_break(candidates[i]);
	dispatch_queue(template, job);
}

void dispatch_init(struct template *template)
{
	template->demand.target = template->config->pool;
	list_init(&template->queue);
	list_init(&template->lanes);
	task_init(&template->dispatch, dispatch);
	timer_init(&template->decay, decay);
	timer_init(&template->cold_idle, retire_cold);
}

void dispatch_stop(struct template *template)
{
	dispatch_fail(template, UINT64_MAX, FAILURE(NOT_FOUND, ENOENT), STOPPED);
	task_cancel(&template->dispatch);
	timer_stop(&template->decay);
	timer_stop(&template->cold_idle);
}
