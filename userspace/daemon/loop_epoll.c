// SPDX-License-Identifier: MIT
/* The loop on epoll, for where io_uring is forbidden: wait for readiness, then make the call. */
#include <limits.h>
#include <poll.h>
#include <sys/epoll.h>

#include "daemon/log.h"
#include "daemon/loop_backend.h"

#define MAX_EVENTS 256
#define RETRY_NS (10 * NSEC_PER_MSEC)

/* epoll takes a descriptor once, so its reader and its writer share an entry. */
struct watch {
	struct loop_op *reader;
	struct loop_op *writer;
};

static int epoll_fd;
static struct watch *watches; /* by descriptor */
static size_t nr_watches;
static struct list runnable = LIST_INIT(runnable);
static struct list unwatched = LIST_INIT(unwatched);
static uint64_t packet[WIRE_MAX_PACKET / sizeof(uint64_t)];

static int epoll_init(void)
{
	epoll_fd = epoll_create1(EPOLL_CLOEXEC);
	return epoll_fd < 0 ? -errno : 0;
}

static int make_room(size_t fd)
{
	size_t count = 2 * (fd + 1);
	struct watch *grown;

	if (fd < nr_watches)
		return 0;
	grown = reallocarray(watches, count, sizeof(*watches));
	if (!grown)
		return -ENOMEM;
	memset(grown + nr_watches, 0, (count - nr_watches) * sizeof(*grown));
	watches = grown;
	nr_watches = count;
	return 0;
}

static struct loop_op **slot_of(const struct loop_op *op)
{
	return op->events & POLLOUT ? &watches[op->fd].writer : &watches[op->fd].reader;
}

/* One-shot, so that a closed descriptor whose file lives on elsewhere stays silent. */
static int arm(int fd)
{
	struct epoll_event event = { .events = EPOLLONESHOT, .data.fd = fd };

	if (watches[fd].reader)
		event.events |= watches[fd].reader->events == POLLPRI ? EPOLLPRI : EPOLLIN;
	event.events |= watches[fd].writer ? EPOLLOUT : 0;
	if (event.events == EPOLLONESHOT)
		return or_errno(epoll_ctl(epoll_fd, EPOLL_CTL_DEL, fd, NULL));
	if (epoll_ctl(epoll_fd, EPOLL_CTL_MOD, fd, &event) == 0)
		return 0;
	return or_errno(epoll_ctl(epoll_fd, EPOLL_CTL_ADD, fd, &event));
}

/* An operation that epoll has no room for is tried on every turn, and every RETRY_NS. */
static void watch(struct loop_op *op)
{
	list_init(&op->link);
	if (make_room(op->fd) == 0) {
		*slot_of(op) = op;
		if (arm(op->fd) == 0)
			return;
		*slot_of(op) = NULL;
	}
	list_append(&unwatched, &op->link);
}

static void epoll_start(struct loop_op *op)
{
	if (op->verb == LOOP_SEND)
		list_append(&runnable, &op->link);
	else
		watch(op);
}

static void wake(struct loop_op **slot)
{
	if (*slot)
		list_append(&runnable, &(*slot)->link);
	*slot = NULL;
}

static void epoll_cancel(struct loop_op *op)
{
	if (!list_empty(&op->link))
		return;
	wake(slot_of(op));
	arm(op->fd);
}

static void epoll_close(int fd, bool may_block)
{
	close(fd);
}

static int attempt(struct loop_op *op)
{
	struct pollfd ready = { .fd = op->fd, .events = op->events };
	struct msghdr *header = op->argument;

	if (op->cancelled)
		return -ECANCELED;
	switch (op->verb) {
	case LOOP_POLL:
		return poll(&ready, 1, 0) == 1 ? ready.revents : -EAGAIN;
	case LOOP_ACCEPT:
		return or_errno(accept4(op->fd, NULL, NULL, SOCK_CLOEXEC));
	case LOOP_SEND:
		return or_errno(sendmsg(op->fd, header, MSG_DONTWAIT | MSG_NOSIGNAL));
	case LOOP_RECEIVE:
		header->msg_iov->iov_base = packet;
		return or_errno(recvmsg(op->fd, header, MSG_DONTWAIT | MSG_CMSG_CLOEXEC));
	default:
		return -EOPNOTSUPP;
	}
}

static void collect(uint64_t timeout_ns)
{
	uint64_t timeout_ms = timeout_ns / NSEC_PER_MSEC + (timeout_ns % NSEC_PER_MSEC != 0);
	struct epoll_event events[MAX_EVENTS];
	int count;

	count = epoll_wait(epoll_fd, events, MAX_EVENTS,
			   timeout_ms > INT_MAX ? -1 : (int)timeout_ms);
	if (count < 0 && errno != EINTR)
		log_fatal("epoll_wait: %m");
	for (int i = 0; i < count; i++) {
		struct watch *ready = &watches[events[i].data.fd];

		if (events[i].events & ~EPOLLOUT)
			wake(&ready->reader);
		if (events[i].events & ~EPOLLIN)
			wake(&ready->writer);
		if (ready->reader || ready->writer)
			arm(events[i].data.fd);
	}
}

static void epoll_turn(uint64_t timeout_ns)
{
	struct loop_op *op;
	struct list end;

	if (!list_empty(&unwatched) && timeout_ns > RETRY_NS)
		timeout_ns = RETRY_NS;
	collect(list_empty(&runnable) ? timeout_ns : 0);
	while ((op = list_pop(&unwatched, struct loop_op, link)))
		list_append(&runnable, &op->link);
	/* What the callbacks start waits for the next turn. */
	list_append(&runnable, &end);
	while (runnable.next != &end) {
		int result;

		op = list_pop(&runnable, struct loop_op, link);
		result = attempt(op);
		if (result == -EAGAIN)
			watch(op);
		else
			loop_complete(op, result, packet);
	}
	list_remove(&end);
}

const struct loop_backend loop_on_epoll = {
	.name = "epoll",
	.init = epoll_init,
	.start = epoll_start,
	.cancel = epoll_cancel,
	.close = epoll_close,
	.wait = epoll_turn,
};
