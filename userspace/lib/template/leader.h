/* SPDX-License-Identifier: MIT */
/* The process that leads a job's session on a terminal, in a shell's place. */
#ifndef ZYGOTE_TEMPLATE_LEADER_H
#define ZYGOTE_TEMPLATE_LEADER_H

#include <signal.h>
#include <stdatomic.h>
#include <sys/syscall.h>

#include "lib/util.h"

#if defined(__x86_64__) && defined(__LP64__)
#define HAVE_LEADER 1
#else
#define HAVE_LEADER 0
#endif

struct leader {
	int terminal;
	int socket; /* to the client */
	bool in_background;
	atomic_uint ready; /* the job may run */

	/* The leader's own. */
	pid_t pid;
	pid_t job;
	pid_t foreground; /* the group that has the terminal, when not in the background */
	int signals;
	uint32_t nr_continues;
};

/* On a stack of its own, with all signals blocked. It ends as @job does. */
_Noreturn void leader_main(struct leader *leader, pid_t job);
/* In the job, before it uses libc again. */
void leader_await(struct leader *leader);

#endif
