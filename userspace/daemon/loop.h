/* SPDX-License-Identifier: MIT */
/*
 * The event loop: operations that complete, on io_uring or on epoll.
 *
 * One turn runs the callbacks of all that has completed, then the timers that are due, then the
 * tasks that those have queued, and then submits everything and waits, on io_uring in one system
 * call. No callback runs from inside the call that starts or cancels its operation.
 */
#ifndef ZYGOTED_LOOP_H
#define ZYGOTED_LOOP_H

#include "daemon/list.h"
#include "lib/wire.h"

enum loop_kind {
	LOOP_AUTO,
	LOOP_IO_URING,
	LOOP_EPOLL
};

enum loop_verb {
	LOOP_POLL,
	LOOP_ACCEPT,
	LOOP_SEND,
	LOOP_RECEIVE,
	LOOP_COMMAND
};

/* Its owner sets @done, and keeps it in memory and its descriptor open while it is @busy. */
struct loop_op {
	void (*done)(struct loop_op *op, int result);
	bool busy;

	/* The loop's own. */
	bool cancelled;
	bool recalled; /* as if cancelled, by loop_hold(); its owner is not to know */
	bool parked;
	struct list by_state;
	enum loop_verb verb;
	int fd;
	short events;
	uint32_t command;
	void *argument;
	struct list link;
};

/* The packet is in a buffer that all receivers share, and is valid during the callback only. */
struct loop_receiver {
	struct loop_op op;
	struct wire_reader reader; /* begun if the result is positive */

	/* The loop's own. */
	struct msghdr header;
	struct iovec data;
	union wire_control control;
};

struct loop_timer {
	void (*fire)(struct loop_timer *timer);
	uint64_t due_ns;
	struct list link;
};

/* Work for the end of this turn, when all that arrived in it is known. */
struct loop_task {
	void (*run)(struct loop_task *task);
	struct list link;
};

void loop_init(enum loop_kind kind);
const char *loop_name(void);
const char *loop_reason(void);
void loop_turn(void);
uint64_t loop_nr_turns(void);
/* Before the exit: let cancelled operations complete, so that their owners are freed. */
void loop_settle(uint64_t limit_ns);

/*
 * Take every operation but commands back from the kernel, and keep those that begin from now on.
 * To their owners they stay busy. Timers, tasks and loop_cancel() work as ever.
 */
void loop_hold(void);
/* Whether no operation is in the kernel, and no close or task waits. After loop_hold(), turns lead
 * there. */
bool loop_is_still(void);
void loop_release(void);

void loop_poll(struct loop_op *op, int fd, short events);
void loop_accept(struct loop_op *op, int fd);
void loop_send(struct loop_op *op, int fd, struct msghdr *header);
void loop_receive(struct loop_receiver *receiver, int fd);
/* The callback still runs, with -ECANCELED unless the operation got there first. */
void loop_cancel(struct loop_op *op);
/* Close *@fd, if it is open, by the end of this turn. */
void loop_close(int *fd);
/*
 * Soon, for one that another user chose or can send others to. Its close may wait for a FUSE server
 * or for SO_LINGER, so on io_uring a worker does it.
 */
void loop_close_foreign(int *fd);
/* Either of the two. */
void loop_close_from(int *fd, bool is_foreign);
/* wire_reader_end(), with that for the descriptors that nobody has taken. */
void loop_reader_end(struct wire_reader *reader);

/* Whether loop_command() works. Without it, make the ioctl. */
bool loop_has_commands(void);
/* The module's ioctl @command on @device. */
void loop_command(struct loop_op *op, int device, uint32_t command, void *argument);

void timer_init(struct loop_timer *timer, void (*fire)(struct loop_timer *timer));
void timer_start(struct loop_timer *timer, uint64_t delay_ns);
void timer_stop(struct loop_timer *timer);
bool timer_running(const struct loop_timer *timer);

void task_init(struct loop_task *task, void (*run)(struct loop_task *task));
void task_queue(struct loop_task *task);
void task_cancel(struct loop_task *task);

#endif
