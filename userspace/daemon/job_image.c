// SPDX-License-Identifier: MIT
/* Jobs in an image. Each is QUEUED or RUNNING: an engine's part in a start cannot be saved. */
#include <search.h>

#include "daemon/handover.h"
#include "daemon/template.h"

static void save_reason(const struct field *field, const void *member)
{
	field_text.save(field, member);
}

static int compare_texts(const void *a, const void *b)
{
	return strcmp(a, b);
}

/* A job does not own its reason. There are only a few, so one copy of each is kept for good. */
static void load_reason(const struct field *field, void *member, const struct item *item)
{
	static void *reasons;
	const char *text = image_text(item);
	const char **kept = image_must(tsearch(text, &reasons, compare_texts));

	if (*kept == text)
		*kept = image_must(strdup(text));
	*(const char **)member = *kept;
}

static const struct field_type field_reason = { save_reason, load_reason };

static const struct field job_fields[] = {
	FIELD_ID,
	FIELD(ref, struct job, template),
	FIELD(ref, struct job, observer),
	FIELD(ref, struct job, log),
	FIELD(ref, struct job, cgroup),
	FIELD(ref, struct job, ticket.account),
	FIELD(reports, struct job, reports),
	FIELD_RECORD(requester_fields, struct job, requester),
	FIELD(number, struct job, state),
	FIELD(number, struct job, is_chore),
	FIELD(number, struct job, owner),
	FIELD(number, struct job, uid),
	FIELD(number, struct job, flags),
	FIELD(number, struct job, created_ns),
	FIELD(number, struct job, sent_ns),
	FIELD(number, struct job, wrapped),
	FIELD(number, struct job, cold),
	FIELD(chars, struct job, name),
	FIELD(limits, struct job, limits),
	FIELD(text, struct job, cold_reason),
	FIELD(order, struct job, order),
	FIELD(handshake, struct job, handshake),
	FIELD_RECORD(load_fields, struct job, load),
	FIELD(timer, struct job, ticket.delay),
	FIELD(number, struct job, attempts),
	FIELD(number, struct job, confinement),
	FIELD(number, struct job, instance_serial),
	FIELD(number, struct job, instance_is_narrowed),
	FIELD(number, struct job, early_signal),
	FIELD(reason, struct job, must_be_cold),
	FIELD(number, struct job, pid),
	FIELD(number, struct job, refused),
	FIELD(number, struct job, watched),
	FIELD(number, struct job, reaped),
	FIELD(number, struct job, reaped_ns),
	FIELD(number, struct job, ended_by),
	FIELD(number, struct job, outcome.status),
	FIELD(number, struct job, outcome.user_ns),
	FIELD(number, struct job, outcome.system_ns),
	FIELD(number, struct job, outcome.max_rss_kb),
	FIELD(fd, struct job, pidfd),
	FIELD(waiters, struct job, waiters),
	FIELD(op, struct job, exit_op),
	FIELD(timer, struct job, timeout),
	FIELD(timer, struct job, meter),
	{ 0 },
};

struct visitor {
	void (*visit)(struct job *job, void *data);
	void *data;
};

static void visit_delayed(struct connection *connection, void *data)
{
	const struct visitor *visitor = data;
	struct job *job;

	list_for_each(job, &connection->jobs, by_connection)
		if (job->ticket.account && timer_running(&job->ticket.delay))
			visitor->visit(job, visitor->data);
}

static void visit_queue(struct template *template, const struct visitor *visitor)
{
	struct job *job;

	list_for_each(job, &template->queue, link)
		visitor->visit(job, visitor->data);
	lanes_visit(template, visitor->visit, visitor->data);
}

void jobs_visit_all(void (*visit)(struct job *job, void *data), void *data)
{
	struct visitor visitor = { visit, data };
	struct template *template;

	jobs_visit(visit, data);
	list_for_each(template, &templates, link)
		visit_queue(template, &visitor);
	connections_visit(visit_delayed, &visitor);
}

static void save_job(struct job *job, void *name)
{
	image_put_record(name, job_fields, job);
}

void jobs_save(const char *name)
{
	jobs_visit_all(save_job, (void *)name);
}

static void attach(struct job *job, struct connection *connection)
{
	list_append(&connection->jobs, &job->by_connection);
	connection_hold(connection, job->load);
	job_counts.attached++;
}

void job_load(const struct item *record)
{
	struct item template = image_need(record, "template");
	struct job *job = image_must(job_new(image_object(&template)));

	timer_init(&job->ticket.delay, NULL);
	image_get_fields(record, job_fields, job);
	if (job->requester.connection)
		attach(job, job->requester.connection);
	if (job->state == JOB_RUNNING)
		job_resume_running(job);
	else if (job->ticket.account)
		ticket_resume(job);
	else
		dispatch_queue(job->template, job);
}
