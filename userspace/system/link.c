// SPDX-License-Identifier: MIT
#include "system/link.h"

#include <stdarg.h>

#include "system/host.h"
#include "system/members.h"

static struct system_setup setup;
static bool has_begun;

/* It may block: the daemon always reads, and never waits for the server. */
static void tell(struct wire_message message, const char *text)
{
	message.tail = text;
	message.tail_size = text ? strlen(text) + 1 : 0;
	if (wire_send(SYSTEM_SOCKET_FD, &message, MSG_NOSIGNAL) < 0)
		exit(EXIT_FAILURE);
}

/* Through the daemon, so that a log that nobody reads stalls no look-up. */
void host_log(const char *format, ...)
{
	char line[2048];
	va_list args;

	va_start(args, format);
	vsnprintf(line, sizeof(line), format, args);
	va_end(args);
	tell((struct wire_message){ .type = SYSTEM_LOG }, line);
}

void link_fail(const char *action, const char *cause)
{
	host_log("the system server cannot %s: %s", action, cause);
	exit(EXIT_FAILURE);
}

void link_serving(void)
{
	tell((struct wire_message){ .type = SYSTEM_SERVING }, NULL);
}

void link_attached(uint64_t id)
{
	tell((struct wire_message){ .type = SYSTEM_ATTACHED, .id = id }, NULL);
}

void link_report(enum system_state state, const char *text)
{
	struct system_report report = { .size = sizeof(report), .state = state };

	tell((struct wire_message){ .type = SYSTEM_STATE,
				    .head = &report,
				    .head_size = sizeof(report) },
	     text);
}

void link_refused(pid_t pid, uid_t uid, const char *text)
{
	struct system_member member = { .size = sizeof(member), .pid = pid, .uid = uid };

	tell((struct wire_message){ .type = SYSTEM_REFUSED,
				    .head = &member,
				    .head_size = sizeof(member) },
	     text);
}

void host_spawn(const struct record *record)
{
	struct system_process process = { .size = sizeof(process),
					  .for_uid = record->for_uid,
					  .for_gid = record->for_gid,
					  .starts = record->starts };

	memcpy(process.name, record->service->config.name, sizeof(process.name));
	tell((struct wire_message){ .type = SYSTEM_SPAWN,
				    .id = record->id,
				    .head = &process,
				    .head_size = sizeof(process) },
	     NULL);
}

void host_signal(uint64_t id, bool kill)
{
	tell((struct wire_message){ .type = kill ? SYSTEM_KILL : SYSTEM_TERMINATE, .id = id },
	     NULL);
}

static int take_setup(struct wire_frame *frame)
{
	int ret = wire_take_head(frame, &setup, sizeof(setup), true);

	if (ret < 0 || setup.service_size != sizeof(struct system_service) ||
	    frame->size > MAX_SERVICES * sizeof(struct system_service))
		link_fail("read its configuration", "the daemon is of another version; restart it");
	return manager_configure(frame->body, frame->size / sizeof(struct system_service));
}

static int take_process(struct wire_frame *frame)
{
	struct record *record = record_by_id(frame->id);
	struct system_process process;
	int ret = wire_take_head(frame, &process, sizeof(process), true);

	if (ret < 0)
		return ret;
	if (frame->type == SYSTEM_FOUND)
		manager_adopt(frame->id, &process);
	else if (record && frame->type == SYSTEM_STARTED)
		record_started(record, &process);
	else if (record)
		record_ended(record, process.status, wire_strings(frame));
	return 0;
}

static int take_member(struct wire_frame *frame)
{
	struct system_member member;
	int ret = wire_take_head(frame, &member, sizeof(member), true);

	if (ret < 0)
		return ret;
	members_remove(&member);
	if (frame->type == SYSTEM_LEFT)
		return 0;
	ret = members_add(&member);
	if (ret == 0)
		tell((struct wire_message){ .type = SYSTEM_WELCOME,
					    .id = frame->id,
					    .head = &member,
					    .head_size = sizeof(member) },
		     NULL);
	return ret;
}

static int take(struct wire_frame *frame)
{
	switch (frame->type) {
	case SYSTEM_SETUP:
		return take_setup(frame);
	case SYSTEM_FOUND:
	case SYSTEM_STARTED:
	case SYSTEM_ENDED:
		return take_process(frame);
	case SYSTEM_POLICY:
		return members_take_policy(frame);
	case SYSTEM_JOINING:
	case SYSTEM_LEFT:
		return take_member(frame);
	case SYSTEM_BEGIN:
		has_begun = true;
		return 0;
	default:
		return -EPROTO;
	}
}

static bool receive(int flags)
{
	static struct wire_buffer buffer;
	struct wire_reader reader;
	struct wire_frame frame;
	int ret = wire_receive(SYSTEM_SOCKET_FD, &buffer, flags, &reader);

	if (ret == -EAGAIN || ret == -EINTR)
		return false;
	if (ret < 0)
		exit(ret == -ECONNRESET ? EXIT_SUCCESS : EXIT_FAILURE);
	while ((ret = wire_reader_next(&reader, &frame)) > 0 && (ret = take(&frame)) == 0)
		continue;
	wire_reader_end(&reader);
	if (ret < 0)
		link_fail("follow the daemon", strerror(-ret));
	return true;
}

const struct system_setup *link_begin(void)
{
	while (!has_begun)
		receive(0);
	return &setup;
}

bool link_receive(void)
{
	bool has_any = false;

	while (receive(MSG_DONTWAIT))
		has_any = true;
	return has_any;
}
