/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A trial makes one call while a fault is armed, checks that the call took effect wholly or not at
 * all, and tidies up. A sweep repeats it with the first allocation or copy failing, then the
 * second, and so on.
 */
#ifndef SWEEP_H
#define SWEEP_H

#include "selftests/module/ring.h"
#include "selftests/transaction/peer.h"

/* Kinds of fault. */
#define COPIES (1U << 0)
#define ALLOCATIONS (1U << 1)

/* Shared with templates and their copies. */
extern struct attempt {
	int nth;
	bool came;	       /* whether the call got as far as that fault */
	unsigned int reported; /* the kinds that it has reported, in the whole sweep */
	unsigned long cmd;     /* the last that was made with a fault armed */
	bool on_ring;
	bool job_ran;
} * attempt;

/* Its task work runs only while the caller waits for completions. */
extern struct io_uring ring;

void sweeps_init(bool on_ring);
/* Returns how many faults it injected. */
int sweep(void (*trial)(void), unsigned int kinds);

/* Arms the fault in @pid, for a call of @cmd. Returns the descriptor that disarm() closes. */
int arm(pid_t pid, unsigned long cmd);
void disarm(int fd);
/* Whether the fault came, and @ret is how that is reported. */
bool is_fault(long ret);

/* The ioctl, or the ring's command, with the fault armed. */
int faulty_call(int fd, unsigned long cmd, void *arg);
/* Submits what is queued on the ring, and waits with the fault armed. */
int faulty_wait(unsigned long cmd);
/* A faulty_call() that must succeed, or else change nothing and succeed the second time. */
int whole_call(int fd, unsigned long cmd, void *arg);

/* A bit for each of the lowest descriptors. */
uint32_t open_fds(void);
/* The state is which descriptors are open, and what fdinfo shows of @fd and of any bystander. */
extern int bystander;
void remember_state(int fd);
bool state_is_unchanged(int fd);

/* trials-spawn.c */
void try_open(void);
void try_abi(void);
void try_create(void);
void try_pool(void);
void try_info(void);
void try_spawn(void);
void try_ticket(void);
void try_collecting(void);
void try_reap(void);
void try_first_serve(void);
void try_serve(void);
void try_fork(void);
void try_await(void);
/* Ends the template that a sweep's trials have shared, if any. */
void stop_template(void);

/* trials-channel.c */
void try_bus(void);
void try_invite(void);
void try_attach(void);
void try_mmap(void);
void try_objects(void);
void try_handles(void);
void try_cancel(void);
void try_threads(void);
void try_call(void);
void try_oneway(void);
void try_reply(void);
void try_round_trip(void);
void try_receiving_call(void);
void try_receiving_oneway(void);
void try_receiving_reply(void);
void try_receiving_notices(void);
void try_receiving_without_room(void);
void try_waking(void);

#endif
