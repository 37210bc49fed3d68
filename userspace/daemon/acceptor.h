/* SPDX-License-Identifier: MIT */
/* Taking connections from a listening socket. */
#ifndef ZYGOTED_ACCEPTOR_H
#define ZYGOTED_ACCEPTOR_H

#include "daemon/connection.h"

#define ACCEPTOR_SOCKET_TYPE (SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK)

struct acceptor {
	int fd;
	enum entrance entrance;
	bool stopped;
	int last_error;
	uint64_t pause_ns; /* the last, since it took a client */
	struct loop_op op;
	struct loop_timer pause;

	/* Its owner may set these once it has started. */
	bool foreign; /* another process has set the socket up */
	bool (*admits)(int fd);
	void (*open)(struct acceptor *acceptor, int fd); /* in place of connection_open() */
	void (*closed)(struct acceptor *acceptor);	 /* it has stopped, and may be freed */
};

/* Bind a new socket to @address, and open a connection for each client that comes. */
int acceptor_start(struct acceptor *acceptor, const void *address, socklen_t size,
		   enum entrance entrance);
/* The same for @fd, which listens already and does not block. It takes that. */
void acceptor_adopt(struct acceptor *acceptor, int fd, enum entrance entrance);
/* Connections stay. */
void acceptor_stop(struct acceptor *acceptor);

#endif
