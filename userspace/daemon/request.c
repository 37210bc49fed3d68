// SPDX-License-Identifier: MIT
#include "daemon/request.h"

#include <argz.h>
#include <fcntl.h>
#include <signal.h>

#include "daemon/bus.h"
#include "daemon/examine.h"
#include "daemon/job.h"
#include "daemon/lifecycle.h"
#include "daemon/metrics.h"
#include "daemon/peer_log.h"
#include "daemon/personal.h"
#include "daemon/reload.h"
#include "daemon/status.h"
#include "daemon/template.h"
#include "daemon/upgrade.h"
#include "lib/client/command.h"
#include "lib/spec.h"
#include "lib/text.h"

#define MAX_PERSONAL_BYTES (256 << 10)
#define MAX_PERSONAL_STRINGS 1024
#define ALL_JOB_FLAGS (ZYGOTE_JOB_DETACH | ZYGOTE_JOB_PIDFD | ZYGOTE_JOB_STOPS)

/* Each of these answers the request if it says no. */

static bool accepts_work(const struct requester *from)
{
	if (lifecycle_is_draining())
		reply_failed(from, FAILURE(SYSTEM, ESHUTDOWN), "the daemon is shutting down");
	return !lifecycle_is_draining();
}

static bool is_allowed(const struct requester *from, enum right right, const char *name)
{
	static const char *const verbs[NR_RIGHTS] = {
		[RIGHT_RUN] = "run",
		[RIGHT_STOP] = "stop",
		[RIGHT_RELOAD] = "reload",
		[RIGHT_SEE] = "see",
	};
	struct complaint why;

	if (policy_check(&from->connection->peer, right, name, &why) == 0)
		return true;
	reply_failed(from, FAILURE(REFUSED, EPERM), "cannot %s '%s': %s", verbs[right],
		     ESCAPED(name), why.text);
	return false;
}

/* For an answer that is long, and that only a peer with a policy gets. */
static bool may_be_told(const struct requester *from, const char *what)
{
	const struct connection *connection = from->connection;
	struct complaint why;
	int ret = policy_check_known(&connection->peer, &why) ?:
			  connection_check_unread(connection, &why);

	if (ret < 0)
		reply_failed(from, FAILURE(REFUSED, -ret), "cannot show %s: %s", what, why.text);
	return ret == 0;
}

static void no_such_template(const struct requester *from, const char *name)
{
	const struct template *close = personal_resembling(&from->connection->peer, name);

	daemon_counters.unknown_templates++;
	if (close)
		reply_failed(from, FAILURE(NOT_FOUND, ENOENT),
			     "no template '%s'; did you mean '%s'?", ESCAPED(name),
			     close->config->name);
	else
		reply_failed(from, FAILURE(NOT_FOUND, ENOENT),
			     "no template '%s'; `zygote status` lists them", ESCAPED(name));
}

/* One whom no policy matches is told that, and not which templates there are. */
static struct template *find_template(const struct requester *from, enum right right,
				      const char *name)
{
	const struct peer *peer = &from->connection->peer;
	struct template *template = personal_find(peer, name);

	if (!template && (!policy_is_stranger(peer) || is_allowed(from, right, name)))
		no_such_template(from, name);
	return template;
}

static struct template *find_allowed(const struct requester *from, enum right right,
				     const char *name)
{
	struct template *template = find_template(from, right, name);

	return template && is_allowed(from, right, template->config->name) ? template : NULL;
}

static void no_such_job(const struct requester *from, pid_t pid)
{
	const struct job *job = job_by_pid(pid);
	struct complaint why;

	/* Only the log tells a job that is out of sight from none. */
	if (job) {
		complain(&why, 0, "job %d is uid %u's, and no policy has that in 'see-jobs'", pid,
			 job->owner);
		log_refusal(&from->connection->peer, why.text);
	}
	reply_failed(from, FAILURE(NOT_FOUND, ESRCH), "no job of yours has pid %d", pid);
}

void request_spawn(const struct requester *from, const struct zygote_command *command,
		   uint32_t flags)
{
	CLEANUP(packed_command_free) struct packed_command packed;
	int ret = command_pack(command, &packed);
	struct template *template;

	if (ret < 0)
		return reply_failed(from, FAILURE(SYSTEM, -ret), "%s", zygote_error());
	packed.head.flags = flags;
	template = template_find(packed.head.template_name);
	if (!template)
		no_such_template(from, packed.head.template_name);
	else if (accepts_work(from))
		job_create(from, template,
			   &(struct job_request){ &packed.head, packed.spec, packed.fds,
						  packed.nr_fds });
}

static int handle_spawn(const struct requester *from, struct wire_frame *frame)
{
	struct template *template;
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
	if (ret < 0 || !accepts_work(from))
		return ret;
	template = find_template(from, RIGHT_RUN, head.template_name);
	if (template)
		job_create(from, template,
			   &(struct job_request){ &head, frame->body, frame->fds, frame->nr_fds });
	return 0;
}

static struct job *find_job(const struct requester *from, const struct wire_kill *kill)
{
	struct job *job;

	if (kill->pid) {
		job = job_by_pid(kill->pid);
		return job && policy_may_see_job(&from->connection->peer, job->owner) ? job : NULL;
	}
	list_for_each(job, &from->connection->jobs, by_connection)
		if (job->requester.id == kill->job_id)
			return job;
	return NULL;
}

static int handle_kill(const struct requester *from, struct wire_frame *frame)
{
	struct complaint why;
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
	else if (job->requester.connection != from->connection &&
		 policy_check_signal(&from->connection->peer, job->owner, job->uid, &why) < 0)
		reply_failed(from, FAILURE(REFUSED, EPERM), "cannot signal job %d: %s", job->pid,
			     why.text);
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
static int read_settings(struct template_config *config, const struct peer *peer, const char *at,
			 const char *end, struct complaint *why)
{
	if (config->personal &&
	    (end - at > MAX_PERSONAL_BYTES || argz_count(at, end - at) > MAX_PERSONAL_STRINGS))
		return complain(why, -E2BIG,
				"its keys and environment are over %d KiB or %d strings",
				MAX_PERSONAL_BYTES >> 10, MAX_PERSONAL_STRINGS);
	while (at < end && *at) {
		const char *key = at, *given = key + strlen(key) + 1;
		CLEANUP(free_pointer) char *value = NULL;
		int ret;

		if (given == end)
			return complain(why, -EINVAL, "key '%.60s' has no value", key);
		value = strdup(given);
		if (!value)
			return complain(why, -ENOMEM, "out of memory");
		ret = personal_check_key(config, key, why) ?:
			      settings_set(&config->settings, key, value, why);
		if (ret < 0)
			return ret;
		at = given + strlen(given) + 1;
	}
	if (at < end && argz_append(&config->environment.data, &config->environment.size, at + 1,
				    end - (at + 1)))
		return complain(why, -ENOMEM, "out of memory");
	return personal_finish(config, peer, why) ?: template_config_finish(config, why);
}

static void start_failed(const struct requester *from, const char *name, int error,
			 const char *cause)
{
	if (error == EPERM || error == EDQUOT)
		reply_failed(from, FAILURE(REFUSED, error), "cannot start '%s': %s", ESCAPED(name),
			     cause);
	else
		reply_failed(from, FAILURE(SYSTEM, error), "%s", cause);
}

static int handle_start(const struct requester *from, struct wire_frame *frame)
{
	const struct peer *peer = &from->connection->peer;
	const char *name = wire_strings(frame);
	struct template_config *config;
	struct complaint why;
	int ret;

	/* With O_PATH, closing it cannot block. */
	if (!name || frame->nr_fds != 1 || !(fcntl(frame->fds[0], F_GETFL) & O_PATH))
		return -EINVAL;
	if (!accepts_work(from))
		return 0;
	ret = template_config_new(name, &config, &why);
	if (ret < 0) {
		start_failed(from, name, -ret, why.text);
		return 0;
	}
	config->base_fd = take_fd(&frame->fds[0]);
	ret = personal_begin(config, peer, &why);
	ret = ret ?: read_settings(config, peer, name + strlen(name) + 1, name + frame->size, &why);
	ret = ret ?: account_launch(from->connection->account, peer, &why);
	ret = ret ?: template_add(config, from, &why);
	if (ret < 0) {
		start_failed(from, name, -ret, why.text);
		template_config_free(config);
	}
	return 0;
}

static int handle_stop(const struct requester *from, struct wire_frame *frame)
{
	const char *name = wire_strings(frame);
	struct template *template;

	if (!name)
		return -EINVAL;
	template = find_allowed(from, RIGHT_STOP, name);
	if (template) {
		template_remove(template);
		reply_done(from, NULL);
	}
	return 0;
}

/* Those of @names that the peer may see, a line each. */
static void reply_names(const struct requester *from, const struct strings *names)
{
	struct strings shown = { 0 };
	const char *name;
	int error = 0;

	for_each_string(name, names->data, names->size)
		if (!error && policy_allows(&from->connection->peer, RIGHT_SEE, name))
			error = argz_add(&shown.data, &shown.size, name);
	argz_stringify(shown.data, shown.size, '\n');
	if (error)
		reply_failed(from, FAILURE(SYSTEM, ENOMEM), "the daemon is out of memory");
	else
		reply_done(from, shown.data ?: "");
	free(shown.data);
}

static void reload_from_file(const struct requester *from, const char *name)
{
	struct strings loading = { 0 };
	struct complaint why;
	int ret = reload(name, &loading, &why);

	if (ret < 0)
		reply_failed(from,
			     ret == -ENOENT ? FAILURE(NOT_FOUND, ENOENT) : FAILURE(SYSTEM, -ret),
			     "nothing is reloaded: %s", why.text);
	else
		reply_names(from, &loading);
	free(loading.data);
}

static int handle_reload(const struct requester *from, struct wire_frame *frame)
{
	const char *name = wire_strings(frame);
	struct template *template;
	struct complaint why;

	if (!name)
		return -EINVAL;
	template = personal_find(&from->connection->peer, name);
	if (template)
		name = template->config->name;
	if (!accepts_work(from) || !is_allowed(from, RIGHT_RELOAD, *name ? name : "*"))
		return 0;
	if (account_launch(from->connection->account, &from->connection->peer, &why) < 0) {
		reply_failed(from, FAILURE(REFUSED, EDQUOT), "nothing is reloaded: %s", why.text);
	} else if (template && template->config->personal) {
		/* The file has nothing to say about it, and is not its user's to have read. */
		template_reload(template, NULL);
		reply_done(from, name);
	} else {
		reload_from_file(from, *name ? wire_strings(frame) : NULL);
	}
	return 0;
}

static int handle_reexec(const struct requester *from, struct wire_frame *frame)
{
	if (frame->size)
		return -EINVAL;
	if (accepts_work(from))
		upgrade_ask(from);
	return 0;
}

static int handle_await(const struct requester *from, struct wire_frame *frame)
{
	const char *name = wire_strings(frame);
	struct template *template;

	if (!name)
		return -EINVAL;
	template = find_allowed(from, RIGHT_SEE, name);
	if (template)
		template_await(template, from);
	return 0;
}

/* json-c leaves out what it has no memory for, and tells of that only through errno. */
static void reply_json(const struct requester *from, char *(*describe)(const struct peer *viewer))
{
	char *json;

	errno = 0;
	json = describe(&from->connection->peer);
	if (json && errno != ENOMEM)
		reply_done(from, json);
	else
		reply_failed(from, FAILURE(SYSTEM, ENOMEM), "the daemon is out of memory");
	free(json);
}

static int handle_status(const struct requester *from, struct wire_frame *frame)
{
	if (frame->size)
		return -EINVAL;
	if (may_be_told(from, "the status"))
		reply_json(from, status_of_daemon);
	return 0;
}

static int handle_list(const struct requester *from, struct wire_frame *frame)
{
	if (frame->size)
		return -EINVAL;
	if (may_be_told(from, "the jobs"))
		reply_json(from, status_of_jobs);
	return 0;
}

static int handle_metrics(const struct requester *from, struct wire_frame *frame)
{
	if (frame->size)
		return -EINVAL;
	if (may_be_told(from, "the metrics"))
		reply_json(from, metrics_for);
	return 0;
}

static int handle_examine(const struct requester *from, struct wire_frame *frame)
{
	if (frame->size)
		return -EINVAL;
	if (may_be_told(from, "the daemon's checks"))
		examine_for(from);
	return 0;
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
	[WIRE_METRICS] = { handle_metrics },   [WIRE_EXAMINE] = { handle_examine },
	[WIRE_REEXEC] = { handle_reexec },
};

int request_handle(const struct requester *from, struct wire_frame *frame)
{
	const struct handler *handler =
		&handlers[frame->type < ARRAY_SIZE(handlers) ? frame->type : 0];
	struct complaint why;

	if (from->connection->entrance == ENTRANCE_BUS && frame->type != WIRE_JOIN)
		return -EPERM;
	if (frame->type != WIRE_JOIN &&
	    policy_check_reach(&from->connection->peer, REACH_DAEMON, &why) < 0) {
		reply_failed(from, FAILURE(REFUSED, EPERM), "%s", why.text);
		return 0;
	}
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
