// SPDX-License-Identifier: MIT
/* A report is sent before its child's exit, so its turn comes no later than the exit's. */
#include "daemon/reports.h"

#include <poll.h>

#include "daemon/engine.h"

#define MAX_PER_TURN 1024

/* A child can report before its batch has completed, and so before its pid is known. */
struct early_report {
	struct list link;
	pid_t pid;
	uint64_t received_ns;
	struct template_report report;
};

static struct list early_reports = LIST_INIT(early_reports); /* oldest first */
static struct loop_op watcher;
static int sockets[2];

int reports_socket(void)
{
	return sockets[1];
}

static void deliver(struct job *job, const struct template_report *report)
{
	struct complaint reason;

	complain(&reason, 0, "%.*s", (int)sizeof(report->reason), report->reason);
	job_went_cold(job, reason.text, report->flags & TEMPLATE_REPORT_REFUSED);
}

void reports_catch_up(struct job *job)
{
	struct early_report *early;

	list_for_each(early, &early_reports, link) {
		bool is_its_own = early->pid == job->pid && early->received_ns >= job->sent_ns;

		if (is_its_own)
			deliver(job, &early->report);
		if (is_its_own || now_ns() - early->received_ns > UNCLAIMED_LIFETIME_NS) {
			list_remove(&early->link);
			free(early);
		}
	}
}

static void take(pid_t pid, const struct template_report *report)
{
	struct job *job = job_by_pid(pid);
	struct early_report *early;

	if (job)
		return deliver(job, report);
	early = job_counts.sent ? malloc(sizeof(*early)) : NULL;
	if (!early)
		return;
	*early = (struct early_report){ .pid = pid, .received_ns = now_ns(), .report = *report };
	list_append(&early_reports, &early->link);
}

static bool receive_one(void)
{
	struct template_report report = { 0 };
	struct iovec data = { &report, sizeof(report) };
	/* No room for descriptors, which the kernel therefore drops. */
	union {
		struct cmsghdr header;
		char bytes[CMSG_SPACE(sizeof(struct ucred))];
	} control = { 0 };
	struct msghdr header = {
		.msg_iov = &data,
		.msg_iovlen = 1,
		.msg_control = &control,
		.msg_controllen = sizeof(control),
	};
	struct ucred sender;

	if (recvmsg(sockets[0], &header, MSG_DONTWAIT) < 0)
		return false;
	memcpy(&sender, CMSG_DATA(&control.header), sizeof(sender));
	if (control.header.cmsg_type == SCM_CREDENTIALS)
		take(sender.pid, &report);
	return true;
}

static void reports_ready(struct loop_op *op, int result)
{
	for (int i = 0; i < MAX_PER_TURN && receive_one(); i++)
		continue;
	loop_poll(&watcher, sockets[0], POLLIN);
}

void reports_init(void)
{
	if (socketpair(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0, sockets) < 0 ||
	    setsockopt(sockets[0], SOL_SOCKET, SO_PASSCRED, &(int){ 1 }, sizeof(int)) < 0)
		log_fatal("cannot make a socket for children's reports: %m");
	watcher.done = reports_ready;
	loop_poll(&watcher, sockets[0], POLLIN);
}
