// SPDX-License-Identifier: MIT
/* A report is sent before its child's exit, so its turn comes no later than the exit's. */
#include "daemon/reports.h"

#include <poll.h>

#include "daemon/engine.h"

#define MAX_PER_TURN 1024
#define MAX_EARLY 4096

/* A child can report before its batch has completed, and so before its pid is known. */
struct early_report {
	struct list link;
	pid_t pid;
	uint64_t received_ns;
	struct template_report report;
};

struct reports {
	unsigned int refs;
	int socket;
	bool is_foreign; /* another user can send to it */
	struct loop_op op;
	struct list early; /* oldest first */
	unsigned int nr_early;
};

static void deliver(struct job *job, const struct template_report *report)
{
	struct complaint reason;

	complain(&reason, 0, "%.*s", (int)sizeof(report->reason), report->reason);
	job_went_cold(job, reason.text, report->flags & TEMPLATE_REPORT_REFUSED);
}

static void forget(struct reports *reports, struct early_report *early)
{
	list_remove(&early->link);
	free(early);
	reports->nr_early--;
}

void reports_catch_up(struct job *job)
{
	struct early_report *early;

	list_for_each(early, &job->reports->early, link) {
		bool is_its_own = early->pid == job->pid && early->received_ns >= job->sent_ns;

		if (is_its_own)
			deliver(job, &early->report);
		if (is_its_own || now_ns() - early->received_ns > UNCLAIMED_LIFETIME_NS)
			forget(job->reports, early);
	}
}

static void take(struct reports *reports, pid_t pid, const struct template_report *report)
{
	struct job *job = job_by_pid(pid);
	struct early_report *early;

	if (job && job->reports == reports)
		return deliver(job, report);
	early = job_counts.sent && reports->nr_early < MAX_EARLY ? malloc(sizeof(*early)) : NULL;
	if (!early)
		return;
	*early = (struct early_report){ .pid = pid, .received_ns = now_ns(), .report = *report };
	list_append(&reports->early, &early->link);
	reports->nr_early++;
}

/* As recvmsg(), with -errno. */
static int receive_one(struct reports *reports)
{
	struct template_report report = { 0 };
	struct iovec data = { &report, sizeof(report) };
	/* With room for descriptors: the kernel would close them here, and that can block. */
	union {
		struct cmsghdr header;
		char bytes[CMSG_SPACE(sizeof(struct ucred)) + sizeof(union wire_control)];
	} control = { 0 };
	struct msghdr header = {
		.msg_iov = &data,
		.msg_iovlen = 1,
		.msg_control = &control,
		.msg_controllen = sizeof(control),
	};
	int size = or_errno(recvmsg(reports->socket, &header, MSG_DONTWAIT | MSG_CMSG_CLOEXEC));
	struct wire_reader reader;
	struct ucred sender;

	if (size < 0)
		return size;
	wire_reader_begin(&reader, &report, size, &header);
	loop_reader_end(&reader);
	memcpy(&sender, CMSG_DATA(&control.header), sizeof(sender));
	if (size > 0 && control.header.cmsg_type == SCM_CREDENTIALS)
		take(reports, sender.pid, &report);
	return size;
}

static void release(struct reports *reports)
{
	struct early_report *early;

	list_for_each(early, &reports->early, link)
		forget(reports, early);
	loop_close_from(&reports->socket, reports->is_foreign);
	free(reports);
}

static void reports_ready(struct loop_op *op, int result)
{
	struct reports *reports = container_of(op, struct reports, op);
	int size = 1;

	if (!reports->refs)
		return release(reports);
	for (int i = 0; i < MAX_PER_TURN && size > 0; i++)
		size = receive_one(reports);
	if (size)
		loop_poll(op, reports->socket, POLLIN);
	else
		loop_close_from(&reports->socket, reports->is_foreign);
}

int reports_new(struct reports **out, bool is_foreign)
{
	struct reports *reports = malloc(sizeof(*reports));
	int pair[2], ret;

	if (!reports || socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair) < 0) {
		ret = -errno;
		free(reports);
		return ret;
	}
	*reports = (struct reports){ .refs = 1, .socket = pair[0], .op.done = reports_ready };
	reports->is_foreign = is_foreign;
	list_init(&reports->early);
	ret = or_errno(setsockopt(pair[0], SOL_SOCKET, SO_PASSCRED, &(int){ 1 }, sizeof(int)));
	if (ret < 0) {
		close(pair[1]);
		release(reports);
		return ret;
	}
	loop_poll(&reports->op, reports->socket, POLLIN);
	*out = reports;
	return pair[1];
}

void reports_hold(struct reports **holder, struct reports *reports)
{
	struct reports *old = *holder;

	*holder = reports;
	if (reports)
		reports->refs++;
	if (!old || --old->refs)
		return;
	if (old->op.busy)
		loop_cancel(&old->op);
	else
		release(old);
}
