// SPDX-License-Identifier: MIT
#include "daemon/template.h"

#include <sys/param.h>

#define FIRST_BACK_OFF_NS (100 * NSEC_PER_MSEC)
#define MAX_BACK_OFF_NS (60 * NSEC_PER_SEC)
/* An instance that has lived this long is restarted at once. */
#define STABLE_NS (10 * NSEC_PER_SEC)
/* However long the back-off, a job has the preload tried again this soon: it may be mended. */
#define RETRY_ON_DEMAND_NS NSEC_PER_SEC

struct spawn_counts spawn_counts;
struct list templates = LIST_INIT(templates);

struct template *template_find(const char *name, bool (*matches)(const char *, const char *))
{
	struct template *template;

	list_for_each(template, &templates, link)
		if (matches(name, template->config->name))
			return template;
	return NULL;
}

struct template *template_get(struct template *template)
{
	template->refs++;
	return template;
}

void template_put(struct template *template)
{
	if (--template->refs)
		return;
	template_config_free(template->config);
	free(template->error);
	free(template->cold_reason);
	free(template);
}

static bool is_serving(const struct template *template)
{
	return template->instance && template->instance->ready && !template->instance->broken;
}

static bool has_failed(const struct template *template)
{
	return template->error && !template->instance;
}

const char *template_state(const struct template *template)
{
	if (is_serving(template))
		return "ready";
	return has_failed(template) ? "failed" : "loading";
}

static void replace_text(char **text, const char *new)
{
	free(*text);
	*text = new ? strdup(new) : NULL;
}

static void fail_all(struct template *template, struct failure failure, const char *cause)
{
	struct requester waiter;
	struct job *job;

	while ((job = list_pop(&template->queue, struct job, link)))
		job_fail(job, failure, cause);
	while (waiter_take(&template->waiters, &waiter))
		reply_failed(&waiter, failure, "cannot start '%s': %s", template->config->name,
			     cause);
}

static void schedule_restart(struct template *template)
{
	template->ended_ns = now_ns();
	if (!template->restarts_itself)
		return;
	log_line("template '%s': restarting in %gs", template->config->name,
		 (double)template->back_off_ns / NSEC_PER_SEC);
	timer_start(&template->restart, template->back_off_ns);
	template->back_off_ns =
		MIN(MAX(2 * template->back_off_ns, FIRST_BACK_OFF_NS), MAX_BACK_OFF_NS);
}

static void preload_failed(struct template *template, const char *message)
{
	replace_text(&template->error, message);
	fail_all(template, FAILURE(SYSTEM, ENOEXEC), message);
	template->back_off_ns = MAX(template->back_off_ns, FIRST_BACK_OFF_NS);
	schedule_restart(template);
}

static void launch(struct template *template)
{
	int ret = instance_launch(template, &template->instance);
	struct complaint why;

	if (ret == 0)
		return;
	complain(&why, 0, "cannot start its process: %s", strerror(-ret));
	log_line("template '%s': %s", template->config->name, why.text);
	preload_failed(template, why.text);
}

static void restart(struct loop_timer *timer)
{
	struct template *template = container_of(timer, struct template, restart);

	template->restarts++;
	launch(template);
}

static void drop_instance(struct template *template)
{
	struct instance *instance = template->instance;

	template->instance = NULL;
	if (instance)
		instance_free(instance);
}

void template_instance_ended(struct template *template, struct instance *instance,
			     const char *message)
{
	bool was_ready = instance->ready;

	if (was_ready && now_ns() - instance->launched_ns - instance->preload_ns > STABLE_NS)
		template->back_off_ns = 0;
	drop_instance(template);
	if (was_ready)
		schedule_restart(template);
	else
		preload_failed(template, message);
	task_queue(&template->dispatch);
}

void template_instance_ready(struct template *template, struct instance *instance)
{
	struct requester waiter;

	log_line("template '%s': ready after %.3fs, pid %d%s%s", template->config->name,
		 (double)instance->preload_ns / NSEC_PER_SEC, instance->pid,
		 instance->cold_reason ? "; jobs start cold: " : "", instance->cold_reason ?: "");
	replace_text(&template->error, NULL);
	replace_text(&template->cold_reason, instance->cold_reason);
	template->restarts_itself = true;
	engine->set_target(instance->pool, template->demand.target);
	while (waiter_take(&template->waiters, &waiter))
		reply_done(&waiter, NULL);
	task_queue(&template->dispatch);
}

static void resize_pool(struct template *template, unsigned int old_target)
{
	if (template->demand.target != old_target && is_serving(template))
		engine->set_target(template->instance->pool, template->demand.target);
	if (template->demand.target > template->config->pool && !timer_running(&template->decay))
		timer_start(&template->decay, template->config->pool_idle_ns);
}

static void decay(struct loop_timer *timer)
{
	struct template *template = container_of(timer, struct template, decay);
	unsigned int old_target = template->demand.target;

	demand_decay(&template->demand, template->config);
	resize_pool(template, old_target);
}

/* All that came in this turn go to the engine together. */
static void send_queue(struct template *template)
{
	unsigned int count = 0, old_target = template->demand.target;
	struct instance *instance = template->instance;
	struct list batch = LIST_INIT(batch);
	struct job *job;

	for (; (job = list_pop(&template->queue, struct job, link)); count++) {
		job_mark_sent(job, instance->cold_reason);
		list_append(&batch, &job->link);
	}
	spawn_counts.batches++;
	spawn_counts.requests += count;
	instance->pool->nr_jobs += count;
	demand_note(&template->demand, template->config, count, instance->pool->nr_jobs);
	engine->spawn(instance->pool, &batch);
	resize_pool(template, old_target);
}

static void dispatch(struct loop_task *task)
{
	struct template *template = container_of(task, struct template, dispatch);
	uint64_t since_end_ns = now_ns() - template->ended_ns;

	if (list_empty(&template->queue))
		return;
	if (is_serving(template))
		return send_queue(template);
	if (template->instance)
		return;

	if (since_end_ns >= RETRY_ON_DEMAND_NS)
		timer_start(&template->restart, 0);
	else if (template->error)
		fail_all(template, FAILURE(SYSTEM, ENOEXEC), template->error);
	else if (template->restart.due_ns > template->ended_ns + RETRY_ON_DEMAND_NS)
		timer_start(&template->restart, RETRY_ON_DEMAND_NS - since_end_ns);
}

void template_queue(struct template *template, struct job *job)
{
	if (list_empty(&template->link))
		return job_fail(job, FAILURE(NOT_FOUND, ENOENT), "the template was stopped");
	list_append(&template->queue, &job->link);
	task_queue(&template->dispatch);
}

void template_requeue(struct template *template, struct job *job, bool instance_is_gone)
{
	struct instance *instance = template->instance;

	/* The engine can know before the instance's socket says so. */
	if (instance_is_gone && is_serving(template) &&
	    instance->launched_ns + instance->preload_ns <= job->sent_ns)
		instance_break(instance);
	template_queue(template, job);
}

void template_count_start(struct template *template, const struct job *job)
{
	if (!job->cold) {
		template->warm_starts++;
		return;
	}
	template->cold_starts++;
	replace_text(&template->cold_reason, job->cold_reason);
}

static int make_way(const char *name, struct complaint *why)
{
	struct template *template = template_find(name, streq);
	size_t count = 0;

	if (template && !template->error)
		return complain(why, -EEXIST, "template '%s' exists; `zygote stop %s` removes it",
				name, name);
	if (template)
		template_remove(template);
	list_for_each(template, &templates, link)
		count++;
	if (count >= MAX_TEMPLATES)
		return complain(why, -ENOSPC, "there are %d templates already", MAX_TEMPLATES);
	return 0;
}

int template_add(struct template_config *config, const struct requester *starter,
		 struct complaint *why)
{
	int ret = make_way(config->name, why);
	struct template *template;

	if (ret < 0)
		return ret;
	template = malloc(sizeof(*template));
	if (!template)
		return complain(why, -ENOMEM, "out of memory");
	*template = (struct template){
		.config = config,
		.demand.target = config->pool,
		.refs = 1,
		/* A mistake on a command line will not mend itself. */
		.restarts_itself = !starter,
	};
	list_append(&templates, &template->link);
	list_init(&template->queue);
	list_init(&template->waiters);
	task_init(&template->dispatch, dispatch);
	timer_init(&template->restart, restart);
	timer_init(&template->decay, decay);
	if (starter)
		waiter_add(&template->waiters, starter);
	launch(template);
	return 0;
}

void template_remove(struct template *template)
{
	list_remove(&template->link);
	drop_instance(template);
	fail_all(template, FAILURE(NOT_FOUND, ENOENT), "the template was stopped");
	task_cancel(&template->dispatch);
	timer_stop(&template->restart);
	timer_stop(&template->decay);
	template_put(template);
}
