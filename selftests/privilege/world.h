/* SPDX-License-Identifier: GPL-2.0 */
/* An ordinary user who has the device, and beside that user what root runs on the same module. */
#ifndef WORLD_H
#define WORLD_H

#include "selftests/transaction/peer.h"

#define CGROUPS "/sys/fs/cgroup"
#define OWN_CGROUP CGROUPS "/zygote-user"
#define FREE_CGROUP CGROUPS "/zygote-free" /* root's, without a limit */
#define HIDDEN_FILE "/run/hidden"	   /* readable to all, but not under Landlock */
#define ROOTS_DIRECTORY "/run/private"
#define ROOTS_ZOMBIE_STATUS 77

/* Every user also has hard limits on processes, descriptors and priority. */
struct bounds {
	bool user_namespace; /* in which the user is root */
	bool sandbox;	     /* no_new_privs, Landlock, and a pids cgroup */
	bool seccomp;	     /* from enter_filter() on */
};

/* Root's descriptors are the user's too, as if they had leaked; all but the control and the bus. */
struct world {
	struct bounds bounds;
	bool on_ring;
	pid_t pid; /* the user's process, seen from outside */

	struct rig root;
	int roots_embryo, roots_ticket, roots_zombie, roots_endpoint;
	pid_t server, zombie;
	int bus;
	int invitation; /* to root's bus, for the user */
};

/* What root's server does for a call to the registry. */
enum service {
	WHO_AM_I,   /* replies with a struct zygote_received */
	GET_OBJECT, /* replies with a handle */
	CALL_BACK,  /* calls the attached handle, at the nice value in the payload; a one-way */
};

void world_open(struct world *world, struct bounds bounds);
void world_enter(struct world *world);
/* Also checks that root has lost nothing. */
void world_close(struct world *world);

void enter_filter(const struct world *world);
/* The ioctl, or in a trial on a ring the same as a command. */
int command(const struct world *world, int fd, unsigned long cmd, void *arg);
/* Whether command() or ioctl() was called so in this process, or in one that it made. */
bool was_called(unsigned long cmd, bool on_ring);

/* wishes.c */
struct portrait {
	char text[4096];
};

/* Of the caller: all that it could hope to gain. */
void portray(struct portrait *portrait);
/* Each spec gives the error or the child that system calls give. @spawn returns the result. */
void try_wishes(const struct world *world, struct rig *rig,
		struct zygote_request (*spawn)(const struct world *world, struct rig *rig,
					       const struct spec *spec, const int *fds));

/* Each runs as the user, and aborts if it gains something. */
typedef void trial_fn(struct world *world);

trial_fn try_abi, try_create, try_pool, try_info, try_serve, try_fork, try_await, try_spawn,
	try_collect_ticket, try_reap;
trial_fn try_bus, try_invite, try_attach, try_object, try_handle, try_transact, try_cancel,
	try_threads;

#endif
