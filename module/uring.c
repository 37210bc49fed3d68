// SPDX-License-Identifier: GPL-2.0
/*
 * SPAWN and REAP as IORING_OP_URING_CMD.
 *
 * A command is issued by the submitter, one of its io-wq workers or its SQPOLL thread, which all
 * share its memory and descriptors. It finishes as task work in the submitter, or in a kernel
 * worker if that has gone. Cancellation and that task work both hold the ring's lock.
 */
#include <linux/io_uring_types.h>
#include <linux/sched/mm.h>

#include "compat.h"
#include "core.h"

static struct zygote_batch **batch_of(struct io_uring_cmd *cmd)
{
	return (struct zygote_batch **)cmd->pdu;
}

/*
 * Whether task work is running in the submitter, whose memory was @mm, and that will go on. A
 * closed ring's commands are cancelled only later, and on Linux 6.1 never.
 */
bool zygote_uring_can_deliver(struct io_uring_cmd *cmd, const struct mm_struct *mm)
{
	return !percpu_ref_is_dying(&cmd_to_io_kiocb(cmd)->ctx->refs) &&
	       current->mm == mm && !current->in_execve &&
	       !(current->flags & (PF_EXITING | PF_KTHREAD)) && !fatal_signal_pending(current);
}

static void finish_in_task(struct io_uring_cmd *cmd, unsigned int issue_flags)
{
	struct zygote_batch *batch = *batch_of(cmd);
	struct mm_struct *mm = batch->async.mm;
	int ret = -ECANCELED;

	zygote_batch_stop_timer(batch);
	if (!batch->async.cancelled && zygote_uring_can_deliver(cmd, mm))
		ret = zygote_batch_deliver(batch);
	else
		zygote_batch_abandon(batch, !(current->flags & PF_KTHREAD));
	mmdrop(mm);
	io_uring_cmd_done(cmd, ret, 0, issue_flags);
}

static void batch_done(struct zygote_batch *batch)
{
	io_uring_cmd_complete_in_task(batch->async.cmd, finish_in_task);
}

static int start_spawn(struct io_uring_cmd *cmd, void __user *uarg, unsigned int issue_flags)
{
	struct zygote_batch *batch;

	batch = zygote_batch_new(cmd->file->private_data, uarg, ZYGOTE_SPAWN_NOWAIT);
	if (IS_ERR(batch))
		return PTR_ERR(batch);
	*batch_of(cmd) = batch;
	batch->done = batch_done;
	batch->async.cmd = cmd;
	batch->async.mm = current->mm;
	mmgrab(current->mm);

	/* In this order, so that neither the timer nor a cancellation meets half a batch. */
	zygote_batch_submit(batch);
	zygote_batch_start_timer(batch);
	io_uring_cmd_mark_cancelable(cmd, issue_flags);
	zygote_batch_advance(batch);
	return -EIOCBQUEUED;
}

static void cancel_spawn(struct zygote_batch *batch)
{
	batch->async.cancelled = true;
	zygote_batch_withdraw(batch, -ECANCELED, true);
}

/* Linux 6.1 takes any other return value than 0 for a failure, and would break a chain. */
static int reap(struct io_uring_cmd *cmd, void __user *uarg, unsigned int issue_flags)
{
	int ret = zygote_reap(uarg);

	if (ret <= 0)
		return ret;
	io_uring_cmd_done(cmd, ret, 0, issue_flags);
	return -EIOCBQUEUED;
}

int zygote_uring_arg(struct io_uring_cmd *cmd, void __user **uarg)
{
	const struct zygote_uring_cmd *area = zygote_cmd_area(cmd);

	*uarg = u64_to_user_ptr(READ_ONCE(area->arg));
	if (!current->mm)
		return -ECANCELED;
	if (zygote_cmd_is_stale(cmd))
		return -ESTALE;
	return READ_ONCE(area->reserved) ? -EINVAL : 0;
}

static int issue(struct io_uring_cmd *cmd, unsigned int issue_flags)
{
	void __user *uarg;
	int err;

	err = zygote_uring_arg(cmd, &uarg);
	if (err)
		return err;

	switch (cmd->cmd_op) {
	case ZYGOTE_IOC_SPAWN:
		return start_spawn(cmd, uarg, issue_flags);
	case ZYGOTE_IOC_REAP:
		return reap(cmd, uarg, issue_flags);
	default:
		return -ENOTTY;
	}
}

int zygote_uring_cmd(struct io_uring_cmd *cmd, unsigned int issue_flags)
{
	if (!(issue_flags & IO_URING_F_CANCEL))
		return issue(cmd, issue_flags);
	cancel_spawn(*batch_of(cmd));
	zygote_cmd_cancelled(cmd);
	return 0;
}
