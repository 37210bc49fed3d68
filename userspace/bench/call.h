/* SPDX-License-Identifier: MIT */
/*
 * The call scenarios: a client and a server, with one thread each, exchange messages over a
 * transport. A message is made where it is sent from and read where it arrives, so no transport
 * pays for a copy that is not its own.
 */
#ifndef ZYGOTE_BENCH_CALL_H
#define ZYGOTE_BENCH_CALL_H

#include "bench/bench.h"
#include "bench/process.h"

struct call_work {
	size_t request_size, reply_size;
	bool shared; /* the request may lie in shared memory, where a transport has that */
};

/* Each side has its own copy. */
struct conversation {
	const struct call_work *work;
	uint64_t round;
	void *request, *reply; /* for transports that have no memory of their own */
	struct process server;
};

/* There is one conversation in a process, so a transport keeps its state in its own file. */
struct transport {
	/* Start the server, which reports once it takes calls, and get ready to call it. */
	int (*connect)(struct conversation *conversation);
	int (*call)(struct conversation *conversation);
};

extern const struct transport channel_transport, binder_transport, unix_transport;

/* The client's first and last step of a round, and the server's one. */
void write_request(struct conversation *conversation, void *request);
int check_reply(const struct conversation *conversation, const void *reply, size_t size);
int answer(struct conversation *conversation, const void *request, size_t size, void *reply);

#endif
