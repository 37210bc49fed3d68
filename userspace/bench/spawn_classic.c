// SPDX-License-Identifier: MIT
/* The client of helpers/classic.c. */
#include <fcntl.h>
#include <sys/epoll.h>
#include <sys/socket.h>

#include "bench/helpers/classic.h"
#include "bench/spawn.h"

static struct {
	pid_t server;
	int *sockets; /* for each client */
	int epoll;
	int last; /* the socket of the latest request */
	uint64_t reaped_ns;
} self;

struct server_end {
	int fd;
	char text[12];
};

static int connect_client(int *own, struct server_end *theirs)
{
	struct epoll_event event = { .events = EPOLLIN };
	int ends[2];

	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0)
		return fail(-errno, "cannot make a socket pair: %m");
	event.data.fd = *own = ends[0];
	theirs->fd = ends[1];
	snprintf(theirs->text, sizeof(theirs->text), "%d", ends[1]);
	if (fcntl(ends[1], F_SETFD, 0) < 0 ||
	    epoll_ctl(self.epoll, EPOLL_CTL_ADD, *own, &event) < 0)
		return fail(-errno, "cannot watch a socket: %m");
	return 0;
}

static int start_server(const char *const *argv)
{
	unsigned char error;
	ssize_t size;
	int ready[2];

	if (pipe2(ready, O_CLOEXEC) < 0)
		return fail(-errno, "cannot make a pipe: %m");
	self.server = program_start(argv, (const int[]){ -1, ready[1], STDERR_FILENO });
	close(ready[1]);
	size = read(ready[0], &error, 1);
	close(ready[0]);
	if (self.server < 0)
		return self.server;
	if (size != 1)
		return fail(-EPIPE, "the classic zygote ended while it preloaded");
	return error ? skip("cannot have a heap in %s pages: %s", argv[1], strerror(error)) : 0;
}

static int classic_start(struct workshop *shop)
{
	CLEANUP(free_pointer) struct server_end *ends = calloc(shop->nr_clients, sizeof(*ends));
	CLEANUP(free_pointer) const char **argv = calloc(shop->nr_clients + 3, sizeof(*argv));
	int ret = 0;

	self.epoll = epoll_create1(EPOLL_CLOEXEC);
	self.sockets = calloc(shop->nr_clients, sizeof(*self.sockets));
	if (!ends || !argv || !self.sockets)
		return fail_memory();
	argv[0] = "./classic";
	argv[1] = shop->spawner->flavour;
	for (unsigned int i = 0; !ret && i < shop->nr_clients; i++) {
		ret = connect_client(&self.sockets[i], &ends[i]);
		argv[2 + i] = ends[i].text;
	}
	ret = ret ?: start_server(argv);
	for (unsigned int i = 0; !ret && i < shop->nr_clients; i++)
		close(ends[i].fd);
	return ret;
}

static int receive(struct workshop *shop, int socket, int flags)
{
	struct classic_reply reply;
	ssize_t size = recv(socket, &reply, sizeof(reply), flags);

	if (size < 0 && errno == EAGAIN)
		return 0;
	if (size != sizeof(reply) || reply.tag >= shop->nr_tickets)
		return fail(-EPIPE, "the classic zygote has ended");
	if (reply.status != CLASSIC_RUNNING) {
		ticket_end(shop, &shop->tickets[reply.tag], reply.status);
		self.reaped_ns += reply.cpu_ns;
	}
	return 0;
}

static int send_request(struct workshop *shop, const struct ticket *ticket)
{
	struct classic_request request = { .tag = ticket - shop->tickets };
	struct iovec data = { .iov_base = &request };
	union {
		struct cmsghdr head;
		char bytes[CMSG_SPACE(sizeof(int))];
	} control = { 0 };
	struct msghdr message = {
		.msg_iov = &data,
		.msg_iovlen = 1,
		.msg_control = &control,
		.msg_controllen = sizeof(control),
	};

	control.head.cmsg_len = CMSG_LEN(sizeof(int));
	control.head.cmsg_level = SOL_SOCKET;
	control.head.cmsg_type = SCM_RIGHTS;
	memcpy(CMSG_DATA(&control.head), &shop->output, sizeof(int));
	data.iov_len = stpcpy(stpcpy(request.args, ticket->args[0]) + 1, ticket->args[1]) + 1 -
		       (char *)&request;
	return or_errno(sendmsg(self.last, &message, MSG_DONTWAIT));
}

static int classic_submit(struct workshop *shop, struct ticket *tickets)
{
	self.last = self.sockets[tickets->client];
	for (unsigned int sent = 0; sent < shop->batch;) {
		int ret = send_request(shop, &tickets[sent]);

		if (ret >= 0)
			sent++;
		else if (ret != -EAGAIN)
			return fail(ret, "cannot ask the classic zygote: %s", strerror(-ret));
		/* It has requests to answer, and may be waiting for room to. */
		else if ((ret = receive(shop, self.last, 0)) < 0)
			return ret;
	}
	return 0;
}

static int classic_collect(struct workshop *shop)
{
	struct epoll_event events[64];
	int count, ret = 0;

	if (shop->work->timing != SUSTAINED || shop->nr_clients == 1)
		return receive(shop, self.last, 0);
	count = epoll_wait(self.epoll, events, ARRAY_SIZE(events), -1);
	for (int i = 0; !ret && i < count; i++)
		ret = receive(shop, events[i].data.fd, MSG_DONTWAIT);
	return ret;
}

static uint64_t classic_cpu(struct workshop *shop)
{
	return cpu_of(self.server) + self.reaped_ns;
}

static int classic_inspect(struct workshop *shop, struct findings *findings)
{
	findings_add(findings, "pss_kb", (double)pss_of(self.server));
	return 0;
}

static void classic_stop(void)
{
	program_stop(self.server);
}

#define CLASSIC(pages)                                                                \
	{                                                                             \
		.flavour = (pages), .start = classic_start, .submit = classic_submit, \
		.collect = classic_collect, .cpu = classic_cpu, .stop = classic_stop, \
		.inspect = classic_inspect                                            \
	}

const struct spawner classic_spawner = CLASSIC("small"), classic_huge_spawner = CLASSIC("huge");
