// SPDX-License-Identifier: MIT
/*
 * There is no way back from an exec, so the successor is tried in a child first, twice:
 *
 * 1. While the daemon serves: on the configuration, and an image with next to nothing in it.
 * 2. Once the engine has handed back every job and the loop is still: on the very image that it
 *    will get. Nothing may change from there to the exec, so that is waited for outside the loop.
 */
#include "daemon/upgrade.h"

#include <malloc.h>
#include <sys/auxv.h>

#include "daemon/cgroup_tree.h"
#include "daemon/handover.h"
#include "daemon/ini_file.h"
#include "daemon/lifecycle.h"
#include "daemon/logs.h"
#include "daemon/notify.h"
#include "daemon/peer_log.h"
#include "daemon/reload.h"
#include "daemon/services.h"
#include "daemon/successor.h"
#include "daemon/template.h"

static char program[PATH_MAX];
static const char *config_path;
static char *config_text;
static unsigned int count;
static uint64_t paused_ns;
static struct list waiters = LIST_INIT(waiters);
static struct item image;

static const struct field daemon_fields[] = {
	FIELD_VARIABLE(chars, program),
	FIELD_VARIABLE(number, count),
	FIELD_VARIABLE(number, paused_ns),
	{ 0 },
};

static const struct field waiter_fields[] = {
	FIELD_VARIABLE(waiters, waiters),
	{ 0 },
};

void upgrade_save(const char *name)
{
	size_t begun = image_begin(name);

	image_put_fields(daemon_fields, NULL);
	image_put_number("caps", policy_self()->caps);
	if (config_text)
		image_put("config", config_text, strlen(config_text) + 1);
	image_end(begun);
}

void upgrade_load(const struct item *record)
{
	if (image_need_number(record, "caps") & ~policy_self()->caps)
		log_fatal("it lacks capabilities that the daemon has; give its file the same");
	image_get_fields(record, daemon_fields, NULL);
}

void upgrade_waiters_save(const char *name)
{
	image_put_record(name, waiter_fields, NULL);
}

void upgrade_waiters_load(const struct item *record)
{
	image_get_fields(record, waiter_fields, NULL);
}

/* Unlike /proc/self/exe, the name that it was executed by has links that an upgrade may change. */
static void find_program(void)
{
	const char *name = (const char *)getauxval(AT_EXECFN);
	bool is_descriptor = starts_with(name, "/dev/fd/") || starts_with(name, "/proc/");

	if (!is_descriptor || !realpath("/proc/self/exe", program))
		snprintf(program, sizeof(program), "%s", is_descriptor ? "/proc/self/exe" : name);
}

void upgrade_init(const char *path)
{
	find_program();
	config_path = path;
	if (successor_image() >= 0)
		image = image_open(successor_image());
}

unsigned int upgrade_count(void)
{
	return count;
}

void upgrade_ask(const struct requester *from)
{
	if (policy_may_manage(&from->connection->peer))
		waiter_add(&waiters, from);
	else
		reply_failed(
			from, FAILURE(REFUSED, EPERM),
			"the daemon is not re-executed: only root and the daemon's own user may "
			"ask for that, with all of its capabilities");
}

static int check_serving(struct complaint *why)
{
	return lifecycle_is_draining() ? complain(why, -ESHUTDOWN, "it is shutting down") : 0;
}

static int read_config(struct complaint *why)
{
	struct complaint cause;
	int ret;

	free(config_text);
	config_text = NULL;
	ret = config_path ? ini_file_load(config_path, &config_text, &cause) : 0;
	return ret < 0 ? complain(why, -EINVAL, "%s: %s", config_path, cause.text) : 0;
}

static int try_early(const struct successor *successor, struct complaint *why)
{
	int ret;

	image_create();
	handover_save(false);
	ret = image_seal(why);
	ret = ret < 0 ? ret : successor_try(successor, ret, true, why);
	image_discard();
	return ret;
}

/* What is under way outside the daemon, and cannot be saved. */
static bool is_busy(void)
{
	return job_counts.sent || cgroup_tree_is_being_made();
}

static int explain_delay(uint64_t timeout_ns, struct complaint *why)
{
	double seconds = (double)timeout_ns / NSEC_PER_SEC;
	const struct instance *instance;

	list_for_each(instance, &instances, link)
		if (instance->pool && instance->pool->nr_jobs)
			return complain(why, -ETIMEDOUT,
					"jobs of template '%s' were still starting after %gs "
					"(upgrade-timeout); ask again, or stop that template",
					instance->template->config->name, seconds);
	return complain(why, -ETIMEDOUT, "it was still busy after %gs (upgrade-timeout); ask again",
			seconds);
}

static void wake_up(struct loop_timer *timer)
{
}

/* What completes while the loop comes to rest can start a warmup, which needs it again. */
static int settle(uint64_t timeout_ns, struct complaint *why)
{
	static struct loop_timer deadline = { .fire = wake_up, .link = LIST_INIT(deadline.link) };
	int ret;

	timer_start(&deadline, timeout_ns);
	while (!(ret = check_serving(why))) {
		if (is_busy()) {
			loop_release();
		} else {
			loop_hold();
			if (loop_is_still())
				break;
		}
		if (!timer_running(&deadline))
			return explain_delay(timeout_ns, why);
		loop_turn();
	}
	timer_stop(&deadline);
	return ret;
}

static int hand_over(const struct successor *successor, struct complaint *why)
{
	int fd, ret;

	image_create();
	handover_save(true);
	fd = image_seal(why);
	ret = fd < 0 ? fd : successor_try(successor, fd, false, why);
	if (ret == 0) {
		logs_sum_up();
		peer_log_sum_up();
		ret = successor_become(successor, fd, why);
	}
	image_discard();
	return ret;
}

static int pause_and_hand_over(const struct successor *successor, struct complaint *why)
{
	int ret;

	log_line("re-executing %s", program);
	notify_reloading();
	paused_ns = now_ns();
	dispatch_pause(true);
	ret = settle(successor->timeout_ns, why);
	/* Again, or a reload since the first trial would be undone. */
	ret = ret ?: read_config(why);
	ret = ret ?: hand_over(successor, why);
	loop_release();
	dispatch_pause(false);
	notify_reloaded();
	return ret;
}

void upgrade_if_asked(const struct config *config)
{
	struct successor successor;
	struct requester waiter;
	struct complaint why;
	int ret;

	if (list_empty(&waiters))
		return;
	successor = (struct successor){ .path = program, .timeout_ns = config->upgrade_timeout_ns };
	ret = check_serving(&why) ?: successor_vet(&successor, &why);
	ret = ret ?: read_config(&why);
	ret = ret ?: try_early(&successor, &why);
	ret = ret ?: pause_and_hand_over(&successor, &why);
	free(config_text);
	config_text = NULL;

	log_error("not re-executed: %s", why.text);
	while (waiter_take(&waiters, &waiter))
		reply_failed(&waiter, FAILURE(SYSTEM, -ret), "the daemon is not re-executed: %s",
			     why.text);
}

const char *upgrade_config_text(void)
{
	struct item daemon, text = { 0 };

	if (!image.name)
		return NULL;
	daemon = image_need(&image, "daemon");
	return image_next(&daemon, "config", &text) ? image_text(&text) : NULL;
}

void upgrade_resume(struct config *config, bool is_trial)
{
	struct requester waiter;

	loop_hold();
	services_configure(config);
	reload_resume(config_path, config);
	handover_load(&image);
	image_close();
	image = (struct item){ 0 };
	if (is_trial)
		successor_pass_trial();

	count++;
	loop_release();
	handover_resume();
	dispatch_pause(false);
	malloc_trim(0);
	log_line("re-executed as zygoted " ZYGOTE_VERSION ", after a pause of %.3fs",
		 (double)(now_ns() - paused_ns) / NSEC_PER_SEC);
	notify_reloaded();
	while (waiter_take(&waiters, &waiter))
		reply_done(&waiter, NULL);
}
