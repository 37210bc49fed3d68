/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Objects, and who keeps each alive:
 *
 *   template  Counted: its control and serve files, the hook on its process, each embryo and each
 *             claim.
 *   embryo    One copy of the template, also once it is a child. Counted: its file, the hook on
 *             its process, and the claim that it fulfilled.
 *   batch     One SPAWN. It belongs to the caller, a ring's command or a ticket, which frees it
 *             when no claim is pending.
 *   ticket    Belongs to its file.
 *   claim     One request of a batch. Others reach it only while it is pending, through the
 *             template's queue or its embryo, under the template's lock.
 *   job       A request's spec and files. It belongs to the claim until an embryo takes it, so a
 *             batch never has to outlive a stuck embryo.
 *   hook      Runs a function in a process that exits or execs. It is a file, and pins the module.
 *   hold      A reference to a child's address space. It belongs to the embryo, then the backlog.
 *
 * Lock order:
 *
 *   ring's uring_lock
 *     template->lock          all of the pool, and the claims in it; never two at once
 *       backlog_lock
 *       wait queues, timers, siglock
 *
 * A bucket of hooks and the teardown thread's boost_lock are taken with none of these held.
 */
#ifndef ZYGOTE_CORE_H
#define ZYGOTE_CORE_H

#include <linux/completion.h>
#include <linux/fs.h>
#include <linux/hrtimer.h>
#include <linux/kref.h>
#include <linux/sched.h>
#include <linux/spinlock.h>
#include <linux/wait.h>
#include <linux/workqueue.h>
#include <linux/zygote.h>

struct io_uring_cmd;
struct zygote_hold;
struct zygote_hook;
struct zygote_ticket;

/* What a template had mapped when it began to serve. The pointers are compared, never followed. */
struct zygote_baseline {
	const struct file *exe;
	struct zygote_pins {
		unsigned int nr;
		const void *objects[16];
	} mounts, files;
};

enum zygote_embryo_state {
	EMBRYO_WARMING,		/* has not reached AWAIT yet */
	EMBRYO_IDLE,
	EMBRYO_AWAY,		/* a signal took it out of AWAIT, perhaps for long */
	EMBRYO_CLAIMED,		/* only ever inside AWAIT */
	EMBRYO_CHILD,
	EMBRYO_DROPPED,		/* dead, dying or never born */
};

/* The states in which an embryo is on one of its template's lists. */
#define NR_POOLED_STATES	(EMBRYO_AWAY + 1)

struct zygote_template {
	spinlock_t lock;		/* protects the members up to @misses */
	enum zygote_template_state state;
	struct pid *pid;		/* set once */
	struct list_head embryos[NR_POOLED_STATES];
	unsigned int nr_embryos[NR_POOLED_STATES];
	struct list_head waiting;	/* claims, oldest first; empty while an embryo is idle */
	unsigned int nr_waiting;
	unsigned int target;
	ktime_t refill_at;		/* until then, fork only for waiting claims */
	bool lingering;			/* @refill_at is far off, for a lone child's sake */
	u64 backoff_ns;
	u64 forks;
	u64 spawns;
	u64 hits;			/* claims that found an idle embryo */
	u64 misses;			/* and those that had to wait */

	struct kref ref;
	struct pid *parent;		/* of every embryo: the process that called CREATE */
	struct hrtimer refill_timer;
	wait_queue_head_t serve_wait;
	wait_queue_head_t poll_wait;
	bool late_teardown;
	struct zygote_baseline baseline;	/* only grows, in the first SERVE */
};

struct zygote_embryo {
	struct kref ref;
	struct zygote_template *template;
	struct completion born;		/* the copy can run before @pid and @pidfd are set */
	struct pid *pid;
	struct file *pidfd;		/* until the claim takes it */
	wait_queue_head_t wait;
	struct zygote_hold *hold;
	u64 cookie;

	/* Under template->lock. */
	bool ended;			/* has exited or exec'd; set before the new program runs */
	enum zygote_embryo_state state;
	struct list_head node;
	struct zygote_claim *claim;
};

struct zygote_job {
	struct zygote_spec spec;	/* valid; offsets count from @body */
	void *body;
	unsigned int nr_files;
	struct file *files[];
};

struct zygote_claim {
	struct zygote_request request;	/* holds the result, too */
	struct zygote_batch *batch;
	struct zygote_template *template;
	struct zygote_job *job;
	struct list_head node;
	bool pending;
	struct zygote_embryo *embryo;	/* counted only after success */
	struct file *pidfd;
};

struct zygote_batch {
	atomic_t pending;		/* claims, and one for the submitter */
	int impatience;			/* if set, the errno for a claim that would have to wait */
	void (*done)(struct zygote_batch *batch);	/* must not sleep */
	unsigned long timeout;		/* jiffies */
	u32 flags;
	const struct cred *cred;
	struct file *placeholder;
	void __user *requests;
	u32 request_size;
	union {
		struct completion completion;
		struct {
			struct delayed_work timer;
			bool expired;
			struct zygote_ticket *ticket;	/* or, on a ring: */
			struct io_uring_cmd *cmd;
			struct mm_struct *mm;
			bool cancelled;
		} async;
	};
	unsigned int nr_claims;
	struct zygote_claim claims[];
};

/* caller.c */
int zygote_check_size(u32 size, size_t least);
int zygote_copy_arg(void *arg, size_t known, const void __user *uarg);
int zygote_check_seccomp(void);
bool zygote_has_own_files(void);
bool zygote_is_alone(void);

/* hook.c */
struct zygote_hook *zygote_hook_new(void);
void zygote_hook_discard(struct zygote_hook *hook);
bool zygote_hook_arm(struct zygote_hook *hook, struct pid *pid, void (*fn)(void *), void *data);
void zygote_hook_fire(const struct signal_struct *process, const void *data);
int zygote_hook_init(void);
void zygote_hook_exit(void);

/* template.c */
long zygote_create(struct zygote_create __user *uarg);
struct zygote_template *zygote_template_get(int control_fd);
void zygote_template_put(struct zygote_template *template);

/* embryo.c */
struct zygote_birth {
	s32 __user *embryo_fd;
	s32 __user *scratch;
	int __user *child_tid;
	u64 cookie;
	bool into_cgroup;
	int cgroup_fd;
};

int zygote_embryo_fork(struct zygote_template *template, const struct zygote_birth *birth);
void zygote_embryo_put(struct zygote_embryo *embryo);

/* pool.c */
void zygote_pool_init(struct zygote_template *template);
int zygote_pool_open(struct zygote_template *template);
void zygote_pool_close(struct zygote_template *template, bool kill_template);
int zygote_pool_resize(struct zygote_template *template, unsigned int target);
void zygote_pool_info(struct zygote_template *template, struct zygote_info *info);
int zygote_pool_demand(struct zygote_template *template);
void zygote_pool_fork_failed(struct zygote_template *template, int err);
void zygote_pool_add(struct zygote_embryo *embryo);
void zygote_pool_mark_ended(struct zygote_embryo *embryo);
void zygote_pool_child_ended(struct zygote_template *template);
void zygote_pool_lose(struct zygote_embryo *embryo);
void zygote_pool_kill_child(struct zygote_embryo *embryo);
void zygote_pool_park(struct zygote_embryo *embryo);
struct zygote_job *zygote_pool_unpark(struct zygote_embryo *embryo);
bool zygote_pool_settle(struct zygote_embryo *embryo, enum zygote_step step, int err);
void zygote_pool_submit(struct zygote_claim *claim, bool sync);
void zygote_pool_withdraw(struct zygote_claim *claim, int err, bool even_if_claimed);

/* job.c */
struct zygote_job *zygote_job_new(const struct zygote_spec __user *uspec, size_t *budget);
int zygote_job_get_files(struct zygote_job *job, const s32 __user *ufds, u32 *step);
void zygote_job_free(struct zygote_job *job);

static inline const void *zygote_section(const struct zygote_job *job,
					 const struct zygote_section *section)
{
	return job->body + section->offset;
}

/* specialize.c */
struct zygote_landing {
	struct zygote_await await;
	struct zygote_await __user *uawait;
	s32 *keep_fds;
};

int zygote_specialize(const struct zygote_job *job, const struct zygote_landing *landing,
		      enum zygote_step *step);

/* spawn.c */
struct file *zygote_placeholder_new(void);
bool zygote_is_placeholder(const struct file *file);
struct zygote_batch *zygote_batch_new(struct file *placeholder, struct zygote_spawn __user *uarg,
				      u32 known_flags);
void zygote_batch_submit(struct zygote_batch *batch);
void zygote_batch_withdraw(struct zygote_batch *batch, int err, bool even_if_claimed);
void zygote_batch_start_timer(struct zygote_batch *batch);
void zygote_batch_stop_timer(struct zygote_batch *batch);
int zygote_batch_deliver(struct zygote_batch *batch);
void zygote_batch_abandon(struct zygote_batch *batch, bool in_caller);
long zygote_spawn(struct file *placeholder, struct zygote_spawn __user *uarg);

/* The batch may be gone when this returns. */
static inline void zygote_batch_advance(struct zygote_batch *batch)
{
	if (atomic_dec_and_test(&batch->pending))
		batch->done(batch);
}

/* ticket.c */
int zygote_ticket_issue(struct zygote_batch *batch);

/* reap.c */
long zygote_reap(struct zygote_reap __user *uarg);

/* uring.c */
int zygote_uring_arg(struct io_uring_cmd *cmd, void __user **uarg);
bool zygote_uring_can_deliver(struct io_uring_cmd *cmd, const struct mm_struct *mm);
int zygote_uring_cmd(struct io_uring_cmd *cmd, unsigned int issue_flags);

/* teardown.c */
void zygote_baseline_record(struct zygote_baseline *baseline);
struct zygote_hold *zygote_hold_new(void);
void zygote_hold_take(struct zygote_hold *hold);
bool zygote_hold_end(struct zygote_hold *hold, struct zygote_template *template);
void zygote_teardown_flush(void);
int zygote_teardown_init(void);
void zygote_teardown_exit(void);

/* channel/bus.c; the channel has objects and locks of its own, in channel/channel.h */
long zygote_bus_create(struct zygote_new_bus __user *uarg);

#endif /* ZYGOTE_CORE_H */
