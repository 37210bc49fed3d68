// SPDX-License-Identifier: MIT
#include "daemon/acceptor.h"

#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <sys/param.h>

#ifndef SO_PASSPIDFD
#define SO_PASSPIDFD 76
#endif

#define MIN_PAUSE_NS NSEC_PER_MSEC
#define MAX_PAUSE_NS (128 * NSEC_PER_MSEC)

/* Given up when there is no other descriptor, so that a client can be taken and told that. */
static int spare = -1;

static void accepted(struct loop_op *op, int result);

static bool hold_spare(void)
{
	if (spare < 0)
		spare = open("/", O_PATH | O_CLOEXEC);
	return spare >= 0;
}

static void rest(struct acceptor *acceptor)
{
	acceptor->pause_ns = MIN(MAX(2 * acceptor->pause_ns, MIN_PAUSE_NS), MAX_PAUSE_NS);
	timer_start(&acceptor->pause, acceptor->pause_ns);
}

static void accept_next(struct acceptor *acceptor)
{
	if (!hold_spare())
		return rest(acceptor);
	acceptor->op.done = accepted;
	loop_accept(&acceptor->op, acceptor->fd);
}

static void resume(struct loop_timer *timer)
{
	accept_next(container_of(timer, struct acceptor, pause));
}

/* A connection inherits these, and its reader expects no control message but descriptors. */
static void clear_options(int fd)
{
	static const int options[] = { SO_PASSCRED, SO_PASSSEC, SO_PASSPIDFD };

	for (size_t i = 0; i < ARRAY_SIZE(options); i++)
		setsockopt(fd, SOL_SOCKET, options[i], &(int){ 0 }, sizeof(int));
}

static void take(struct acceptor *acceptor, int fd)
{
	if (acceptor->foreign)
		clear_options(fd);
	if (acceptor->admits && !acceptor->admits(fd))
		loop_close_foreign(&fd);
	else if (acceptor->open)
		acceptor->open(acceptor, fd);
	else
		connection_open(fd, acceptor->entrance);
}

static void finish(struct acceptor *acceptor)
{
	loop_close(&acceptor->fd);
	if (acceptor->closed)
		acceptor->closed(acceptor);
}

static int accept_now(const struct acceptor *acceptor)
{
	return or_errno(accept4(acceptor->fd, NULL, NULL, SOCK_CLOEXEC));
}

static void client_waits(struct loop_op *op, int result)
{
	struct acceptor *acceptor = container_of(op, struct acceptor, op);

	if (acceptor->stopped)
		return finish(acceptor);
	result = accept_now(acceptor);
	if (result == -EMFILE) {
		close_fd(&spare);
		result = accept_now(acceptor);
	}
	accepted(op, result == -EAGAIN ? -ECONNABORTED : result);
}

static void accepted(struct loop_op *op, int result)
{
	struct acceptor *acceptor = container_of(op, struct acceptor, op);

	if (result >= 0) {
		/* If there is room again, the spare has it before anything else. */
		hold_spare();
		take(acceptor, result);
		acceptor->pause_ns = 0;
		acceptor->last_error = 0;
	}
	if (acceptor->stopped)
		return finish(acceptor);
	if (result >= 0 || result == -ECONNABORTED)
		return accept_next(acceptor);
	/* That comes whether or not anybody waits. */
	if (result == -EMFILE && spare >= 0) {
		op->done = client_waits;
		return loop_poll(op, acceptor->fd, POLLIN);
	}
	/* The client waits in the backlog. */
	if (result != acceptor->last_error)
		log_line("cannot accept a connection: %s", strerror_own(-result));
	acceptor->last_error = result;
	rest(acceptor);
}

void acceptor_adopt(struct acceptor *acceptor, int fd, enum entrance entrance)
{
	*acceptor = (struct acceptor){ .fd = fd, .entrance = entrance };
	timer_init(&acceptor->pause, resume);
	accept_next(acceptor);
}

int acceptor_start(struct acceptor *acceptor, const void *address, socklen_t size,
		   enum entrance entrance)
{
	CLEANUP(close_fd) int fd = socket(AF_UNIX, ACCEPTOR_SOCKET_TYPE, 0);

	if (fd < 0 || bind(fd, address, size) < 0 || listen(fd, INT_MAX) < 0)
		return -errno;
	acceptor_adopt(acceptor, take_fd(&fd), entrance);
	return 0;
}

void acceptor_stop(struct acceptor *acceptor)
{
	acceptor->stopped = true;
	timer_stop(&acceptor->pause);
	if (acceptor->op.busy)
		loop_cancel(&acceptor->op);
	else
		finish(acceptor);
}
