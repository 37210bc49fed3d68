// SPDX-License-Identifier: GPL-2.0
/*
 * TRANSACT as IORING_OP_URING_CMD.
 *
 * It sends and frees when it is issued. If it has to wait, then waking its waiter queues task work
 * in the submitter, which receives as the ioctl would. So one context at a time runs a command. The
 * timer and cancellation only make its waiter impatient.
 */
#include <linux/sched/mm.h>
#include <linux/slab.h>

#include "channel.h"
#include "compat.h"

#define MAX_WAIT_NS	((u64)ZYGOTE_MAX_TIMEOUT_MS * NSEC_PER_MSEC)

struct command {
	struct zygote_transaction transaction;
	struct io_uring_cmd *cmd;
	struct mm_struct *mm;
	struct delayed_work timer;
	bool cancelled;			/* under the ring's lock */
};

static struct command **command_of(struct io_uring_cmd *cmd)
{
	return (struct command **)cmd->pdu;
}

/* Even at issue: returning -EAGAIN there would have the ring issue it, and so send, again. */
static void complete_command(struct command *command, int ret, unsigned int issue_flags)
{
	cancel_delayed_work_sync(&command->timer);
	io_uring_cmd_done(command->cmd, ret, 0, issue_flags);
	mmdrop(command->mm);
	kfree(command);
}

static void receive(struct command *command, unsigned int issue_flags)
{
	int ret = zygote_receive(&command->transaction);

	if (ret != -EIOCBQUEUED)
		complete_command(command, ret, issue_flags);
}

static void resume_in_task(struct io_uring_cmd *cmd, unsigned int issue_flags)
{
	struct command *command = *command_of(cmd);
	struct zygote_endpoint *endpoint = command->transaction.endpoint;

	if (!command->cancelled && zygote_uring_can_deliver(cmd, command->mm)) {
		receive(command, issue_flags);
		return;
	}

	/* It may have been woken for an item, which must not be left without a waiter. */
	spin_lock(&endpoint->lock);
	if (!list_empty(&endpoint->queue))
		zygote_wake_next(endpoint, false);
	spin_unlock(&endpoint->lock);
	complete_command(command, -ECANCELED, issue_flags);
}

static void wake_command(struct zygote_waiter *waiter, bool sync)
{
	struct command *command = container_of(waiter, struct command, transaction.waiter);

	io_uring_cmd_complete_in_task(command->cmd, resume_in_task);
}

static void interrupt(struct command *command, int err)
{
	struct zygote_endpoint *endpoint = command->transaction.endpoint;
	struct zygote_waiter *waiter = &command->transaction.waiter;

	spin_lock(&endpoint->lock);
	waiter->impatience = err;
	if (waiter->parked)
		zygote_wake(endpoint, waiter, false);
	spin_unlock(&endpoint->lock);
}

static void expired(struct work_struct *work)
{
	interrupt(container_of(work, struct command, timer.work), -ETIME);
}

static void start(struct command *command, unsigned int issue_flags)
{
	const struct zygote_transact *arg = &command->transaction.arg;
	int err = zygote_transact_begin(&command->transaction);

	if (err || arg->receive == ZYGOTE_RECEIVE_NONE) {
		complete_command(command, err, issue_flags);
		return;
	}

	/* Beforehand, because a command that has parked may be gone at once. */
	if (!(arg->flags & ZYGOTE_TRANSACT_NONBLOCK)) {
		u64 wait_ns = min_not_zero(arg->wait_ns, MAX_WAIT_NS);

		schedule_delayed_work(&command->timer, DIV_ROUND_UP_ULL(wait_ns, TICK_NSEC) + 1);
		io_uring_cmd_mark_cancelable(command->cmd, issue_flags);
	}
	receive(command, issue_flags);
}

static int issue(struct io_uring_cmd *cmd, unsigned int issue_flags)
{
	struct zygote_endpoint *endpoint = cmd->file->private_data;
	struct command *command;
	void __user *uarg;
	int err;

	err = zygote_uring_arg(cmd, &uarg);
	if (err)
		return err;
	if (cmd->cmd_op != ZYGOTE_IOC_TRANSACT)
		return -ENOTTY;
	err = zygote_endpoint_check(endpoint);
	if (err)
		return err;

	command = kzalloc(sizeof(*command), GFP_KERNEL_ACCOUNT);
	if (!command)
		return -ENOMEM;
	command->transaction.endpoint = endpoint;
	command->transaction.uarg = uarg;
	command->transaction.waiter.wake = wake_command;
	command->transaction.waiter.on_ring = true;
	command->cmd = cmd;
	command->mm = current->mm;
	mmgrab(current->mm);
	INIT_DELAYED_WORK(&command->timer, expired);
	*command_of(cmd) = command;

	start(command, issue_flags);
	return -EIOCBQUEUED;
}

int zygote_endpoint_uring_cmd(struct io_uring_cmd *cmd, unsigned int issue_flags)
{
	if (!(issue_flags & IO_URING_F_CANCEL))
		return issue(cmd, issue_flags);
	(*command_of(cmd))->cancelled = true;
	interrupt(*command_of(cmd), -ECANCELED);
	zygote_cmd_cancelled(cmd);
	return 0;
}
