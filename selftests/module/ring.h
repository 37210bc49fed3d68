/* SPDX-License-Identifier: GPL-2.0 */
#ifndef RING_H
#define RING_H

#include <liburing.h>

#include "rig.h"

static inline struct io_uring_sqe *queue_cmd(struct io_uring *ring, int device, uint32_t cmd,
					     void *arg)
{
	struct zygote_uring_cmd area = { .arg = (uintptr_t)arg };
	struct io_uring_sqe *sqe = io_uring_get_sqe(ring);

	must(sqe);
	*sqe = (struct io_uring_sqe){ .opcode = IORING_OP_URING_CMD, .fd = device, .cmd_op = cmd };
	memcpy((char *)sqe + offsetof(struct io_uring_sqe, cmd), &area, sizeof(area));
	return sqe;
}

/* Submits what is queued, and returns the next completion's result. */
static inline int next_result(struct io_uring *ring)
{
	struct io_uring_cqe *cqe;
	int ret;

	must(io_uring_submit(ring) >= 0);
	do {
		ret = io_uring_wait_cqe(ring, &cqe);
	} while (ret == -EINTR);
	must(!ret);
	ret = cqe->res;
	io_uring_cqe_seen(ring, cqe);
	return ret;
}

#endif
