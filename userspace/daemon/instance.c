// SPDX-License-Identifier: MIT
/*
 * An instance is ready when two things have happened, in either order: the frozen process has
 * reported, and the launched one has been reaped. Only then is the daemon the frozen one's parent,
 * and so the parent of its copies.
 */
#include "daemon/instance.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/wait.h>

#include "daemon/runtime.h"
#include "daemon/template.h"

static struct list instances = LIST_INIT(instances);

static void release_if_idle(struct instance *instance)
{
	if (!instance->freed || instance->receiver.op.busy || instance->output_op.busy)
		return;
	loop_close(&instance->control);
	loop_close(&instance->output);
	free(instance->cold_reason);
	free(instance);
}

void instance_free(struct instance *instance)
{
	instance->freed = true;
	list_remove(&instance->link);
	timer_stop(&instance->deadline);
	if (instance->group > 0) {
		kill(-instance->group, SIGKILL);
		/* It may not have got as far as setsid(). */
		if (instance->preloading)
			kill(instance->group, SIGKILL);
	}
	if (instance->pool)
		engine->pool_free(instance->pool);
	loop_cancel(&instance->receiver.op);
	loop_cancel(&instance->output_op);
	release_if_idle(instance);
}

/* The template frees the instance. */
static void end(struct instance *instance, const char *how)
{
	char message[sizeof(struct complaint) + sizeof(instance->transcript.tail)];

	transcript_read(&instance->transcript, instance->output);
	transcript_flush(&instance->transcript);
	log_line("template '%s': %s", instance->transcript.name, how);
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

static bool is_our_child(pid_t pid)
{
	siginfo_t info;

	return waitid(P_PID, pid, &info, WEXITED | WNOHANG | WNOWAIT) == 0;
}

/* It ends when it is reaped, which tells how it died. */
void instance_break(struct instance *instance)
{
	instance->broken = true;
	kill(instance->pid, SIGKILL);
}

static void review(struct instance *instance)
{
	if (instance->preloading || (!instance->pid && !instance->broken))
		return;
	if (!instance->pid || !is_our_child(instance->pid))
		return end(instance, "the preload ended without leaving a template");
	if (instance->broken) {
		instance_break(instance);
	} else if (!instance->ready) {
		instance->ready = true;
		instance->preload_ns = now_ns() - instance->launched_ns;
		timer_stop(&instance->deadline);
		transcript_read(&instance->transcript, instance->output);
		transcript_flush(&instance->transcript);
		instance->transcript.tail[0] = '\0';
		template_instance_ready(instance->template, instance);
	}
}

bool instance_child_exited(pid_t pid, int status)
{
	struct instance *instance;

	list_for_each(instance, &instances, link) {
		if (instance->preloading && pid == instance->group) {
			instance->preloading = false;
			if (status)
				end_by_status(instance, "the preload", status);
			else
				review(instance);
			return true;
		}
		if (pid == instance->pid) {
			end_by_status(instance, "the template", status);
			return true;
		}
	}
	return false;
}

static int take_ready(struct instance *instance, struct wire_frame *frame)
{
	struct template_ready ready;

	if (instance->pid || wire_take_head(frame, &ready, sizeof(ready), false) < 0 ||
	    ready.pid <= 0)
		return -EPROTO;
	if (wire_strings(frame)) {
		struct complaint reason;

		complain(&reason, 0, "%s", wire_strings(frame));
		instance->cold_reason = strdup(reason.text);
		if (!instance->cold_reason)
			return -ENOMEM;
	}
	instance->pid = ready.pid;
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
		if (!instance->freed)
			ret = take_frames(instance, &instance->receiver.reader);
		wire_reader_end(&instance->receiver.reader);
	}
	if (instance->freed)
		return release_if_idle(instance);
	if (ret < 0)
		log_line("template '%s': bad message: %s", instance->transcript.name,
			 strerror(-ret));
	if (size <= 0 || ret < 0)
		instance->broken = true;
	else
		loop_receive(&instance->receiver, instance->control);
	if (!instance->ready || instance->broken)
		review(instance);
}

static void output_ready(struct loop_op *op, int result)
{
	struct instance *instance = container_of(op, struct instance, output_op);

	if (instance->freed)
		release_if_idle(instance);
	else if (transcript_read(&instance->transcript, instance->output))
		loop_poll(op, instance->output, POLLIN);
}

static void preload_timed_out(struct loop_timer *timer)
{
	struct instance *instance = container_of(timer, struct instance, deadline);
	struct complaint how;

	complain(&how, 0, "the preload took longer than %gs (preload-timeout)",
		 (double)instance->template->config->preload_timeout_ns / NSEC_PER_SEC);
	end(instance, how.text);
}

static int send_setup(struct instance *instance, const struct template_config *config)
{
	struct template_setup setup = {
		.size = sizeof(setup),
		.engine = engine->id,
		.flags = config->huge_pages ? TEMPLATE_HUGE_PAGES : 0,
	};
	CLEANUP(close_fd) int engine_fd = -1;
	struct wire_message message = {
		.type = TEMPLATE_SETUP,
		.head = &setup,
		.head_size = sizeof(setup),
		.fds = &engine_fd,
	};
	int ret;

	ret = engine->pool_new(config, instance->control, &instance->pool, &engine_fd);
	if (ret < 0)
		return ret;
	message.nr_fds = engine_fd >= 0;
	return wire_send(instance->control, &message, MSG_DONTWAIT);
}

static int start_process(struct instance *instance, const struct template_config *config)
{
	CLEANUP(close_fd) int their_control = -1;
	CLEANUP(close_fd) int their_output = -1;
	int pair[2], ret;

	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair) < 0)
		return -errno;
	instance->control = pair[0];
	their_control = pair[1];
	if (pipe2(pair, O_CLOEXEC) < 0)
		return -errno;
	instance->output = pair[0];
	their_output = pair[1];
	if (fcntl(instance->output, F_SETFL, O_NONBLOCK) < 0)
		return -errno;

	ret = send_setup(instance, config);
	if (ret < 0)
		return ret;
	instance->group = runtime_launch(config, their_control, their_output);
	return instance->group < 0 ? instance->group : 0;
}

int instance_launch(struct template *template, struct instance **out)
{
	struct instance *instance = malloc(sizeof(*instance));
	int ret;

	if (!instance)
		return -ENOMEM;
	*instance = (struct instance){
		.template = template,
		.launched_ns = now_ns(),
		.preloading = true,
		.control = -1,
		.output = -1,
		.output_op.done = output_ready,
		.transcript.name = template->config->name,
		.receiver.op.done = control_spoke,
	};
	list_append(&instances, &instance->link);
	timer_init(&instance->deadline, preload_timed_out);
	ret = start_process(instance, template->config);
	if (ret < 0) {
		instance_free(instance);
		return ret;
	}
	loop_receive(&instance->receiver, instance->control);
	loop_poll(&instance->output_op, instance->output, POLLIN);
	timer_start(&instance->deadline, template->config->preload_timeout_ns);
	*out = instance;
	return 0;
}
