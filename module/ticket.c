// SPDX-License-Identifier: GPL-2.0
/* ZYGOTE_SPAWN_ASYNC and COLLECT: a batch behind a descriptor, for an event loop without a ring. */
#include <linux/anon_inodes.h>
#include <linux/file.h>
#include <linux/module.h>
#include <linux/poll.h>
#include <linux/sched/mm.h>
#include <linux/slab.h>

#include "core.h"

struct zygote_ticket {
	struct zygote_batch *batch;	/* until somebody takes it, with xchg() */
	struct mm_struct *mm;		/* the caller's; compared, never used */
	struct file *placeholder;
	bool ready;
	wait_queue_head_t poll_wait;
	struct completion woken;	/* nobody but the file's holders touches the ticket again */
};

static void batch_done(struct zygote_batch *batch)
{
	struct zygote_ticket *ticket = batch->async.ticket;

	/* Publishes the results to collect(). */
	smp_store_release(&ticket->ready, true);
	wake_up_poll(&ticket->poll_wait, EPOLLIN | EPOLLRDNORM);
	complete(&ticket->woken);
}

static long collect(struct zygote_ticket *ticket, struct zygote_collect __user *uarg)
{
	struct zygote_collect arg;
	struct zygote_batch *batch;
	int err;

	if (current->mm != ticket->mm)
		return -EPERM;
	err = zygote_copy_arg(&arg, sizeof(arg), uarg);
	if (err)
		return err;
	if (arg.flags)
		return -EINVAL;
	/* Pairs with batch_done(). */
	if (!smp_load_acquire(&ticket->ready))
		return -EAGAIN;

	batch = xchg(&ticket->batch, NULL);
	if (!batch)
		return -EALREADY;
	zygote_batch_stop_timer(batch);
	return zygote_batch_deliver(batch);
}

static long ticket_ioctl(struct file *file, unsigned int cmd, unsigned long arg)
{
	if (cmd != ZYGOTE_IOC_COLLECT)
		return -ENOTTY;
	return collect(file->private_data, (void __user *)arg);
}

static __poll_t ticket_poll(struct file *file, poll_table *table)
{
	struct zygote_ticket *ticket = file->private_data;

	poll_wait(file, &ticket->poll_wait, table);
	return READ_ONCE(ticket->ready) ? EPOLLIN | EPOLLRDNORM : 0;
}

static int ticket_release(struct inode *inode, struct file *file)
{
	struct zygote_ticket *ticket = file->private_data;
	struct zygote_batch *batch = ticket->batch;

	if (batch) {
		zygote_batch_stop_timer(batch);
		zygote_batch_withdraw(batch, -ECANCELED, true);
	}
	wait_for_completion(&ticket->woken);
	if (batch)
		zygote_batch_abandon(batch, current->mm == ticket->mm);
	fput(ticket->placeholder);
	mmdrop(ticket->mm);
	kfree(ticket);
	return 0;
}

static const struct file_operations ticket_fops = {
	.owner		= THIS_MODULE,
	.release	= ticket_release,
	.unlocked_ioctl	= ticket_ioctl,
	.compat_ioctl	= compat_ptr_ioctl,
	.poll		= ticket_poll,
};

static struct file *ticket_new(struct zygote_batch *batch)
{
	struct zygote_ticket *ticket = kzalloc(sizeof(*ticket), GFP_KERNEL_ACCOUNT);
	struct file *file;

	if (!ticket)
		return ERR_PTR(-ENOMEM);
	file = anon_inode_getfile("[zygote-ticket]", &ticket_fops, ticket, O_RDWR);
	if (IS_ERR(file)) {
		kfree(ticket);
		return file;
	}

	ticket->batch = batch;
	ticket->mm = current->mm;
	mmgrab(current->mm);
	ticket->placeholder = get_file(batch->placeholder);
	init_waitqueue_head(&ticket->poll_wait);
	init_completion(&ticket->woken);
	batch->async.ticket = ticket;
	batch->done = batch_done;
	return file;
}

/* Submits @batch, and returns its ticket's descriptor. On failure it is still the caller's. */
int zygote_ticket_issue(struct zygote_batch *batch)
{
	int fd = get_unused_fd_flags(O_CLOEXEC);
	struct file *file;

	if (fd < 0)
		return fd;
	file = ticket_new(batch);
	if (IS_ERR(file)) {
		put_unused_fd(fd);
		return PTR_ERR(file);
	}

	zygote_batch_submit(batch);
	zygote_batch_start_timer(batch);
	zygote_batch_advance(batch);
	fd_install(fd, file);
	return fd;
}
