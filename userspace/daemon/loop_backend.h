/* SPDX-License-Identifier: MIT */
/* What loop.c needs of io_uring or epoll. */
#ifndef ZYGOTED_LOOP_BACKEND_H
#define ZYGOTED_LOOP_BACKEND_H

#include "daemon/loop.h"

#define LOOP_FOREVER UINT64_MAX

struct loop_backend {
	const char *name;
	bool has_commands;
	int (*init)(void);
	void (*start)(struct loop_op *op);
	void (*cancel)(struct loop_op *op);
	void (*close)(int fd, bool may_block);
	/* Submit, wait for at most @timeout_ns, and loop_complete() what is done. */
	void (*wait)(uint64_t timeout_ns);
};

extern const struct loop_backend loop_on_uring;
extern const struct loop_backend loop_on_epoll;

/* Closes that a worker has yet to finish. An exec would wait for them. */
extern size_t loop_nr_slow_closes;

/* @packet is where a receive put its data. */
void loop_complete(struct loop_op *op, int result, const void *packet);

#endif
