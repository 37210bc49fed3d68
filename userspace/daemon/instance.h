/* SPDX-License-Identifier: MIT */
/* One process of a template, from its launch through its preload to its end. */
#ifndef ZYGOTED_INSTANCE_H
#define ZYGOTED_INSTANCE_H

#include "daemon/engine.h"
#include "daemon/transcript.h"

struct instance {
	struct template *template;
	struct pool *pool;
	pid_t pid;   /* of the frozen process; 0 until it has reported */
	bool ready;  /* it has been ready, and template_instance_ready() was called */
	bool broken; /* it is on its way out, and takes no more jobs */
	uint64_t launched_ns;
	uint64_t preload_ns;
	char *cold_reason; /* if it starts every job cold */

	struct list link;
	pid_t group;	 /* of all its processes; the launched one's pid */
	bool preloading; /* the launched process is not reaped yet */
	bool freed;
	int control;
	int output;
	struct loop_timer deadline;
	struct loop_op output_op;
	struct transcript transcript;
	struct loop_receiver receiver;
};

/* Then come template_instance_ready(), if all goes well, and template_instance_ended(). */
int instance_launch(struct template *template, struct instance **instance);
/* Kill what is left of it. Its template hears no more. */
void instance_free(struct instance *instance);
/* It can serve no more. template_instance_ended() follows, but not from inside this call. */
void instance_break(struct instance *instance);

/* True if @pid was a template's. */
bool instance_child_exited(pid_t pid, int status);

#endif
