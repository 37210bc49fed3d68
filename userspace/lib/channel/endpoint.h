/* SPDX-License-Identifier: MIT */
/*
 * The process's endpoint.
 *
 * It is never freed. Whatever is made on it points to it, and is stale in a forked copy, where
 * endpoint_current() gives another or none. No lock is taken inside another, or held over a
 * callback, and a call or a reply of plain values takes none.
 */
#ifndef ZYGOTE_CHANNEL_ENDPOINT_H
#define ZYGOTE_CHANNEL_ENDPOINT_H

#include <linux/zygote.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/queue.h>
#include <zygote/channel.h>

#include "lib/client/error.h"

#define NR_BUCKETS 512

struct endpoint {
	int fd;
	const char *buffer;
	size_t buffer_size;
	_Atomic uint64_t unfreed; /* a small message, which the next TRANSACT of any thread frees */
	atomic_uint nr_threads;	  /* of the pool; changed under @lock */

	pthread_mutex_t lock;
	pthread_cond_t changed; /* a thread has started, or a watch's callback has returned */
	unsigned int nr_starting;
	uint64_t last_watch;
	LIST_HEAD(, zygote_handle) handles[NR_BUCKETS];
	TAILQ_HEAD(, mapping) mappings; /* the least recently used first */
	unsigned int nr_mappings;
	struct kept_name *lost_names; /* whose registry has died */
	bool is_restoring;

	/* For a service, whose manager stops it when it is idle. */
	atomic_bool tracks_use;
	atomic_uint nr_serving;
	_Atomic uint64_t used_ns;

	pthread_mutex_t async_lock;
	LIST_HEAD(, async_call) async_calls[NR_BUCKETS];
};

/* What a copy must not inherit. The kernel wipes it, for a copy need not have run fork handlers. */
struct process {
	struct endpoint *_Atomic endpoint;
	pthread_mutex_t join_lock;
	atomic_uint pool_limit; /* plus one, or 0 for the default */
};

extern struct process *_Atomic this_process;

static inline struct endpoint *endpoint_current(void)
{
	struct process *process = this_process;

	return process ? process->endpoint : NULL;
}

static inline int endpoint_check(const struct endpoint *endpoint)
{
	if (endpoint == endpoint_current())
		return 0;
	return fail(-ESTALE, "a forked copy cannot use what its parent had of the channel");
}

int process_get(struct process **process);
/* Join the bus if need be. */
int endpoint_get(struct endpoint **endpoint);
/* Ask the daemon for an endpoint, and return its descriptor. */
int join_bus(void);

int endpoint_ioctl(struct endpoint *endpoint, unsigned long command, void *arg);
/* The parts of @transact that succeeded are taken out of it, so it can be repeated as it is. */
int endpoint_transact(struct endpoint *endpoint, struct zygote_transact *transact);
/* Free the received message @id, unless that is 0. */
void endpoint_free(struct endpoint *endpoint, uint64_t id);
/* The same, but without a system call unless another message is waiting for one already. */
void endpoint_free_soon(struct endpoint *endpoint, uint64_t id);

/* Record that it "cannot @action" for the module's @error, and return that. */
int channel_fail(int error, const char *action);

#endif
