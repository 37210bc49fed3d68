// SPDX-License-Identifier: MIT
#include "daemon/request.h"

#include <argz.h>
#include <signal.h>

#include "daemon/bus.h"
#include "daemon/job.h"
#include "daemon/lifecycle.h"
#include "daemon/owner.h"
#include "daemon/reload.h"
#include "daemon/status.h"
#include "daemon/template.h"
#include "lib/client/command.h"
#include "lib/spec.h"
#include "lib/text.h"

#define ALL_JOB_FLAGS (ZYGOTE_JOB_DETACH | ZYGOTE_JOB_PIDFD | ZYGOTE_JOB_STOPS)

/* Each of these answers the request if it says no. */

static bool accepts_work(const struct requester *from)
{
	if (lifecycle_is_draining())
		reply_failed(from, FAILURE(SYSTEM, ESHUTDOWN), "the daemon is shutting down");
	return !lifecycle_is_draining();
}

static bool may_manage(const struct requester *from)
{
	bool allowed = policy_may_manage(&from->connection->peer);

	if (!allowed)
		reply_failed(from, FAILURE(REFUSED, EPERM),
			     "only root and the daemon's own user may manage templates");
	return allowed;
}

static struct template *find_template(const struct requester *from, const char *name)
{
	const struct template *close;
	struct template *template = template_find(name, streq);

	if (template)
		return template;
	close = template_find(name, text_resembles);
	if (close)
		reply_failed(from, FAILURE(NOT_FOUND, ENOENT),
			     "no template '%s'; did you mean '%s'?", ESCAPED(name),
			     close->config->name);
	else
		reply_failed(from, FAILURE(NOT_FOUND, ENOENT),
			     "no template '%s'; `zygote status` lists them", ESCAPED(name));
	return NULL;
}

static void no_such_job(const struct requester *from, pid_t pid)
{
	reply_failed(from, FAILURE(NOT_FOUND, ESRCH), "no job of yours has pid %d", pid);
}

static void spawn(const struct requester *from, const struct job_request *request)
{
	struct template *template =
		accepts_work(from) ? find_template(from, request->head->template_name) : NULL;

	if (template)
		job_create(from, template, request);
}

void request_spawn(const struct requester *from, const struct zygote_command *command,
		   uint32_t flags)
{
	CLEANUP(packed_command_free) struct packed_command packed;
	int ret = command_pack(command, &packed);

	if (ret < 0)
		return reply_failed(from, FAILURE(SYSTEM, -ret), "%s", zygote_error());
	packed.head.flags = flags;
	spawn(from, &(struct job_request){ &packed.head, packed.spec, packed.fds, packed.nr_fds });
}

static int handle_spawn(const struct requester *from, struct wire_frame *frame)
{
	struct wire_spawn head;
	int ret;

	ret = wire_take_head(frame, &head, sizeof(head), true);
	if (ret < 0)
		return ret;
	if ((head.flags & ~ALL_JOB_FLAGS) || head.reserved ||
	    !memchr(head.template_name, '\0', WIRE_MAX_NAME) || head.terms_size > frame->size ||
	    (head.terms_size && !wire_strings(frame)))
		return -EINVAL;
	if (head.terms_size > WIRE_MAX_TERMS)
		return -E2BIG;
	ret = spec_check(frame->body, frame->size - head.terms_size, frame->nr_fds);
	if (ret == 0)
		spawn(from, &(struct job_request){ &head, frame->body, frame->fds, frame->nr_fds });
	return ret;
}

static struct job *find_job(const struct requester *from, const struct wire_kill *kill)
{
	struct job *job;

	if (kill->pid) {
		job = job_by_pid(kill->pid);
		return job && policy_may_touch(&from->connection->peer, job->owner) ? job : NULL;
	}
	list_for_each(job, &from->connection->jobs, by_connection)
		if (job->requester.id == kill->job_id)
			return job;
	return NULL;
}

static int handle_kill(const struct requester *from, struct wire_frame *frame)
{
	struct wire_kill kill;
	struct job *job;
	int ret;

	ret = wire_take_head(frame, &kill, sizeof(kill), true);
	if (ret < 0)
		return ret;
	if ((kill.flags & ~WIRE_KILL_GROUP) || frame->size)
		return -EINVAL;

	job = find_job(from, &kill);
	if (kill.signal < 0 || kill.signal >= NSIG)
		reply_failed(from, FAILURE(SYSTEM, EINVAL), "there is no signal %d", kill.signal);
	else if (!job)
		no_such_job(from, kill.pid);
	else if ((ret = job_signal(job, kill.signal, kill.flags & WIRE_KILL_GROUP)) < 0)
		reply_failed(from,
			     ret == -ESRCH ? FAILURE(NOT_FOUND, ESRCH) : FAILURE(REFUSED, -ret),
			     "cannot signal the job: %s", strerror(-ret));
	else
		reply_done(from, NULL);
	return 0;
}

static int handle_wait(const struct requester *from, struct wire_frame *frame)
{
	struct wire_wait wait;
	int ret;

	ret = wire_take_head(frame, &wait, sizeof(wait), true);
	if (ret < 0)
		return ret;
	if (frame->size)
		return -EINVAL;
	if (!job_wait(from, wait.pid))
		no_such_job(from, wait.pid);
	return 0;
}

/* The strings after the name: keys and values, an empty one, and the environment. */
static int read_settings(struct template_config *config, const char *at, const char *end,
			 struct complaint *why)
{
	while (at < end && *at) {
		const char *key = at, *given = key + strlen(key) + 1;
		CLEANUP(free_pointer) char *value = NULL;
		int ret;

		if (given == end)
			return complain(why, -EINVAL, "key '%.60s' has no value", key);
		value = strdup(given);
		if (!value)
			return complain(why, -ENOMEM, "out of memory");
		ret = settings_set(&config->settings, key, value, why);
		if (ret < 0)
			return ret;
		at = given + strlen(given) + 1;
	}
	if (at < end && argz_append(&config->environment.data, &config->environment.size, at + 1,
				    end - (at + 1)))
		return complain(why, -ENOMEM, "out of memory");
	return template_config_finish(config, why);
}

static int handle_start(const struct requester *from, struct wire_frame *frame)
{
	const char *name = wire_strings(frame);
	struct template_config *config = NULL;
	struct complaint why;
	int ret;

	if (!name || frame->nr_fds != 1)
		return -EINVAL;
	if (!may_manage(from) || !accepts_work(from))
		return 0;

	ret = template_config_new(name, &config, &why);
	if (ret == 0) {
		config->base_fd = take_fd(&frame->fds[0]);
		ret = owner_adopt(config, &from->connection->peer, &why) ?:
			      read_settings(config, name + strlen(name) + 1, name + frame->size,
					    &why);
	}
	if (ret == 0)
		ret = template_add(config, from, &why);
	if (ret < 0)
		reply_failed(from, FAILURE(SYSTEM, -ret), "%s", why.text);
	if (ret < 0 && config)
		template_config_free(config);
	return 0;
}

static int handle_stop(const struct requester *from, struct wire_frame *frame)
{
	const char *name = wire_strings(frame);
	struct template *template;

	if (!name)
		return -EINVAL;
	template = may_manage(from) ? find_template(from, name) : NULL;
	if (template) {
		template_remove(template);
		reply_done(from, NULL);
	}
	return 0;
}

static int handle_reload(const struct requester *from, struct wire_frame *frame)
{
	const char *name = wire_strings(frame);
	struct strings loading = { 0 };
	struct complaint why;
	int ret;

	if (!name)
		return -EINVAL;
	if (!may_manage(from) || !accepts_work(from))
		return 0;
	ret = reload(*name ? name : NULL, &loading, &why);
	argz_stringify(loading.data, loading.size, '\n');
	if (ret < 0)
		reply_failed(from,
			     ret == -ENOENT ? FAILURE(NOT_FOUND, ENOENT) : FAILURE(SYSTEM, -ret),
			     "nothing is reloaded: %s", why.text);
	else
		reply_done(from, loading.data ?: "");
	free(loading.data);
	return 0;
}

static int handle_await(const struct requester *from, struct wire_frame *frame)
{
	const char *name = wire_strings(frame);
	struct template *template;

	if (!name)
		return -EINVAL;
	template = find_template(from, name);
	if (template)
		template_await(template, from);
	return 0;
}

static int reply_json(const struct requester *from, char *json)
{
	if (json)
		reply_done(from, json);
	else
		reply_failed(from, FAILURE(SYSTEM, ENOMEM), "the daemon is out of memory");
	free(json);
	return 0;
}

static int handle_status(const struct requester *from, struct wire_frame *frame)
{
	return frame->size ? -EINVAL : reply_json(from, status_of_daemon());
}

static int handle_list(const struct requester *from, struct wire_frame *frame)
{
	return frame->size ? -EINVAL : reply_json(from, status_of_jobs(&from->connection->peer));
}

static int handle_join(const struct requester *from, struct wire_frame *frame)
{
	if (frame->size)
		return -EINVAL;
	bus_join(from);
	return 0;
}

static const struct handler {
	int (*handle)(const struct requester *from, struct wire_frame *frame);
	bool takes_fds;
} handlers[] = {
	[WIRE_SPAWN] = { handle_spawn, true }, [WIRE_KILL] = { handle_kill },
	[WIRE_WAIT] = { handle_wait },	       [WIRE_START] = { handle_start, true },
	[WIRE_STOP] = { handle_stop },	       [WIRE_STATUS] = { handle_status },
	[WIRE_LIST] = { handle_list },	       [WIRE_RELOAD] = { handle_reload },
	[WIRE_AWAIT] = { handle_await },       [WIRE_JOIN] = { handle_join },
};

int request_handle(const struct requester *from, struct wire_frame *frame)
{
	const struct handler *handler =
		&handlers[frame->type < ARRAY_SIZE(handlers) ? frame->type : 0];

	if (from->connection->entrance == ENTRANCE_BUS && frame->type != WIRE_JOIN)
		return -EPERM;
	/* Not malformed: a newer client may go on without it. */
	if (!handler->handle) {
		reply_failed(from, FAILURE(SYSTEM, EOPNOTSUPP),
			     "zygoted " ZYGOTE_VERSION " does not know request %u; upgrade it",
			     frame->type);
		return 0;
	}
	if (frame->nr_fds && !handler->takes_fds)
		return -EINVAL;
	return handler->handle(from, frame);
}
