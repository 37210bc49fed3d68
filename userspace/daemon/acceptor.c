// SPDX-License-Identifier: MIT
#include "daemon/acceptor.h"

#include <limits.h>

#ifndef SO_PASSPIDFD
#define SO_PASSPIDFD 76
#endif

#define PAUSE_NS (100 * NSEC_PER_MSEC)

static void resume(struct loop_timer *timer)
{
	struct acceptor *acceptor = container_of(timer, struct acceptor, pause);

	loop_accept(&acceptor->op, acceptor->fd);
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

static void accepted(struct loop_op *op, int result)
{
	struct acceptor *acceptor = container_of(op, struct acceptor, op);

	if (result >= 0)
		take(acceptor, result);
	if (acceptor->stopped)
		return finish(acceptor);
	if (result >= 0 || result == -ECONNABORTED) {
		acceptor->last_error = 0;
		return loop_accept(op, acceptor->fd);
	}
	/* Out of descriptors or memory. The client waits in the backlog. */
	if (result != acceptor->last_error)
		log_line("cannot accept a connection: %s", strerror(-result));
	acceptor->last_error = result;
	timer_start(&acceptor->pause, PAUSE_NS);
}

void acceptor_adopt(struct acceptor *acceptor, int fd, enum entrance entrance)
{
	*acceptor = (struct acceptor){ .fd = fd, .entrance = entrance, .op.done = accepted };
	timer_init(&acceptor->pause, resume);
	loop_accept(&acceptor->op, acceptor->fd);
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
