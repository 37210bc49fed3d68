// SPDX-License-Identifier: MIT
/*
 * An instance can fork when two things have happened, in either order: the frozen process has
 * reported, and the launched one has been reaped. Only then is the daemon the frozen one's parent,
 * and so the parent of its copies.
 */
#include "daemon/instance.h"

#include <poll.h>
#include <signal.h>
#include <sys/pidfd.h>
#include <sys/wait.h>

#include "daemon/cgroup.h"
#include "daemon/cgroup_tree.h"
#include "daemon/handover.h"
#include "daemon/owner.h"
#include "daemon/reaper.h"
#include "daemon/reports.h"
#include "daemon/template.h"

/*
 * Between reads of a flood of output, or it would take all of the loop's time.
 */
#define OUTPUT_PAUSE_NS (50 * NSEC_PER_MSEC)

struct list instances = LIST_INIT(instances);
static uint64_t last_serial;

static void release_if_idle(struct instance *instance)
{
	if (instance->receiver.op.busy || instance->output_op.busy || instance->freshness.op.busy)
		return;
	loop_close(&instance->pidfd);
	loop_close_from(&instance->control, instance->template->config->dropped);
	loop_close_from(&instance->output, instance->template->config->dropped);
	loop_close(&instance->freshness.events);
	loop_close(&instance->freshness.names);
	template_put(instance->template);
	free(instance->stillborn);
	free(instance->cold_reason);
	free(instance);
}

static void cancel_chore(struct instance *instance)
{
	struct job *job = instance->chore;

	if (!job)
		return;
	instance->chore = NULL;
	job->observer = NULL;
	job_signal(job, SIGKILL, true);
}

/* A dropped one could empty its group, and wait until that number is a stranger's. */
static bool has_group(const struct instance *instance)
{
	if (instance->group <= 0)
		return false;
	if (!instance->template->config->dropped)
		return true;
	if (instance->stage == PRELOADING)
		return !instance->chore;
	return instance->pid && reaper_has_pidfd(instance->pidfd) &&
	       getpgid(instance->pid) == instance->group;
}

void instance_free(struct instance *instance)
{
	if (has_group(instance)) {
		kill(-instance->group, SIGKILL);
		/* It may not have got as far as setsid(). */
		if (instance->stage == PRELOADING)
			kill(instance->group, SIGKILL);
	}
	if (instance->pid)
		pidfd_send_signal(instance->pidfd, SIGKILL, NULL, 0);
	instance->stage = FREED;
	reports_hold(&instance->reports, NULL);
	add_engines_claims(instance, &instance->template->counters.claims);
	cancel_chore(instance);
	if (instance->pool)
		engine->pool_free(instance->pool);
	nursery_close(instance->nursery);
	list_remove(&instance->link);
	timer_stop(&instance->deadline);
	timer_stop(&instance->output_pause);
	task_cancel(&instance->review);
	loop_cancel(&instance->receiver.op);
	loop_cancel(&instance->output_op);
	loop_cancel(&instance->freshness.op);
	release_if_idle(instance);
}

static void review_soon(void *instance)
{
	task_queue(&((struct instance *)instance)->review);
}

void instance_retire(struct instance *instance)
{
	if (instance->stage != READY || !instance->pool->nr_jobs)
		return instance_free(instance);
	instance->stage = RETIRED;
	instance->pool->on_idle = review_soon;
	instance->pool->owner = instance;
}

/* It ends when it is reaped, which tells how it died. */
void instance_break(struct instance *instance)
{
	instance->broken = true;
	pidfd_send_signal(instance->pidfd, SIGKILL, NULL, 0);
}

void instance_spawn(struct instance *instance, struct list *jobs, unsigned int count)
{
	struct job *job;

	list_for_each(job, jobs, link) {
		job->instance_serial = instance->serial;
		reports_hold(&job->reports, instance->reports);
		job->instance_is_narrowed = instance->narrowed;
	}
	instance->nr_spawns += count;
	instance->pool->nr_jobs += count;
	engine->spawn(instance->pool, jobs);
}

void instance_set_target(struct instance *instance, unsigned int target)
{
	if (instance->target != target)
		engine->set_target(instance->pool, target);
	instance->target = target;
}

static void read_output(struct instance *instance)
{
	transcript_read(&instance->transcript, instance->output);
	transcript_flush(&instance->transcript);
}

/* This frees the instance. */
static void end(struct instance *instance, const char *how)
{
	char message[sizeof(struct complaint) + sizeof(instance->transcript.tail)];

	read_output(instance);
	log_line("template '%s': %s", instance->transcript.name, how);
	if (instance->stage == RETIRED)
		return instance_free(instance);
	snprintf(message, sizeof(message), "%s%s%s", how, *instance->transcript.tail ? ":" : "",
		 instance->transcript.tail);
	template_instance_ended(instance->template, instance, message);
}

static void end_by_status(struct instance *instance, const char *subject, int status)
{
	struct complaint how;

	if (WIFSIGNALED(status))
		complain(&how, 0, "%s was killed by signal %d (%s)", subject, WTERMSIG(status),
			 strsignal(WTERMSIG(status)));
	else
		complain(&how, 0, "%s failed with status %d", subject, WEXITSTATUS(status));
	end(instance, how.text);
}

static void end_stillborn(struct instance *instance)
{
	struct complaint how;

	complain(&how, 0, "its parent cannot be copied: %s", instance->stillborn);
	end(instance, how.text);
}

static void warmed_up(struct instance *instance, const char *problem)
{
	read_output(instance);
	if (problem)
		log_line("template '%s': the warmup %s", instance->transcript.name, problem);
	review_soon(instance);
}

static void warm_up(struct instance *instance)
{
	const struct template_config *config = instance->template->config;
	struct complaint why;

	instance->stage = WARMING_UP;
	if (config->warmup.size && config->prefault && !instance->cold_reason &&
	    chore_warm_up(instance, &why) < 0)
		log_line("template '%s': cannot run the warmup: %s", config->name, why.text);
}

static void chore_started(struct job_observer *observer, struct job *job)
{
	struct instance *instance = container_of(observer, struct instance, observer);

	if (instance->stage == PRELOADING)
		instance->group = job->pid;
}

static void chore_ended(struct job_observer *observer, struct job *job, const char *problem)
{
	struct instance *instance = container_of(observer, struct instance, observer);

	instance->chore = NULL;
	if (instance->stage != PRELOADING)
		return warmed_up(instance, problem);
	/*
	 * Its parent's queue may be in someone's hands, so what follows waits for the turn's end.
	 */
	instance->stage = FREEZING;
	instance->preload_status = job->outcome.status;
	if (!job->pid)
		instance->stillborn = strdup(problem);
	instance->broken |= !job->pid;
	review_soon(instance);
}

static void become_ready(struct instance *instance)
{
	instance->stage = READY;
	instance->ready_ns = now_ns();
	timer_stop(&instance->deadline);
	read_output(instance);
	instance->transcript.tail[0] = '\0';
	if (instance->freshness.events >= 0)
		loop_poll(&instance->freshness.op, instance->freshness.events, POLLIN);
	template_instance_ready(instance->template, instance);
}

static void confirm_pid(struct instance *instance)
{
	const struct template_config *config = instance->template->config;
	pid_t pid = instance->reported_pid;

	if (config->dropped ? !owner_has_process(config->identity.uid, instance->group, pid) :
			      !reaper_has_child(pid))
		return;
	instance->pidfd = pidfd_open(pid, 0);
	if (instance->pidfd < 0)
		return log_line("template '%s': cannot open a pidfd: %m", config->name);
	instance->pid = pid;
	if (config->dropped) {
		instance->pool->uid = config->identity.uid;
		instance->pool->session = instance->group;
	}
}

static int start(struct instance *instance, struct complaint *why)
{
	const struct template_config *config = instance->template->config;
	int ret = 0;

	if (config->limits.cgroup)
		ret = nursery_open(config->name, instance->serial, &config->limits.limits,
				   &instance->nursery, why);
	ret = ret ?: launch_process(instance, instance->cold, why);
	if (ret < 0)
		return ret;
	loop_receive(&instance->receiver, instance->control);
	loop_poll(&instance->output_op, instance->output, POLLIN);
	return 0;
}

static void start_late(struct instance *instance)
{
	struct complaint why;

	if (start(instance, &why) < 0)
		end(instance, why.text);
}

static void review(struct loop_task *task)
{
	struct instance *instance = container_of(task, struct instance, review);

	if (instance->control < 0)
		return start_late(instance);
	if (instance->stage == RETIRED)
		return instance_free(instance);
	if (instance->stillborn)
		return end_stillborn(instance);
	if (instance->preload_status)
		return end_by_status(instance, "the preload", instance->preload_status);
	if (instance->stage == PRELOADING || (!instance->reported_pid && !instance->broken))
		return;
	if (!instance->pid && instance->reported_pid)
		confirm_pid(instance);
	if (!instance->pid)
		return end(instance, "the preload ended without leaving a template");
	if (instance->broken)
		return instance_break(instance);
	if (instance->stage == FREEZING)
		warm_up(instance);
	if (instance->stage == WARMING_UP && !instance->chore)
		become_ready(instance);
}

bool instance_child_exited(pid_t pid, int status)
{
	struct instance *instance;
	bool found = false;

	/* Two can match, if a dropped one has had its process reaped as a job. */
	list_for_each(instance, &instances, link) {
		if (instance->stage == PRELOADING && pid == instance->group) {
			instance->stage = FREEZING;
			instance->preload_status = status;
			review_soon(instance);
			found = true;
		} else if (pid == instance->pid) {
			end_by_status(instance, "the template", status);
			found = true;
		}
	}
	return found;
}

static int take_ready(struct instance *instance, struct wire_frame *frame)
{
	struct template_ready ready;
	struct complaint reason;

	if (instance->reported_pid || wire_take_head(frame, &ready, sizeof(ready), false) < 0 ||
	    ready.pid <= 0)
		return frame->body ? -EPROTO : -EMFILE;
	if (wire_strings(frame)) {
		complain(&reason, 0, "%s", wire_strings(frame));
		instance->cold_reason = strdup(reason.text);
		if (!instance->cold_reason)
			return -ENOMEM;
	}
	if (frame->nr_fds == 2 && freshness_adopt(&instance->freshness, frame->fds,
						  instance->template->config->dropped) < 0)
		return -EPROTO;
	instance->changed_early = ready.flags & TEMPLATE_READY_CHANGED;
	instance->lost_file = ready.flags & TEMPLATE_READY_LOST_FILE;
	instance->narrowed = ready.flags & TEMPLATE_READY_NARROWED;
	instance->reported_pid = ready.pid;
	review_soon(instance);
	return 0;
}

static int take_frames(struct instance *instance, struct wire_reader *reader)
{
	struct wire_frame frame;
	int ret;

	while ((ret = wire_reader_next(reader, &frame)) > 0 || ret == -EMFILE) {
		if (frame.type == TEMPLATE_READY)
			ret = take_ready(instance, &frame);
		else
			ret = engine->take_frame ? engine->take_frame(instance->pool, &frame) :
						   -EPROTO;
		if (ret < 0)
			break;
	}
	return ret;
}

static void control_spoke(struct loop_op *op, int size)
{
	struct instance *instance = container_of(op, struct instance, receiver.op);
	int ret = 0;

	if (size > 0) {
		if (instance->stage != FREED)
			ret = take_frames(instance, &instance->receiver.reader);
		loop_reader_end(&instance->receiver.reader);
	}
	if (instance->stage == FREED)
		return release_if_idle(instance);
	if (size > 0 && ret == 0)
		return loop_receive(&instance->receiver, instance->control);
	if (ret < 0)
		log_line("template '%s': bad message: %s", instance->transcript.name,
			 strerror(-ret));
	instance->broken = true;
	review_soon(instance);
}

static void await_output(struct loop_timer *timer)
{
	struct instance *instance = container_of(timer, struct instance, output_pause);

	loop_poll(&instance->output_op, instance->output, POLLIN);
}

static void output_ready(struct loop_op *op, int result)
{
	struct instance *instance = container_of(op, struct instance, output_op);

	if (instance->stage == FREED)
		return release_if_idle(instance);
	if (!transcript_read(&instance->transcript, instance->output))
		return;
	if (transcript_is_flood(&instance->transcript))
		timer_start(&instance->output_pause, OUTPUT_PAUSE_NS);
	else
		loop_poll(op, instance->output, POLLIN);
}

static void file_changed(struct loop_op *op, int result)
{
	struct instance *instance = container_of(op, struct instance, freshness.op);

	if (instance->stage == FREED)
		release_if_idle(instance);
	else if (instance->stage == READY)
		template_instance_stale(instance->template, instance);
}

static void out_of_time(struct loop_timer *timer)
{
	struct instance *instance = container_of(timer, struct instance, deadline);
	struct complaint how;

	/* Jobs can do without it, and its embryos learn from them. */
	if (instance->stage == WARMING_UP) {
		cancel_chore(instance);
		return warmed_up(instance, "did not end within preload-timeout");
	}
	complain(&how, 0, "the preload took longer than %gs (preload-timeout)",
		 (double)instance->template->config->preload_timeout_ns / NSEC_PER_SEC);
	instance->timed_out = true;
	end(instance, how.text);
}

static struct instance *instance_new(struct template *template)
{
	struct instance *instance = malloc(sizeof(*instance));

	if (!instance)
		return NULL;
	*instance = (struct instance){
		.template = template_get(template),
		.launched_ns = now_ns(),
		.pidfd = -1,
		.control = -1,
		.output = -1,
		.freshness = { .events = -1, .names = -1, .op.done = file_changed },
		.observer = { chore_started, chore_ended },
		.output_op.done = output_ready,
		.receiver.op.done = control_spoke,
	};
	memcpy(instance->transcript.name, template->config->name, sizeof(template->config->name));
	list_append(&instances, &instance->link);
	timer_init(&instance->deadline, out_of_time);
	timer_init(&instance->output_pause, await_output);
	task_init(&instance->review, review);
	return instance;
}

int instance_launch(struct template *template, bool cold, struct instance **out,
		    struct complaint *why)
{
	const struct limit_keys *keys = &template->config->limits;
	struct instance *instance = instance_new(template);
	int ret;

	if (!instance)
		return complain(why, -ENOMEM, "out of memory");
	instance->serial = ++last_serial;
	instance->cold = cold;
	ret = keys->cgroup ? cgroup_tree_make(&keys->limits, &instance->review, why) : 0;
	ret = ret ?: start(instance, why);
	if (ret < 0) {
		instance_free(instance);
		return ret;
	}
	timer_start(&instance->deadline, template->config->preload_timeout_ns);
	*out = instance;
	return 0;
}

static const struct field transcript_fields[] = {
	FIELD(number, struct transcript, nr_lines),  FIELD(number, struct transcript, nr_reads),
	FIELD(number, struct transcript, line_size), FIELD(bytes, struct transcript, line),
	FIELD(chars, struct transcript, tail),	     { 0 },
};

static const struct field instance_fields[] = {
	FIELD_ID,
	FIELD(id, struct instance, observer),
	FIELD(ref, struct instance, template),
	FIELD(ref, struct instance, nursery),
	FIELD(ref, struct instance, chore),
	FIELD(reports, struct instance, reports),
	FIELD(number, struct instance, serial),
	FIELD(number, struct instance, pid),
	FIELD(number, struct instance, reported_pid),
	FIELD(number, struct instance, group),
	FIELD(number, struct instance, broken),
	FIELD(number, struct instance, timed_out),
	FIELD(number, struct instance, changed_early),
	FIELD(number, struct instance, lost_file),
	FIELD(number, struct instance, narrowed),
	FIELD(number, struct instance, launched_ns),
	FIELD(number, struct instance, ready_ns),
	FIELD(number, struct instance, nr_spawns),
	FIELD(number, struct instance, preload_status),
	FIELD(number, struct instance, stage),
	FIELD(number, struct instance, target),
	FIELD(number, struct instance, cold),
	FIELD(text, struct instance, stillborn),
	FIELD(text, struct instance, cold_reason),
	FIELD(fd, struct instance, pidfd),
	FIELD(fd, struct instance, control),
	FIELD(fd, struct instance, output),
	FIELD(fd, struct instance, freshness.events),
	FIELD(fd, struct instance, freshness.names),
	FIELD(op, struct instance, freshness.op),
	FIELD(op, struct instance, output_op),
	FIELD(op, struct instance, receiver.op),
	FIELD(timer, struct instance, deadline),
	FIELD(timer, struct instance, output_pause),
	FIELD_RECORD(transcript_fields, struct instance, transcript),
	{ 0 },
};

static const struct field pool_fields[] = {
	FIELD(number, struct pool, uid),
	FIELD(number, struct pool, session),
	{ 0 },
};

static void save_instance(const struct instance *instance)
{
	size_t begun = image_begin("instance"), pool;

	image_put_fields(instance_fields, instance);
	pool = image_begin("pool");
	image_put_fields(pool_fields, instance->pool);
	engine->pool_save(instance->pool);
	image_end(pool);
	image_end(begun);
}

/* With no job SENT none is RETIRED, and with the cgroup tree made each has its pool. */
void instances_save(const char *name)
{
	const struct instance *instance;
	size_t begun = image_begin(name);

	image_put_number("last_serial", last_serial);
	list_for_each(instance, &instances, link)
		save_instance(instance);
	image_end(begun);
}

void instances_load(const struct item *record)
{
	last_serial = image_need_number(record, "last_serial");
	for_each_item(item, record, "instance") {
		struct item template = image_need(&item, "template");
		struct item pool = image_need(&item, "pool");
		struct instance *instance = image_must(instance_new(image_object(&template)));

		image_get_fields(&item, instance_fields, instance);
		instance->pool = engine->pool_load(&pool, instance->control);
		image_get_fields(&pool, pool_fields, instance->pool);
	}
}
