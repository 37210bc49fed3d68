/* SPDX-License-Identifier: GPL-2.0 */
/* Processes in each of the module's long waits. All have the name SLEEPER. */
#ifndef DORMITORY_H
#define DORMITORY_H

#include "selftests/transaction/peer.h"

#define SLEEPER "sleeper"

struct dormitory {
	/* If set before dormitory_open(), the directory of a cgroup for all of them. */
	const char *cgroup;
	struct rig rig;	     /* a template in SERVE, and its embryos in AWAIT */
	struct rig unmanned; /* one that nobody serves, */
	pid_t spawner;	     /* for which this waits in SPAWN */
	int bus;
	pid_t receiver; /* in TRANSACT */
};

void dormitory_open(struct dormitory *dormitory, unsigned int embryos);
/* Waits until all are in their places, and then has each show that it still works. */
void dormitory_close(struct dormitory *dormitory);

#endif
