/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A player is a process whose threads make random moves. They share descriptors without any lock,
 * so each move races with the others, and any may be spoiled on purpose. Whatever a call answers
 * is right, as long as it is an errno that the header names.
 */
#ifndef PLAYER_H
#define PLAYER_H

#include "selftests/module/ring.h"
#include "selftests/transaction/peer.h"

#define NR_REQUESTS 2

/* The descriptors that players are given, and keep across an exec. */
#define TALLY_FD 90
#define COMMON_BUS_FD 91

/* Each kind of descriptor has two fixed numbers, which moves replace and close at will. */
enum kind {
	DEVICE,
	CONTROL,
	TICKET,
	PIDFD,
	OWN_BUS,
	ENDPOINT,
	MEMFD,
	NR_KINDS
};
#define FIRST_SLOT 100
#define SLOT(kind, i) (FIRST_SLOT + 2 * (kind) + (i))
#define FIRST_RING_FD SLOT(NR_KINDS, 0)

enum event {
	MOVES,
	CHILDREN,
	MESSAGES,
	ON_RING,
	RINGS_CLOSED,
	INTERRUPTED,
	EXECS,
	NR_EVENTS
};

extern struct tally {
	int strange_error;
	unsigned long events[NR_EVENTS];
	unsigned long accepted[1 << _IOC_NRBITS], refused[1 << _IOC_NRBITS];
} * tally;

#define count(counter) __atomic_add_fetch(&tally->counter, 1, __ATOMIC_RELAXED)

/* One call. It lies far from all other memory, which a spoiled pointer or size cannot reach. */
struct move {
	int fd;
	unsigned long cmd;
	void (*then)(struct move *move, int ret); /* if it succeeded; may be NULL */
	bool in_flight;
	/* The kernel may write anything to the rest. */
	union {
		uint32_t size;
		struct zygote_create create;
		struct zygote_pool pool;
		struct zygote_serve serve;
		struct zygote_fork fork;
		struct zygote_await await;
		struct zygote_spawn spawn;
		struct zygote_reap reap;
		struct zygote_invite invite;
		struct zygote_attach attach;
		struct zygote_new_object object;
		struct zygote_use_handle handle;
		struct zygote_transact transact;
		struct zygote_cancel cancel;
		struct zygote_threads threads;
	} arg;
	struct zygote_request requests[NR_REQUESTS];
	struct zygote_exit exits[2];
	struct zygote_attachment attachments[3];
	int fds[2];
	struct spec spec;
};

/* player.c */
void seed_thread(unsigned int seed);
unsigned int below(unsigned int limit);
void play(unsigned int seed) __attribute__((noreturn));

/* One of the kind's numbers, and now and then one of another kind. */
int any(enum kind kind);
void close_low(int first, int last);
/* Moves a new descriptor to one of the kind's numbers, which it returns. */
int adopt(enum kind kind, int fd);
struct move *new_move(int fd, unsigned long cmd, uint32_t size);
/* Now and then, puts an awkward value in one of the words. */
void spoil(void *data, size_t size);
/* Spoils the argument, and makes the call. SPAWN, REAP and TRANSACT may go to the ring. */
int make(struct move *move);

/* moves-spawn.c */
void start_template(void);
void resize_pool(void);
void ask_module(void);
void spawn_batch(void);
void collect_batch(void);
void reap_children(void);

/* moves-channel.c */
void make_bus(void);
void join_bus(void);
void make_object(void);
void use_handle(void);
void send_or_receive(void);
void cancel_call(void);
void allow_more_threads(void);

#endif
