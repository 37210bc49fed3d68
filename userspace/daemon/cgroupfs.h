/* SPDX-License-Identifier: MIT */
/* The files of cgroup v2. Each call is about the cgroup @name in the directory @at. */
#ifndef ZYGOTED_CGROUPFS_H
#define ZYGOTED_CGROUPFS_H

#include "lib/limit.h"
#include "lib/util.h"

/* These give -errno on failure. */
int cgroupfs_open(int at, const char *name, const char *file, int flags);
int cgroupfs_write(int at, const char *name, const char *file, const char *value);
/* With any cgroups that are under it. */
int cgroupfs_remove(int at, const char *name);

/* The number after @key, or with "" the file's only one. False if it is not there. */
bool cgroupfs_number(int at, const char *name, const char *file, const char *key, uint64_t *value);
/* The same of a file that is open, which also takes its pending event. */
bool cgroupfs_number_in(int fd, const char *key, uint64_t *value);

bool cgroupfs_has(int at, const char *name, const char *file);
/* True also if that cannot be told. */
bool cgroupfs_is_populated(int at, const char *name);

/* Call @visit for each cgroup just under it. */
void cgroupfs_visit(int at, const char *name, void (*visit)(int at, const char *name));

const char *cgroupfs_controller(enum limit limit);
bool cgroupfs_can_limit(int at, const char *name, enum limit limit);
/* Give those under it every controller of ours that it can. */
void cgroupfs_hand_down(int at, const char *name);

#endif
