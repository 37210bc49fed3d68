// SPDX-License-Identifier: GPL-2.0
/* TRANSACT: its argument, the order of its parts, and a thread's sleep. */
#include <linux/sched/signal.h>

#include "channel.h"
#include "user.h"

#define TRANSACT_FLAGS	(ZYGOTE_TRANSACT_NONBLOCK | ZYGOTE_TRANSACT_POOL | ZYGOTE_TRANSACT_JOIN)
#define SEND_FLAGS	(ZYGOTE_SEND_ACCEPT_FDS | ZYGOTE_SEND_ASYNC)

/* A wait queue of one, because only through those can a module give the hint of a handover. */
struct sleeper {
	struct zygote_transaction transaction;
	wait_queue_head_t queue;
	struct wait_queue_entry entry;
};

/* As zygote_copy_arg(), without the half that is output. */
static int copy_input(struct zygote_transact *arg, struct zygote_transact __user *uarg)
{
	int ret;

	if (zygote_get_user(arg->size, &uarg->size))
		return -EFAULT;
	if (arg->size != sizeof(*arg))
		return zygote_copy_arg(arg, sizeof(*arg), uarg);
	ret = copy_from_user(arg, uarg, offsetof(struct zygote_transact, message));
	return ret ? -EFAULT : 0;
}

static int check_input(const struct zygote_transact *arg)
{
	if (arg->flags & ~TRANSACT_FLAGS || arg->receive > ZYGOTE_RECEIVE_REPLY ||
	    arg->send.type > ZYGOTE_MESSAGE_REPLY || arg->send.flags & ~SEND_FLAGS)
		return -EINVAL;
	return 0;
}

static u32 parts_asked_for(const struct zygote_transact *arg)
{
	return (arg->send.type != ZYGOTE_MESSAGE_NONE ? ZYGOTE_DONE_SEND : 0) |
	       (arg->free ? ZYGOTE_DONE_FREE : 0);
}

/* As if all went well, so that no write can fail once a message has gone out. */
static int prepare_output(const struct zygote_transact *arg, struct zygote_transact __user *uarg)
{
	return zygote_put_user(ZYGOTE_MESSAGE_NONE, &uarg->message.type) ?:
	       zygote_put_user(parts_asked_for(arg), &uarg->done);
}

static int send_and_free(struct zygote_transaction *transaction)
{
	struct zygote_transact *arg = &transaction->arg;
	int err;

	if (arg->send.type != ZYGOTE_MESSAGE_NONE) {
		err = zygote_send(transaction);
		if (err)
			return err;
		arg->done |= ZYGOTE_DONE_SEND;
	}
	if (arg->free) {
		err = zygote_message_free(transaction->endpoint, arg->free);
		if (err)
			return err;
		arg->done |= ZYGOTE_DONE_FREE;
	}
	return 0;
}

static void apply_flags(struct zygote_transaction *transaction)
{
	u32 flags = transaction->arg.flags;

	transaction->waiter.in_pool = flags & (ZYGOTE_TRANSACT_POOL | ZYGOTE_TRANSACT_JOIN);
	if (flags & ZYGOTE_TRANSACT_NONBLOCK)
		transaction->waiter.impatience = -EAGAIN;
	if (flags & ZYGOTE_TRANSACT_JOIN)
		zygote_threads_join(transaction->endpoint);
}

/* Does all but receive. @transaction has its endpoint, @uarg, and the waiter's kind. */
int zygote_transact_begin(struct zygote_transaction *transaction)
{
	struct zygote_transact __user *uarg = transaction->uarg;
	struct zygote_transact *arg = &transaction->arg;
	int err;

	err = copy_input(arg, uarg) ?: prepare_output(arg, uarg);
	if (err)
		return err;

	arg->done = 0;
	err = check_input(arg);
	if (!err) {
		apply_flags(transaction);
		err = send_and_free(transaction);
	}
	if (!err)
		return 0;
	if (zygote_put_user(arg->done, &uarg->done))
		return -EFAULT;
	/* A dying endpoint loses its handles, calls and messages, through no caller's mistake. */
	return zygote_is_live(transaction->endpoint) ? err : -ESHUTDOWN;
}

static void wake_sleeper(struct zygote_waiter *waiter, bool sync)
{
	struct sleeper *sleeper = container_of(waiter, struct sleeper, transaction.waiter);

	if (sync)
		wake_up_interruptible_sync(&sleeper->queue);
	else
		wake_up_interruptible(&sleeper->queue);
}

/* Returns why the thread should not park again, or 0. */
static int sleep(struct zygote_waiter *waiter, ktime_t *until)
{
	bool expired = false;

	set_current_state(TASK_INTERRUPTIBLE);
	if (READ_ONCE(waiter->parked)) {
		if (until)
			expired = !schedule_hrtimeout_range(until, current->timer_slack_ns,
							    HRTIMER_MODE_ABS);
		else
			schedule();
	}
	__set_current_state(TASK_RUNNING);
	if (signal_pending(current))
		return -EINTR;
	return expired ? -ETIME : 0;
}

/*
 * Lets the receiver preempt this thread before it parks. If the answer is there when it runs again,
 * a sleep and a wake-up are saved. The pool must not grow for want of it meanwhile.
 */
static void give_way(struct zygote_transaction *transaction)
{
	int idle = transaction->waiter.in_pool && transaction->arg.receive == ZYGOTE_RECEIVE_ANY;

	atomic_add(idle, &transaction->endpoint->nr_giving_way);
	cond_resched();
	atomic_sub(idle, &transaction->endpoint->nr_giving_way);
}

long zygote_transact(struct zygote_endpoint *endpoint, struct zygote_transact __user *uarg)
{
	struct sleeper sleeper = {
		.transaction = { .endpoint = endpoint, .uarg = uarg, .waiter.wake = wake_sleeper },
	};
	struct zygote_transaction *transaction = &sleeper.transaction;
	ktime_t until = 0;
	int err;

	err = zygote_transact_begin(transaction);
	if (err || transaction->arg.receive == ZYGOTE_RECEIVE_NONE)
		return err;

	if (need_resched())
		give_way(transaction);
	if (transaction->arg.wait_ns)
		until = ktime_get() + min_t(u64, transaction->arg.wait_ns, KTIME_MAX / 2);
	init_waitqueue_head(&sleeper.queue);
	init_waitqueue_entry(&sleeper.entry, current);
	__add_wait_queue(&sleeper.queue, &sleeper.entry);
	while ((err = zygote_receive(transaction)) == -EIOCBQUEUED)
		transaction->waiter.impatience = sleep(&transaction->waiter, until ? &until : NULL);
	return err;
}
