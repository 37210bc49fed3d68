// SPDX-License-Identifier: MIT
#include "daemon/bus.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <sys/param.h>
#include <sys/un.h>
#include <sys/wait.h>

#include "daemon/acceptor.h"
#include "daemon/engine.h"
#include "daemon/reaper.h"
#include "daemon/runtime.h"
#include "system/startup.h"

#define FIRST_BACK_OFF_NS (100 * NSEC_PER_MSEC)
#define MAX_BACK_OFF_NS (10 * NSEC_PER_SEC)

static struct {
	int fd;
	enum bus_access access;
	struct complaint why_not;
	struct acceptor jobs;
	struct list waiters; /* for the registry */
} bus = { .fd = -1, .waiters = LIST_INIT(bus.waiters) };

static struct {
	pid_t pid;
	bool ready;
	int readiness; /* a pipe, to which it writes when the registry takes calls */
	uint64_t launched_ns;
	uint64_t back_off_ns;
	struct loop_op op;
	struct loop_timer relaunch;
} server = { .readiness = -1 };

const char *bus_why_not(void)
{
	return bus.fd < 0 ? bus.why_not.text : NULL;
}

pid_t system_server_pid(void)
{
	return server.pid;
}

static int invite(uint32_t flags)
{
	struct zygote_invite invitation = { .size = sizeof(invitation), .flags = flags };

	return or_errno(ioctl(bus.fd, ZYGOTE_IOC_INVITE, &invitation));
}

static void admit(const struct requester *to)
{
	int endpoint = invite(0);

	if (endpoint < 0)
		reply_failed(to, FAILURE(SYSTEM, -endpoint), "cannot make an endpoint: %s",
			     strerror(-endpoint));
	else
		reply(to,
		      (struct wire_message){ .type = WIRE_DONE, .fds = &endpoint, .nr_fds = 1 });
}

static void answer_waiters(void)
{
	struct requester waiter;

	while (waiter_take(&bus.waiters, &waiter)) {
		if (server.ready)
			admit(&waiter);
		else
			reply_failed(&waiter, FAILURE(SYSTEM, EPIPE),
				     "the system server does not start; see the daemon's log");
	}
}

/* A job, an orphan of one, or anything in a job's session. */
static bool is_ours(const struct peer *peer)
{
	return peer->pid && (reaper_has_child(peer->pid) || reaper_has_child(getsid(peer->pid)));
}

static bool may_join(const struct connection *connection)
{
	if (connection->entrance == ENTRANCE_MAIN &&
	    (bus.access == BUS_EVERYONE || policy_may_manage(&connection->peer)))
		return true;
	return is_ours(&connection->peer);
}

void bus_join(const struct requester *from)
{
	if (bus_why_not())
		reply_failed(from, FAILURE(SYSTEM, EOPNOTSUPP), "%s", bus_why_not());
	else if (!may_join(from->connection))
		reply_failed(from, FAILURE(REFUSED, EPERM),
			     "only the daemon's jobs may join its bus");
	else if (server.ready)
		admit(from);
	else
		waiter_add(&bus.waiters, from);
}

static void back_off(void)
{
	if (now_ns() - server.launched_ns > MAX_BACK_OFF_NS)
		server.back_off_ns = 0;
	timer_start(&server.relaunch, server.back_off_ns);
	server.back_off_ns = MIN(MAX(2 * server.back_off_ns, FIRST_BACK_OFF_NS), MAX_BACK_OFF_NS);
}

static void server_spoke(struct loop_op *op, int result)
{
	char byte;

	server.ready = read(server.readiness, &byte, 1) == 1 && server.pid;
	loop_close(&server.readiness);
	answer_waiters();
}

static int launch_server(void)
{
	CLEANUP(close_fd) int endpoint = invite(ZYGOTE_INVITE_REGISTRY);
	int ends[2], fds[SYSTEM_NR_FDS];
	pid_t pid;

	if (endpoint < 0)
		return endpoint;
	if (pipe2(ends, O_CLOEXEC | O_NONBLOCK) < 0)
		return -errno;
	fds[SYSTEM_ENDPOINT_FD - SYSTEM_FIRST_FD] = endpoint;
	fds[SYSTEM_READY_FD - SYSTEM_FIRST_FD] = ends[1];
	pid = runtime_launch_own("zygote-system", fds, ARRAY_SIZE(fds));
	close(ends[1]);
	if (pid < 0) {
		close(ends[0]);
		return pid;
	}
	server.pid = pid;
	server.readiness = ends[0];
	loop_poll(&server.op, server.readiness, POLLIN);
	return 0;
}

static void relaunch(struct loop_timer *timer)
{
	/* The last one's pipe has ended, and is about to say so. */
	int ret = server.op.busy ? -EAGAIN : launch_server();

	server.launched_ns = now_ns();
	if (ret == 0)
		return log_line("system server: pid %d", server.pid);
	log_line("cannot start the system server: %s", strerror(-ret));
	answer_waiters();
	back_off();
}

bool system_server_exited(pid_t pid, int status)
{
	if (pid != server.pid)
		return false;
	log_line("the system server ended with %s %d", WIFEXITED(status) ? "status" : "signal",
		 WIFEXITED(status) ? WEXITSTATUS(status) : WTERMSIG(status));
	server.pid = 0;
	server.ready = false;
	back_off();
	return true;
}

void system_server_stop(void)
{
	if (server.pid && kill(server.pid, SIGKILL) == 0)
		waitpid(server.pid, NULL, 0);
}

/* Jobs have no descriptor or variable of ours, but they know their parent's pid. */
static void listen_for_jobs(void)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	int length = sprintf(address.sun_path + 1, WIRE_BUS_ADDRESS, getpid());
	int ret = acceptor_start(&bus.jobs, &address,
				 offsetof(struct sockaddr_un, sun_path) + 1 + length, ENTRANCE_BUS);

	if (ret < 0)
		log_line("cannot listen on @%s: %s; jobs need ZYGOTE_SOCKET to join the bus",
			 address.sun_path + 1, strerror(-ret));
}

void bus_init(enum bus_access access)
{
	bus.access = access;
	if (access == BUS_NONE)
		complain(&bus.why_not, 0, "the daemon's configuration says bus = none");
	else
		bus.fd = engine->bus_new(&bus.why_not);
	/* Even with no bus: a job must hear why from this daemon, and not look for another. */
	listen_for_jobs();
	if (bus.fd < 0)
		return log_line("bus: none (%s)", bus.why_not.text);

	server.op.done = server_spoke;
	timer_init(&server.relaunch, relaunch);
	relaunch(NULL);
}
