// SPDX-License-Identifier: MIT
/*
 * A forked copy of the daemon makes the checks: it has the daemon's identity, namespaces, filters
 * and limits, and may wait. There is one at a time, and all who ask meanwhile share its answer.
 */
#include "daemon/examine.h"

#include <poll.h>

#include "daemon/handover.h"
#include "daemon/helper.h"
#include "daemon/loop.h"

#define MAX_FINDINGS_SIZE (16 << 10)

static struct list waiters = LIST_INIT(waiters);
static struct loop_op reader;
static int findings = -1;

static void answer(struct loop_op *op, int events)
{
	CLEANUP(free_pointer) char *text = calloc(1, MAX_FINDINGS_SIZE);
	bool has_come = text && recv(findings, text, MAX_FINDINGS_SIZE - 1, MSG_DONTWAIT) > 0;
	struct requester waiter;

	loop_close(&findings);
	while (waiter_take(&waiters, &waiter)) {
		if (has_come)
			reply_done(&waiter, text);
		else
			reply_failed(&waiter, FAILURE(SYSTEM, ESRCH),
				     "the daemon's process for the checks died, or took over %d s",
				     HELPER_PATIENCE_SECONDS);
	}
}

static int begin(void)
{
	pid_t daemon = getpid(), pid = helper_fork(-1, &findings);

	if (pid == 0)
		_exit(checks_run(STDOUT_FILENO, daemon));
	if (pid < 0)
		return pid;
	reader.done = answer;
	loop_poll(&reader, findings, POLLIN);
	return 0;
}

void examine_for(const struct requester *from)
{
	int ret;

	if (!policy_may_see_status(&from->connection->peer))
		return reply_failed(from, FAILURE(REFUSED, EPERM),
				    "cannot show the daemon's checks: no policy grants uid %u "
				    "'see-status'",
				    from->connection->peer.uid);
	ret = reader.busy ? 0 : begin();
	if (ret < 0)
		reply_failed(from, FAILURE(SYSTEM, -ret), "cannot start a process: %s",
			     strerror_own(-ret));
	else
		waiter_add(&waiters, from);
}

static const struct field examine_fields[] = {
	FIELD_VARIABLE(waiters, waiters),
	FIELD_VARIABLE(fd, findings),
	FIELD_VARIABLE(op, reader),
	{ 0 },
};

void examine_save(const char *name)
{
	image_put_record(name, examine_fields, NULL);
}

void examine_load(const struct item *record)
{
	reader.done = answer;
	image_get_fields(record, examine_fields, NULL);
}
