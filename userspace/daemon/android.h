/* SPDX-License-Identifier: MIT */
/* A template's socket for Android's zygote protocol. */
#ifndef ZYGOTED_ANDROID_H
#define ZYGOTED_ANDROID_H

#include "daemon/template.h"

/* Open, keep or close its socket, as @config says, before the template takes that. */
int android_socket_update(struct template *template, const struct template_config *config,
			  struct complaint *why);
void android_socket_close(struct template *template);
/* Close them all, for good. */
void android_sockets_stop(void);

/* android_connection.c: serve the client at @fd from whichever template has this name. */
void android_connection_open(int fd, const char *template_name);

#endif
