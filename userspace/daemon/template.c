// SPDX-License-Identifier: MIT
#include "daemon/template.h"

#include <sys/param.h>

#include "daemon/android.h"
#include "daemon/bus.h"
#include "daemon/handover.h"
#include "daemon/runtime.h"
#include "lib/back_off.h"

#define MAX_BACK_OFF_NS (60 * NSEC_PER_SEC)
/* For the rest of an upgrade, or of an editor's save, to happen before the new preload. */
#define SETTLE_NS (20 * NSEC_PER_MSEC)
/* A preload that itself rewrites a file that it loads never gets through: stop waiting for it. */
#define MAX_DISCARDED 4
#define KEEPS_CHANGING \
	"a file changes during each preload; the log names it, and reload-on-change = no ignores it"

struct list templates = LIST_INIT(templates);

struct template *template_find(const char *name)
{
	struct template *template;

	list_for_each(template, &templates, link)
		if (streq(name, template->config->name))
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
	free(template->stale);
	free(template->error);
	free(template->cold_reason);
	free(template);
}

bool template_is_serving(const struct template *template)
{
	return template->serving && !template->serving->broken;
}

static bool is_lazy(const struct template *template)
{
	return template->dormant && template->config->lazy;
}

const char *template_state(const struct template *template)
{
	if (template_is_serving(template))
		return "ready";
	if (is_lazy(template))
		return "lazy";
	return template->error && !template->loading ? "failed" : "loading";
}

/* Empty @slot. With @gently, its instance first starts the jobs that it has been sent. */
static void vacate(struct instance **slot, bool gently)
{
	struct instance *instance = *slot;

	*slot = NULL;
	if (instance && gently)
		instance_retire(instance);
	else if (instance)
		instance_free(instance);
}

static void answer_waiters(struct template *template, struct failure failure, const char *cause)
{
	struct requester waiter;

	while (waiter_take(&template->waiters, &waiter)) {
		if (cause)
			reply_failed(&waiter, failure, "cannot start '%s': %s",
				     template->config->name, cause);
		else
			reply_done(&waiter, NULL);
	}
}

void template_await(struct template *template, const struct requester *from)
{
	bool will_retry = template->nr_discarded && template->nr_discarded < MAX_DISCARDED;

	waiter_add(&template->waiters, from);
	if (!template->loading && !will_retry &&
	    (template->error || is_lazy(template) || template_is_serving(template)))
		answer_waiters(template, FAILURE(SYSTEM, ENOEXEC), template->error);
}

static void back_off(struct template *template)
{
	template->ended_ns = now_ns();
	if (!template->restarts_itself || template->loading)
		return;
	log_line("template '%s': restarting in %gs", template->config->name,
		 (double)template->back_off_ns / NSEC_PER_SEC);
	timer_start(&template->relaunch, back_off_take(&template->back_off_ns, MAX_BACK_OFF_NS));
}

static void preload_failed(struct template *template, const char *message, uint64_t launched_ns)
{
	/* A job that came during a retry may have come after the mending, and gets one more. */
	bool fail_all = template->preload_hangs || !(template->error || template->stale);

	template->nr_discarded = 0;
	replace_text(&template->stale, NULL);
	replace_text(&template->error, message);
	answer_waiters(template, FAILURE(SYSTEM, ENOEXEC), message);
	if (!template_is_serving(template))
		dispatch_fail(template, fail_all ? UINT64_MAX : launched_ns,
			      FAILURE(SYSTEM, ENOEXEC), message);
	template->back_off_ns = MAX(template->back_off_ns, FIRST_BACK_OFF_NS);
	back_off(template);
}

static void find_abi(struct template *template)
{
	const struct template_config *config = template->config;

	/* A dropped one's process looks for itself. */
	if (config->runtime)
		template->abi =
			config->dropped ? config->abi ?: abi_native() : runtime_find_abi(config);
}

/* What only ever starts under a wrapper need preload nothing. */
static bool is_always_cold(const struct template *template)
{
	const struct template_config *config = template->config;

	return config->wrap.size && config->runtime && config->runtime->starts_cold;
}

static void launch(struct template *template)
{
	struct complaint why;

	timer_stop(&template->relaunch);
	vacate(&template->loading, false);
	find_abi(template);
	if (template->config->threads && bus_why_not())
		complain(&why, 0, "'threads' needs a bus: %s", bus_why_not());
	else if (instance_launch(template, is_always_cold(template), &template->loading, &why) == 0)
		return;
	log_line("template '%s': %s", template->config->name, why.text);
	preload_failed(template, why.text, UINT64_MAX);
}

static void relaunch(struct loop_timer *timer)
{
	struct template *template = container_of(timer, struct template, relaunch);

	if (!template->stale && !template->nr_discarded)
		template->restarts++;
	launch(template);
}

bool template_wake(struct template *template)
{
	if (!template->dormant)
		return false;
	template->dormant = false;
	launch(template);
	return true;
}

bool template_hurry(struct template *template)
{
	uint64_t now = now_ns(), due_ns = MAX(now, template->ended_ns + FIRST_BACK_OFF_NS);

	if (template->loading || template->serving || template_wake(template))
		return true;
	/* To try again for each job would have each wait for the whole preload-timeout. */
	if (template->preload_hangs &&
	    now - template->ended_ns < template->config->preload_timeout_ns)
		return false;
	if (!timer_running(&template->relaunch) || template->relaunch.due_ns > due_ns)
		timer_start(&template->relaunch, due_ns - now);
	return true;
}

void template_renew(struct template *template, const char *why)
{
	if (template->loading || timer_running(&template->relaunch) || template->dormant)
		return;
	log_line("template '%s': reloading: %s", template->config->name, why);
	template->reloads++;
	launch(template);
}

static void grown_old(struct loop_timer *timer)
{
	template_renew(container_of(timer, struct template, old_age), "it has reached max-age");
}

void template_reload(struct template *template, struct template_config *config)
{
	struct complaint why;

	if (config && android_socket_update(template, config, &why) < 0) {
		log_line("template '%s': not reloaded: %s", config->name, why.text);
		replace_text(&template->error, why.text);
		return template_config_free(config);
	}
	if (config) {
		/* Its embryos have the old confinement, which no job may get from now on. */
		if (!limit_keys_same_cgroup(&config->limits, &template->config->limits) ||
		    !sandbox_is_same(&config->sandbox, &template->config->sandbox)) {
			template->confinement++;
			vacate(&template->serving, true);
			replace_text(&template->error, NULL);
		}
		template_config_free(template->config);
		template->config = config;
		template->demand.target = config->pool;
		task_queue(&template->begin);
		find_abi(template);
		/* It would exec what the old one named. */
		vacate(&template->cold, true);
	}
	vacate(&template->loading, false);
	timer_stop(&template->relaunch);
	template->back_off_ns = 0;
	template->nr_discarded = 0;
	template_renew(template, "as asked");
	dispatch_review(template);
}

void template_restart(struct template *template, const char *why)
{
	vacate(&template->serving, true);
	vacate(&template->cold, true);
	vacate(&template->loading, false);
	timer_stop(&template->relaunch);
	timer_stop(&template->old_age);
	template_renew(template, why);
	dispatch_review(template);
}

void template_instance_stale(struct template *template, struct instance *instance)
{
	struct complaint why;

	/* One that is loading is looked at when it is ready. */
	if (instance != template->serving)
		return;
	instance_what_changed(instance, &why);
	log_line("template '%s': reloading: %s", template->config->name, why.text);
	replace_text(&template->stale, why.text);
	replace_text(&template->error, NULL);
	vacate(&template->serving, true);
	timer_stop(&template->old_age);
	template->reloads++;
	template->ended_ns = 0;
	template->nr_discarded = 0;
	if (!template->loading)
		timer_start(&template->relaunch, SETTLE_NS);
	dispatch_review(template);
}

void template_instance_ended(struct template *template, struct instance *instance,
			     const char *message)
{
	uint64_t launched_ns = instance->launched_ns;

	if (instance == template->loading) {
		template->preload_hangs = instance->timed_out;
		template->preload_lost_file = false;
		vacate(&template->loading, false);
		preload_failed(template, message, launched_ns);
	} else if (instance == template->serving) {
		if (now_ns() - instance->ready_ns > STABLE_NS)
			template->back_off_ns = 0;
		vacate(&template->serving, false);
		timer_stop(&template->old_age);
		back_off(template);
	} else {
		/* A job that came later may have come after the mending. */
		if (!instance->ready_ns)
			dispatch_fail(template, launched_ns, FAILURE(SYSTEM, ENOEXEC), message);
		vacate(&template->cold, false);
	}
	dispatch_review(template);
}

/* So that they go on sharing its memory, and have what it has now. */
static void renew_children(struct template *parent)
{
	struct template *child;

	list_for_each(child, &templates, link)
		if (child->serving && template_parent(child) == parent)
			template_renew(child, "its parent was replaced");
}

static void take_over(struct template *template, struct instance *instance)
{
	log_line("template '%s': ready after %.3fs, pid %d%s%s", template->config->name,
		 (double)(instance->ready_ns - instance->launched_ns) / NSEC_PER_SEC, instance->pid,
		 instance->cold_reason ? "; jobs start cold: " : "", instance->cold_reason ?: "");
	vacate(&template->serving, true);
	template->serving = instance;
	template->loading = NULL;
	template->restarts_itself = true;
	template->preload_hangs = false;
	template->nr_discarded = 0;
	replace_text(&template->stale, NULL);
	replace_text(&template->error, NULL);
	if (instance->cold_reason)
		replace_text(&template->cold_reason, instance->cold_reason);
	timer_stop(&template->old_age);
	if (template->config->max_age_ns)
		timer_start(&template->old_age, template->config->max_age_ns);
	answer_waiters(template, FAILURE(NONE, 0), NULL);
	renew_children(template);
}

/* It may hold a file's old contents, so it must never serve. */
static void discard_loading(struct template *template)
{
	uint64_t pause_ns = MIN(SETTLE_NS << MIN(template->nr_discarded, 16), MAX_BACK_OFF_NS);

	log_line("template '%s': a file changed during the preload", template->config->name);
	vacate(&template->loading, false);
	if (++template->nr_discarded >= MAX_DISCARDED) {
		if (!dispatch_can_start_cold(template))
			return preload_failed(template, KEEPS_CHANGING, UINT64_MAX);
		answer_waiters(template, FAILURE(SYSTEM, ENOEXEC), KEEPS_CHANGING);
		if (!template->serving)
			replace_text(&template->stale, KEEPS_CHANGING);
	}
	timer_start(&template->relaunch, pause_ns);
}

void template_instance_ready(struct template *template, struct instance *instance)
{
	if (instance == template->loading) {
		/*
		 * A file that goes missing twice in a row is one that the preload removes itself.
		 */
		bool lost_file = instance->lost_file && !template->preload_lost_file;

		template->preload_lost_file = instance->lost_file;
		if (instance_is_stale(instance) || instance->changed_early || lost_file)
			discard_loading(template);
		else
			take_over(template, instance);
	}
	dispatch_review(template);
}

static int make_way(const char *name, struct complaint *why)
{
	struct template *template = template_find(name);
	size_t count = 0;

	if (template && (template->serving || !template->error))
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

static void begin(struct loop_task *task)
{
	struct template *template = container_of(task, struct template, begin);

	if (!template->config->lazy)
		template_wake(template);
	else if (template->dormant)
		answer_waiters(template, FAILURE(NONE, 0), NULL);
}

static void init(struct template *template)
{
	list_init(&template->waiters);
	timer_init(&template->relaunch, relaunch);
	timer_init(&template->old_age, grown_old);
	dispatch_init(template);
	task_init(&template->begin, begin);
}

int template_add(struct template_config *config, const struct requester *starter,
		 struct complaint *why)
{
	int ret = make_way(config->name, why);
	struct template *template;

	/* A file's parents may be further down, and have been checked. */
	if (ret == 0 && config->from.data && !config->line)
		ret = template_check_parent(config, why);
	if (ret < 0)
		return ret;
	template = malloc(sizeof(*template));
	if (!template)
		return complain(why, -ENOMEM, "out of memory");
	*template = (struct template){
		.config = config,
		.refs = 1,
		.dormant = true,
		/* A mistake on a command line will not mend itself. */
		.restarts_itself = !starter,
	};
	ret = android_socket_update(template, config, why);
	if (ret < 0) {
		free(template);
		return ret;
	}
	find_abi(template);
	list_append(&templates, &template->link);
	init(template);
	if (starter)
		waiter_add(&template->waiters, starter);
	/* At the turn's end, when all that it may be made from have been added. */
	task_queue(&template->begin);
	return 0;
}

void template_remove(struct template *template)
{
	list_remove(&template->link);
	task_cancel(&template->begin);
	android_socket_close(template);
	vacate(&template->serving, false);
	vacate(&template->loading, false);
	vacate(&template->cold, false);
	answer_waiters(template, FAILURE(NOT_FOUND, ENOENT), "the template was stopped");
	dispatch_stop(template);
	timer_stop(&template->relaunch);
	timer_stop(&template->old_age);
	template_put(template);
}

static const struct field template_fields[] = {
	FIELD_ID,
	FIELD(abi, struct template, abi),
	FIELD(ref, struct template, android_socket),
	FIELD(ref, struct template, serving),
	FIELD(ref, struct template, loading),
	FIELD(ref, struct template, cold),
	FIELD(text, struct template, stale),
	FIELD(text, struct template, error),
	FIELD(text, struct template, cold_reason),
	FIELD(number, struct template, warm_starts),
	FIELD(number, struct template, cold_starts),
	FIELD(number, struct template, restarts),
	FIELD(number, struct template, reloads),
	FIELD(number, struct template, confinement),
	FIELD(number, struct template, dormant),
	FIELD(number, struct template, restarts_itself),
	FIELD(number, struct template, preload_hangs),
	FIELD(number, struct template, preload_lost_file),
	FIELD(number, struct template, nr_discarded),
	FIELD(number, struct template, back_off_ns),
	FIELD(number, struct template, ended_ns),
	FIELD(number, struct template, demand.target),
	FIELD(number, struct template, demand.burst),
	FIELD(number, struct template, demand.peak),
	FIELD(number, struct template, demand.burst_start_ns),
	FIELD(bytes, struct template, counters),
	FIELD(waiters, struct template, waiters),
	FIELD(timer, struct template, relaunch),
	FIELD(timer, struct template, old_age),
	FIELD(timer, struct template, decay),
	FIELD(timer, struct template, cold_idle),
	{ 0 },
};

static const struct field count_fields[] = {
	FIELD(number, struct spawn_counts, batches),
	FIELD(number, struct spawn_counts, requests),
	FIELD_VARIABLE(bytes, daemon_counters),
	{ 0 },
};

static void save_template(const char *name, const struct template *template)
{
	size_t begun = image_begin(name);

	template_config_save("config", template->config);
	image_put_fields(template_fields, template);
	image_end(begun);
}

static void save_if_removed(struct job *job, void *data)
{
	if (!image_has(job->template))
		save_template("removed", job->template);
}

void templates_save(const char *name)
{
	const struct template *template;
	size_t begun = image_begin(name);

	image_put_fields(count_fields, &spawn_counts);
	list_for_each(template, &templates, link)
		save_template("template", template);
	jobs_visit_all(save_if_removed, NULL);
	image_end(begun);
}

/* Whoever holds it counts itself. */
static struct template *load_template(const struct item *record)
{
	struct template *template = image_must(calloc(1, sizeof(*template)));
	struct item config = image_need(record, "config");

	template->config = template_config_load(&config);
	list_init(&template->link);
	init(template);
	image_get_fields(record, template_fields, template);
	return template;
}

void templates_load(const struct item *record)
{
	image_get_fields(record, count_fields, &spawn_counts);
	for_each_item(item, record, "template")
		list_append(&templates, &template_get(load_template(&item))->link);
	for_each_item(item, record, "removed")
		load_template(&item);
}
