/* SPDX-License-Identifier: MIT */
/* Sockets from init: systemd's LISTEN_FDS, and Android's ANDROID_SOCKET_<name>. */
#ifndef ZYGOTED_ACTIVATION_H
#define ZYGOTED_ACTIVATION_H

#include <sys/un.h>

#include "daemon/list.h"
#include "daemon/log.h"

/* Of a path, or of @NAME, with its NUL. */
#define SOCKET_NAME_SIZE sizeof(((struct sockaddr_un *)NULL)->sun_path)

struct init_socket {
	struct list link;
	int fd;
	int type;
	bool taken;
	char address[SOCKET_NAME_SIZE + 1]; /* a path, or @NAME */
	char name[256];			    /* that init gave it; may be empty */
};

/* Collect them, and clear their variables. Exits if one is no bound Unix socket. */
void activation_init(void);

/* These give NULL if there is none, and find one that is taken too. */
struct init_socket *activation_at(const char *address);
struct init_socket *activation_named(const char *name);
struct init_socket *activation_of_type(int type);

/* Its descriptor, which now listens and does not block. It must be of @type. */
int activation_take(struct init_socket *socket, int type, struct complaint *why);
int activation_check_taken(struct complaint *why);

#endif
