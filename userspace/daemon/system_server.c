// SPDX-License-Identifier: MIT
#include "daemon/system_server.h"

#include <poll.h>
#include <signal.h>
#include <sys/wait.h>

#include "daemon/bus.h"
#include "daemon/handover.h"
#include "daemon/lifecycle.h"
#include "daemon/members.h"
#include "daemon/notify.h"
#include "daemon/runtime.h"
#include "daemon/services.h"
#include "lib/back_off.h"
#include "lib/text.h"

#define MAX_BACK_OFF_NS (10 * NSEC_PER_SEC)
#define MAX_UNSENT_BYTES (16 << 20)
#define MAX_PACKETS_PER_TURN 64

static struct {
	pid_t pid;
	int socket;    /* open from the launch until the process is reaped and nothing polls it */
	bool is_heard; /* false once it has hung up, or is being killed */
	bool is_serving;
	bool has_served; /* or an earlier one has */
	enum system_state state;
	uint64_t launched_ns;
	uint64_t back_off_ns;
	struct wire_queue unsent;
	struct loop_op reader;
	struct loop_op writer;
	struct loop_timer relaunch;
} server = { .socket = -1, .relaunch.link = LIST_INIT(server.relaunch.link) };

pid_t system_server_pid(void)
{
	return server.pid;
}

bool system_server_is_serving(void)
{
	return server.is_serving;
}

const char *system_server_state(void)
{
	static const char *const names[] = { SYSTEM_STATE_NAMES };

	return names[server.state];
}

static void hang_up(void)
{
	server.is_heard = server.is_serving = false;
	server.state = SYSTEM_STARTING;
	wire_queue_clear(&server.unsent);
	loop_cancel(&server.reader);
	loop_cancel(&server.writer);
}

void system_server_abandon(const char *reason)
{
	if (!server.is_heard)
		return;
	log_error("killing the system server: %s", reason);
	hang_up();
	/* It is a child, and not reaped. */
	if (server.pid > 0)
		kill(server.pid, SIGKILL);
}

/* One that has hung up is left to the reader, which also gets its last words. */
static void flush(struct loop_op *op, int result)
{
	int ret = server.is_heard ? wire_queue_flush(&server.unsent, server.socket) : 0;

	if (ret == -EAGAIN)
		loop_poll(&server.writer, server.socket, POLLOUT);
	else if (ret < 0 && ret != -EPIPE && ret != -ECONNRESET)
		system_server_abandon(strerror(-ret));
}

void system_server_send(const struct wire_message *message)
{
	int ret = server.is_heard ? wire_queue_add(&server.unsent, message) : 0;

	if (ret < 0 || server.unsent.bytes > MAX_UNSENT_BYTES)
		system_server_abandon(ret < 0 ? strerror(-ret) : "it does not read its socket");
	else if (!server.writer.busy)
		flush(NULL, 0);
}

static int take_report(struct wire_frame *frame)
{
	struct system_report report;

	if (wire_take_head(frame, &report, sizeof(report), true) < 0 ||
	    report.state > SYSTEM_DEGRADED || !wire_strings(frame))
		return -EPROTO;
	server.state = report.state;
	log_line("%s", wire_strings(frame));
	if (server.state != SYSTEM_STARTING)
		notify_ready(wire_strings(frame));
	return 0;
}

static int take(struct wire_frame *frame)
{
	switch (frame->type) {
	case SYSTEM_SERVING:
		server.is_serving = server.has_served = true;
		members_answer_waiters();
		return 0;
	case SYSTEM_SPAWN:
	case SYSTEM_ATTACHED:
	case SYSTEM_TERMINATE:
	case SYSTEM_KILL:
		return services_obey(frame);
	case SYSTEM_WELCOME:
	case SYSTEM_REFUSED:
		return members_obey(frame);
	case SYSTEM_STATE:
		return take_report(frame);
	case SYSTEM_LOG:
		log_line("%s", wire_strings(frame) ?: "");
		return 0;
	default:
		return -EPROTO;
	}
}

/* False if there is no more for now. */
static bool receive(void)
{
	static struct wire_buffer buffer;
	struct wire_reader reader;
	struct wire_frame frame;
	int ret = wire_receive(server.socket, &buffer, MSG_DONTWAIT, &reader);

	/* If it left something unread, that is reported once, and before what it sent. */
	if (ret == -ECONNRESET)
		ret = wire_receive(server.socket, &buffer, MSG_DONTWAIT, &reader);
	if (ret < 0 && ret != -EAGAIN)
		hang_up();
	if (ret < 0)
		return false;
	while ((ret = wire_reader_next(&reader, &frame)) > 0 && (ret = take(&frame)) == 0)
		continue;
	loop_reader_end(&reader);
	if (ret < 0)
		system_server_abandon("what it says makes no sense; is it of another version?");
	return true;
}

static void readable(struct loop_op *op, int result)
{
	for (int count = 0; server.is_heard && count < MAX_PACKETS_PER_TURN && receive();)
		count++;
	if (server.is_heard)
		loop_poll(&server.reader, server.socket, POLLIN);
}

static int launch(void)
{
	CLEANUP(close_fd) int endpoint = bus_invite(ZYGOTE_INVITE_REGISTRY);
	int pair[2];
	pid_t pid;

	if (endpoint < 0)
		return endpoint;
	close_fd(&server.socket);
	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair) < 0)
		return -errno;
	server.socket = pair[0];
	pid = runtime_launch_own("zygote-system", (int[]){ endpoint, pair[1] }, 2);
	close(pair[1]);
	if (pid < 0)
		return pid;
	server.pid = pid;
	server.is_heard = true;
	log_line("system server: pid %d", pid);
	loop_poll(&server.reader, server.socket, POLLIN);
	members_brief();
	services_brief(server.has_served);
	return 0;
}

/* Jobs still run, so unless it is critical, init need not wait for the next one. */
static void lost(void)
{
	if (services_system()->critical && !lifecycle_is_draining())
		return lifecycle_fail("the system server is critical");
	notify_ready("the system server is restarting");
	if (now_ns() - server.launched_ns > STABLE_NS)
		server.back_off_ns = 0;
	timer_start(&server.relaunch, back_off_take(&server.back_off_ns, MAX_BACK_OFF_NS));
}

static void relaunch(struct loop_timer *timer)
{
	int ret;

	if (server.reader.busy || server.writer.busy)
		return timer_start(timer, NSEC_PER_MSEC);
	server.launched_ns = now_ns();
	ret = launch();
	if (ret == 0)
		return;
	log_error("cannot start the system server: %s", strerror_own(-ret));
	members_answer_waiters();
	lost();
}

static void init(void)
{
	server.reader.done = readable;
	server.writer.done = flush;
	timer_init(&server.relaunch, relaunch);
}

void system_server_start(void)
{
	init();
	relaunch(&server.relaunch);
}

bool system_server_exited(pid_t pid, int status)
{
	if (pid != server.pid)
		return false;
	server.pid = 0;
	while (server.is_heard && receive())
		continue;
	hang_up();
	log_error("the system server ended: it %s", ENDING(status));
	/* One that gave up by itself will do so again. */
	if (WIFEXITED(status))
		members_answer_waiters();
	lost();
	return true;
}

void system_server_stop(void)
{
	hang_up();
	timer_stop(&server.relaunch);
	if (server.pid > 0 && kill(server.pid, SIGKILL) == 0)
		waitpid(server.pid, NULL, 0);
	server.pid = 0;
}

static const struct field server_fields[] = {
	FIELD(number, typeof(server), pid),
	FIELD(number, typeof(server), is_heard),
	FIELD(number, typeof(server), is_serving),
	FIELD(number, typeof(server), has_served),
	FIELD(number, typeof(server), state),
	FIELD(number, typeof(server), launched_ns),
	FIELD(number, typeof(server), back_off_ns),
	FIELD(fd, typeof(server), socket),
	FIELD(queue, typeof(server), unsent),
	FIELD(op, typeof(server), reader),
	FIELD(op, typeof(server), writer),
	FIELD(timer, typeof(server), relaunch),
	{ 0 },
};

void system_server_save(const char *name)
{
	image_put_record(name, server_fields, &server);
}

void system_server_load(const struct item *record)
{
	init();
	image_get_fields(record, server_fields, &server);
}
