// SPDX-License-Identifier: GPL-2.0
/*
 * An endpoint's serving threads: the nice values that callers lend them, and the pool's growth.
 *
 * A thread runs with the latest of its loans, and with its own value once it has none, in whatever
 * order and by whichever thread its calls are answered. A call that changes nothing makes no loan.
 */
#include <linux/capability.h>
#include <linux/sched/signal.h>
#include <linux/sched/task.h>

#include "channel.h"
#include "symbols.h"

/*
 * The value nearest to @nice that the calling thread could set itself, and come back from. If a
 * loan gave it the way back, it could keep one open in order to undo a later renice.
 */
int zygote_nice_within_reach(int nice)
{
	int now = task_nice(current);

	if (nice == now || (nice > now && !unexported(can_nice)(current, now)))
		return now;
	if (nice < now && !unexported(can_nice)(current, nice))
		nice = min_t(long, now, rlimit_to_nice(min(rlimit(RLIMIT_NICE), 1UL * NICE_WIDTH)));
	return unexported(security_task_setnice)(current, nice) ? now : nice;
}

/* The right to come back may have gone since the loan began. can_nice() asks about current. */
static void set_nice(struct task_struct *task, int nice)
{
	if (nice >= task_nice(task) || nice_to_rlimit(nice) <= task_rlimit(task, RLIMIT_NICE) ||
	    has_capability_noaudit(task, CAP_SYS_NICE))
		set_user_nice(task, nice);
}

static struct zygote_loan *latest_loan(struct zygote_endpoint *endpoint,
				       const struct task_struct *task)
{
	struct zygote_loan *loan;

	lockdep_assert_held(&endpoint->lock);
	list_for_each_entry(loan, &endpoint->loans, node) {
		if (loan->task == task)
			return loan;
	}
	return NULL;
}

/* A value that anybody set during a loan is the thread's own from then on. */
static int own_nice(const struct zygote_loan *latest)
{
	return latest && latest->lent == task_nice(current) ? latest->own : task_nice(current);
}

/* @reach is from zygote_nice_within_reach(). No earlier loan keeps a thread from its own. */
void zygote_loan_begin(struct zygote_call *call, int reach)
{
	const struct zygote_loan *latest = latest_loan(call->server, current);
	struct zygote_loan *loan = &call->loan;

	loan->own = own_nice(latest);
	loan->lent = min(reach, max(call->nice, loan->own));
	if (!latest && loan->lent == loan->own)
		return;
	loan->task = get_task_struct(current);
	list_add(&loan->node, &call->server->loans);
	set_nice(current, loan->lent);
}

/* Leaves the reference to the task, which goes with the call. */
void zygote_loan_end(struct zygote_call *call)
{
	struct zygote_loan *loan = &call->loan, *next;
	bool in_force = latest_loan(call->server, loan->task) == loan;
	int now = task_nice(loan->task), own = now == loan->lent ? loan->own : now;

	list_del(&loan->node);
	if (!in_force)
		return;
	/* A value that was set since an earlier loan began has replaced that one too. */
	next = latest_loan(call->server, loan->task);
	if (next && (now != loan->lent || next->own != own)) {
		next->own = own;
		next->lent = own;
	}
	set_nice(loan->task, next ? next->lent : own);
}

/* Whether the thread of the pool that has just taken an item is to start another. */
bool zygote_threads_ask(struct zygote_endpoint *endpoint)
{
	lockdep_assert_held(&endpoint->lock);
	if (endpoint->pool.nr_idle || endpoint->pool.asked || !endpoint->pool.allowance ||
	    atomic_read(&endpoint->nr_giving_way))
		return false;
	endpoint->pool.asked = true;
	endpoint->pool.allowance--;
	return true;
}

/* The item was not delivered after all. */
void zygote_threads_unask(struct zygote_endpoint *endpoint)
{
	spin_lock(&endpoint->lock);
	endpoint->pool.allowance += endpoint->pool.asked;
	endpoint->pool.asked = false;
	spin_unlock(&endpoint->lock);
}

/* The thread that is asked for would otherwise keep for good the loan that it inherits. */
void zygote_threads_note_nice(struct zygote_endpoint *endpoint)
{
	endpoint->pool.own_nice = own_nice(latest_loan(endpoint, current));
	endpoint->pool.lent_nice = task_nice(current);
}

void zygote_threads_join(struct zygote_endpoint *endpoint)
{
	spin_lock(&endpoint->lock);
	if (endpoint->pool.asked && task_nice(current) == endpoint->pool.lent_nice)
		set_nice(current, endpoint->pool.own_nice);
	endpoint->pool.asked = false;
	endpoint->pool.own_nice = endpoint->pool.lent_nice;
	spin_unlock(&endpoint->lock);
}

long zygote_threads_allow(struct zygote_endpoint *endpoint, struct zygote_threads __user *uarg)
{
	struct zygote_threads arg;
	int err;

	err = zygote_copy_arg(&arg, sizeof(arg), uarg);
	if (err)
		return err;
	if (arg.count > ZYGOTE_MAX_THREADS)
		return -EINVAL;

	spin_lock(&endpoint->lock);
	endpoint->pool.allowance = arg.count;
	endpoint->pool.asked = false;
	spin_unlock(&endpoint->lock);
	return 0;
}
