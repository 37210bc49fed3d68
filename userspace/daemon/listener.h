/* SPDX-License-Identifier: MIT */
/* The daemon's own socket, and the rules that its other sockets share with that. */
#ifndef ZYGOTED_LISTENER_H
#define ZYGOTED_LISTENER_H

#include "daemon/acceptor.h"

/*
 * Accept connections on init's socket at @path; or on init's other one, unless @only_there; or else
 * take over @path, unless a live daemon has it. Returns where it listens, and exits on failure.
 */
const char *listener_open(const char *path, bool only_there, mode_t mode);
/* The absolute path of the socket, or NULL if it has none. */
const char *listener_path(void);
/* The configuration's sockets are open. Exits if one from init is left over. */
void listener_ready(void);
/* Give up every socket, the templates' too. Connections stay. */
void listener_close(void);

/* A socket that listens at a path, in place of a stale one, or at @NAME in the abstract space. */
int listener_bind(const char *name, int type, struct complaint *why);
/* acceptor_adopt(). An abstract socket has no mode, so its clients are held to the daemon's. */
void listener_accept(struct acceptor *acceptor, int fd, const char *name, enum entrance entrance);

#endif
