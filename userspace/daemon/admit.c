// SPDX-License-Identifier: MIT
/*
 * From a request to a job that may be queued: its terms, the policy, and its template's additions.
 */
#include <argz.h>

#include "daemon/confine.h"
#include "daemon/grants.h"
#include "daemon/logs.h"
#include "daemon/owner.h"
#include "daemon/template.h"
#include "lib/client/command.h"
#include "lib/spec.h"

#define CHORES (TEMPLATE_COOKIE_WARMUP | TEMPLATE_COOKIE_OFFSPRING)

struct admission {
	struct job *job;
	const struct peer *peer;
	const struct job_request *request;
	struct terms terms;
	struct petition petition;
	bool policy_refuses;
	struct refusal refusal; /* then */
	struct failure failure; /* if a stage leaves it alone, the system's */
	struct complaint why;
};

static int out_of(struct admission *admission, int error)
{
	return error < 0 ? complain(&admission->why, error, "%s", strerror(-error)) : 0;
}

static int refuse(struct admission *admission, enum zygote_step step, const struct complaint *why)
{
	admission->failure = FAILURE(REFUSED, EPERM);
	admission->failure.step = step;
	return complain(&admission->why, -EPERM, "%s: %s", strerror(EPERM), why->text);
}

static int over_quota(struct admission *admission)
{
	admission->failure = FAILURE(REFUSED, EDQUOT);
	return -EDQUOT;
}

static int take_request(struct admission *admission)
{
	const struct job_request *request = admission->request;
	struct load load = { 1, request->nr_fds, request->spec->total_size };
	struct job *job = admission->job;
	int ret;

	job->flags = request->head->flags;
	/* The reply will hold it. */
	load.fds += !!(job->flags & ZYGOTE_JOB_PIDFD);
	job->owner = admission->peer->uid;
	if (job->requester.connection) {
		if (connection_charge(job->requester.connection, load, &admission->why) < 0)
			return over_quota(admission);
		job->load = load;
	}
	ret = order_init(&job->order, request->spec, request->fds, request->nr_fds,
			 complete_room(&admission->petition));
	if (ret < 0)
		return out_of(admission, ret);
	job->order.is_foreign = !policy_is_own(admission->peer);
	job->order.spec->cookie &= TEMPLATE_COOKIE_CLIENT | (job->observer ? CHORES : 0);
	job->order.spec->notes = (struct zygote_section){ 0 };
	job->is_chore = job->order.spec->cookie & CHORES;
	return terms_read(&admission->terms,
			  (const char *)request->spec + request->spec->total_size,
			  request->head->terms_size, &admission->why);
}

static int choose_abi(struct admission *admission)
{
	struct job *job = admission->job;
	struct template *chosen;

	if (!admission->terms.abi)
		return 0;
	chosen = template_with_abi(job->template, admission->terms.abi, &admission->why);
	if (!chosen) {
		admission->failure = FAILURE(NOT_FOUND, ENOEXEC);
		return -ENOEXEC;
	}
	template_get(chosen);
	template_put(job->template);
	job->template = chosen;
	return 0;
}

/* The grant is for the template that was named, and holds for the secondary that stands in. */
static int apply_policy(struct admission *admission)
{
	struct petition *petition = &admission->petition;
	struct job *job = admission->job;

	petition->user = job->is_chore ? NULL : template_user(job->template) ?: petition->user;
	petition->sandboxed = job->template->config->sandbox.flags & SANDBOX_ON;
	if (order_reserve(&job->order, complete_room(petition)) < 0)
		return out_of(admission, -ENOMEM);
	petition->spec = job->order.spec;
	if (grants_check(petition, &admission->refusal) < 0) {
		admission->policy_refuses = true;
		admission->failure = FAILURE(REFUSED, EPERM);
		admission->failure.step = admission->refusal.step;
		admission->why = admission->refusal.why;
		return -EPERM;
	}
	complete_spec(petition);
	job->uid = petition->spec->uid;
	return 0;
}

static int apply_owner(struct admission *admission)
{
	struct complaint why;
	enum zygote_step step = owner_admit(admission->job, &why);

	return step ? refuse(admission, step, &why) : 0;
}

static int add_wrapper(struct admission *admission, const struct strings *words)
{
	struct order *order = &admission->job->order;
	uint64_t count = argz_count(words->data, words->size);

	if (count >
	    TEMPLATE_COOKIE_MAX_WRAPPER - (order->spec->cookie >> TEMPLATE_COOKIE_WRAPPER_SHIFT))
		return complain(&admission->why, -E2BIG, "a wrapper has at most %d words",
				TEMPLATE_COOKIE_MAX_WRAPPER);
	order->spec->cookie += count << TEMPLATE_COOKIE_WRAPPER_SHIFT;
	admission->job->wrapped |= count > 0;
	return out_of(admission, order_prepend_args(order, words));
}

/* The shell reads the command alone. The job's command line reaches it as its arguments. */
static int add_shell_wrapper(struct admission *admission, const char *command)
{
	CLEANUP(free_pointer) char *text = NULL;
	int size = asprintf(&text, "/bin/sh%c-c%c%s \"$@\"%csh", 0, 0, command, 0);

	if (size < 0)
		return out_of(admission, -ENOMEM);
	return add_wrapper(admission, &(struct strings){ text, size + 1 });
}

static int apply_terms(struct admission *admission)
{
	const struct terms *terms = &admission->terms;
	struct job *job = admission->job;
	struct zygote_spec *spec = job->order.spec;
	int ret;

	if (terms->tag.size)
		snprintf(job->name, sizeof(job->name), "%s", terms->tag.data);
	else if (spec->name.size)
		snprintf(job->name, sizeof(job->name), "%s", spec_array(spec, name, char));
	if (terms->debuggable || terms->wait_for_debugger) {
		spec->dumpable = 1;
		spec->cookie |= TEMPLATE_COOKIE_DEBUGGABLE;
	}
	if (terms->wait_for_debugger)
		spec->cookie |= TEMPLATE_COOKIE_WAIT_FOR_DEBUGGER;
	ret = add_wrapper(admission, &terms->wrap);
	return ret || !terms->invoke_with.size ?
		       ret :
		       add_shell_wrapper(admission, terms->invoke_with.data);
}

static int apply_one_template(struct admission *admission, const struct template_config *config)
{
	struct job *job = admission->job;
	struct id_range range = config->uid_range;
	struct complaint why;

	if (range.count && !id_range_has(range, job->uid)) {
		complain(&why, 0, "template '%s' is confined to uids %u-%u, and this is %u",
			 config->name, range.first, range.first + range.count - 1, job->uid);
		return refuse(admission, ZYGOTE_STEP_UID, &why);
	}
	return out_of(admission, order_add_env(&job->order, &config->env)) ?:
		       add_wrapper(admission, &config->wrap);
}

/* The nearest template's variable counts, and the farthest's wrapper is outermost. */
static int apply_templates(struct admission *admission)
{
	const struct template *template = admission->job->template;
	int ret = 0;

	if (admission->job->is_chore)
		return 0;
	if (!template_root(template, &admission->why)) {
		admission->failure = FAILURE(NOT_FOUND, ENOENT);
		return -ENOENT;
	}
	for (; !ret && template; template = template_parent(template))
		ret = apply_one_template(admission, template->config);
	return ret;
}

static int apply_limits(struct admission *admission)
{
	struct limits asked = admission->terms.limits;
	int ret;

	asked.of[LIMIT_TIMEOUT] = admission->request->head->timeout_ns;
	ret = limits_admit(admission->job, &asked, &admission->why);
	if (ret < 0)
		admission->failure = limits_failure(ret);
	return ret;
}

static int apply_sandbox(struct admission *admission)
{
	int ret = confine(admission->job, &admission->terms, &admission->why);

	if (ret == -EPERM) {
		admission->failure = FAILURE(REFUSED, EPERM);
		admission->failure.step = SPEC_STEP_SANDBOX;
	}
	return ret;
}

/* Each stage may have added to it. */
static int check_size(struct admission *admission)
{
	if (admission->job->order.spec->total_size <= ZYGOTE_MAX_SPEC)
		return 0;
	return complain(&admission->why, -E2BIG, "with its wrappers, the request is over %d MiB",
			ZYGOTE_MAX_SPEC >> 20);
}

/* As late as can be, so that a job that is refused takes nothing from the spawn rate. */
static int take_ticket(struct admission *admission)
{
	const struct connection *from = admission->job->requester.connection;

	if (from && ticket_take(admission->job, from->account, &from->peer, &admission->why) < 0)
		return over_quota(admission);
	return 0;
}

static int capture_output(struct admission *admission)
{
	return logs_capture(admission->job, &admission->why);
}

/* The size is checked before the job costs anything, and again with what the logger needs. */
static int (*const stages[])(struct admission *admission) = {
	take_request, choose_abi,    apply_policy, apply_owner, apply_terms,	apply_templates,
	apply_limits, apply_sandbox, check_size,   take_ticket, capture_output, check_size,
};

static int admit(struct admission *admission)
{
	int ret = 0;

	admission->terms = (struct terms){ 0 };
	admission->petition = (struct petition){
		.peer = admission->peer,
		.template_name = admission->job->template->config->name,
		.user = template_user(admission->job->template),
		.terms = &admission->terms,
	};
	admission->failure = FAILURE(NONE, 0);
	for (size_t i = 0; !ret && i < ARRAY_SIZE(stages); i++)
		ret = stages[i](admission);
	terms_clear(&admission->terms);
	if (!admission->failure.kind)
		admission->failure = FAILURE(SYSTEM, -ret);
	return ret;
}

void job_create(const struct requester *from, struct template *template,
		const struct job_request *request)
{
	struct admission admission = { .job = job_new(template),
				       .peer = &from->connection->peer,
				       .request = request };
	struct job *job = admission.job;

	if (!job)
		return reply_failed(from, FAILURE(SYSTEM, ENOMEM), "the daemon is out of memory");
	job->requester = *from;
	list_append(&from->connection->jobs, &job->by_connection);
	job_counts.attached++;
	if (admit(&admission) == 0)
		return ticket_queue(job);
	if (!admission.policy_refuses)
		return job_fail(job, admission.failure, admission.why.text);
	count_obstacle(job, OBSTACLE_POLICY);
	reply_failed(from, admission.failure, "cannot run '%s'%s: %s", template->config->name,
		     admission.refusal.what, admission.why.text);
	job_free(job, NULL);
}

int job_create_own(struct template *template, const struct zygote_command *command, uint32_t flags,
		   struct job_observer *observer, struct job **job, struct complaint *why)
{
	CLEANUP(packed_command_free) struct packed_command packed;
	struct job_request request = { .head = &packed.head, .fds = packed.fds };
	struct admission admission = { .peer = policy_self(), .request = &request };
	int ret = command_pack(command, &packed);

	if (ret < 0)
		return complain(why, ret, "%s", zygote_error());
	packed.head.flags = flags;
	request.spec = packed.spec;
	request.nr_fds = packed.nr_fds;
	admission.job = job_new(template);
	if (!admission.job)
		return complain(why, -ENOMEM, "out of memory");
	admission.job->observer = observer;
	ret = admit(&admission);
	if (ret == 0) {
		*job = admission.job;
		return 0;
	}
	admission.job->observer = NULL;
	job_free(admission.job, NULL);
	*why = admission.why;
	return ret;
}
