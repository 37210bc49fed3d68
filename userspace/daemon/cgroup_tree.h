/* SPDX-License-Identifier: MIT */
/*
 * The daemon's cgroups, made when a template first needs them:
 *
 *	BASE                    [daemon] cgroup, or the one that the daemon was started in
 *	  zygote-daemon         all that were in BASE, which cannot both have processes and hand
 *	                        controllers down
 *	  zygote-jobs-XXXXXX    the tree; locked with flock() while its daemon lives
 *	    NAME-SERIAL         a nursery: an instance's (cgroup.h)
 *	      NUMBER            an embryo's, and then its job's
 */
#ifndef ZYGOTED_CGROUP_TREE_H
#define ZYGOTED_CGROUP_TREE_H

#include <sys/stat.h>

#include "daemon/limits.h"
#include "daemon/loop.h"

/* In the mode of a job's cgroup: the job is meant to outlive the daemon. */
#define CGROUP_DETACHED S_ISVTX

/* @base may be NULL. It is not looked at yet. */
void cgroup_tree_init(const char *base);
/* 0 if the tree is there. 1 if it is being made, and @task is queued once that is over. */
int cgroup_tree_make(const struct limits *limits, struct loop_task *task, struct complaint *why);
/* Its descriptor and its @path, if it has been made and can enforce @limits. */
int cgroup_tree_get(const struct limits *limits, const char **path, struct complaint *why);
/* At the daemon's end. Detached jobs keep their cgroups. */
void cgroup_tree_remove(void);
/* Say whether a tree with every controller could be made. For a process that ends after it. */
int cgroup_tree_probe(pid_t daemon, struct complaint *what);

/* cgroup_base.c: what takes too long for the loop */

#define CGROUP_LEAF "zygote-daemon"
#define CGROUP_TREE_PREFIX "zygote-jobs-"
#define CGROUP_TREE_PATTERN CGROUP_TREE_PREFIX "XXXXXX"
#define CGROUP_REMEDY                                                                \
	"give zygoted a cgroup v2 of its own (systemd's Delegate=yes), or name one " \
	"with 'cgroup' in [daemon]"

/* How many processes keep @base from handing controllers down; an error if any is not @daemon's. */
int cgroup_base_count(int base, const char *path, pid_t daemon, struct complaint *why);
/* Move @daemon and its descendants from @base, which is at @path, to the leaf. */
int cgroup_base_vacate(int base, const char *path, pid_t daemon, struct complaint *why);
/* Kill what is in the tree @name but for detached jobs, and remove what is then empty. */
void cgroup_base_clear(int base, const char *name);
/* The same for every tree whose daemon is dead. */
void cgroup_base_clear_leftovers(int base);

#endif
