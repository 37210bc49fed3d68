/* SPDX-License-Identifier: MIT */
#ifndef ZYGOTED_PROCFS_H
#define ZYGOTED_PROCFS_H

#include "lib/util.h"

struct kinship {
	pid_t parent;
	pid_t session;
	uint64_t birth; /* in clock ticks: with the pid, it names one process for good */
};

/* False if there is no such process. */
bool procfs_kinship(pid_t pid, struct kinship *kinship);
/* Up to @room of the children of all its threads. Returns how many. */
size_t procfs_children(pid_t pid, pid_t *children, size_t room);
bool procfs_resident_bytes(pid_t pid, uint64_t *bytes);
/*
 * The number of each of @keys, in the first KiB of our own @fd's fdinfo. False if one is missing.
 */
bool procfs_fd_numbers(int fd, const char *const *keys, uint64_t *numbers, size_t count);

#endif
