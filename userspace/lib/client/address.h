/* SPDX-License-Identifier: MIT */
/* Finding the daemon's socket, and connecting to it. */
#ifndef ZYGOTE_CLIENT_ADDRESS_H
#define ZYGOTE_CLIENT_ADDRESS_H

#include <limits.h>
#include <stdbool.h>

struct address {
	char path[PATH_MAX];
	/* The default of this user: nobody chose the path, so whose it is must be checked. */
	bool personal;
};

/* @path as for zygote_connect(). */
int address_find(struct address *address, const char *path);
/* The directory of a personal address. */
void address_directory(const struct address *address, char directory[PATH_MAX]);
/* Check that a personal address's directory is the user's alone; with @create, make it first. */
int address_check_directory(const struct address *address, bool create);
/* A connected socket that does not block. With @retry, a daemon that is starting is waited for. */
int address_connect(const char *path, bool retry);

/* Whether this error from address_connect() says that nobody listens there. */
bool nobody_listens(int error);

#endif
