// SPDX-License-Identifier: MIT
#include "daemon/bus.h"

#include <sys/ioctl.h>
#include <sys/un.h>

#include "daemon/acceptor.h"
#include "daemon/engine.h"
#include "daemon/members.h"
#include "daemon/notify.h"
#include "daemon/reaper.h"
#include "daemon/services.h"
#include "daemon/system_server.h"

static struct {
	int fd;
	enum bus_access access;
	struct complaint why_not;
	struct acceptor jobs;
} bus = { .fd = -1 };

const char *bus_why_not(void)
{
	return bus.fd < 0 ? bus.why_not.text : NULL;
}

int bus_fd(void)
{
	return bus.fd;
}

int bus_invite(uint32_t flags)
{
	struct zygote_invite invitation = { .size = sizeof(invitation), .flags = flags };

	return or_errno(ioctl(bus.fd, ZYGOTE_IOC_INVITE, &invitation));
}

bool bus_peer_is_job(const struct peer *peer)
{
	return peer->pid && (reaper_has_child(peer->pid) || reaper_has_child(getsid(peer->pid)));
}

static int check_join(const struct connection *connection, struct complaint *why)
{
	const struct peer *peer = &connection->peer;
	bool is_open = connection->entrance == ENTRANCE_MAIN &&
		       (bus.access == BUS_EVERYONE || policy_may_manage(peer));

	if (bus_peer_is_job(peer))
		return 0;
	if (!is_open)
		return complain(why, -EPERM, "only the daemon's jobs may join its bus");
	return policy_check_join(peer, why);
}

void bus_join(const struct requester *from)
{
	struct complaint why;

	if (bus_why_not())
		reply_failed(from, FAILURE(SYSTEM, EOPNOTSUPP), "%s", bus_why_not());
	else if (check_join(from->connection, &why) < 0)
		reply_failed(from, FAILURE(REFUSED, EPERM), "%s", why.text);
	else
		members_join(from);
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
	if (bus.fd >= 0)
		return system_server_start();
	log_line("bus: none (%s)", bus.why_not.text);
	if (services_are_configured())
		log_error("no [service] can start without a bus");
	notify_ready("ready, with no bus");
}
