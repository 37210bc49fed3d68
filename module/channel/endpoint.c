// SPDX-License-Identifier: GPL-2.0
/* An endpoint's descriptor, and its life: INVITE, ATTACH and death. */
#include <linux/anon_inodes.h>
#include <linux/mm.h>
#include <linux/module.h>
#include <linux/poll.h>
#include <linux/sched/signal.h>
#include <linux/slab.h>

#include "channel.h"

void zygote_endpoint_put(struct zygote_endpoint *endpoint)
{
	if (!refcount_dec_and_test(&endpoint->refs))
		return;
	WARN_ON_ONCE(endpoint->accounts.nr || endpoint->nr_objects);
	kfree(endpoint->spare_account);
	put_pid(endpoint->pid);
	zygote_bus_put(endpoint->bus);
	kfree(endpoint);
}

/* The queue goes before the objects, each of which would otherwise search it. */
static void drain(struct zygote_endpoint *endpoint)
{
	zygote_alarms_stop(endpoint);
	zygote_calls_drain(endpoint);
	zygote_queue_drain(endpoint);
	zygote_objects_drain(endpoint);
	zygote_messages_drain(endpoint);
	zygote_handles_drain(endpoint);
}

/* The caller has a reference. Only the first call does anything. */
void zygote_endpoint_kill(struct zygote_endpoint *endpoint)
{
	enum zygote_endpoint_state state;
	struct zygote_buffer *buffer;

	spin_lock(&endpoint->lock);
	state = endpoint->state;
	WRITE_ONCE(endpoint->state, ENDPOINT_DEAD);
	buffer = endpoint->buffer;
	endpoint->buffer = NULL;
	while (!list_empty(&endpoint->idle))
		zygote_wake_next(endpoint, false);
	spin_unlock(&endpoint->lock);
	if (state == ENDPOINT_DEAD)
		return;

	wake_up_interruptible_all(&endpoint->poll_wait);
	zygote_bus_leave(endpoint);
	if (state == ENDPOINT_INVITED)
		return;
	drain(endpoint);
	zygote_buffer_put(buffer);
	zygote_hook_fire(endpoint->process, endpoint);
}

static void process_ended(void *data)
{
	zygote_endpoint_kill(data);
	zygote_endpoint_put(data);
}

static int claim(struct zygote_endpoint *endpoint, struct zygote_buffer *buffer)
{
	lockdep_assert_held(&endpoint->lock);
	if (READ_ONCE(endpoint->bus->dead))
		return -ESHUTDOWN;
	if (endpoint->state != ENDPOINT_INVITED)
		return -EBUSY;

	endpoint->buffer = buffer;
	endpoint->process = current->signal;
	endpoint->exec_id = current->self_exec_id;
	WRITE_ONCE(endpoint->state, ENDPOINT_LIVE);
	/* Pairs with zygote_endpoint_check(). */
	smp_store_release(&endpoint->pid, get_pid(task_tgid(current)));
	return 0;
}

static int attach_with(struct zygote_endpoint *endpoint, struct zygote_buffer *buffer)
{
	struct zygote_hook *hook = zygote_hook_new();
	int err;

	if (IS_ERR(hook))
		return PTR_ERR(hook);

	spin_lock(&endpoint->lock);
	err = claim(endpoint, buffer);
	spin_unlock(&endpoint->lock);
	if (err) {
		zygote_hook_discard(hook);
		return err;
	}

	zygote_hook_arm(hook, endpoint->pid, process_ended, zygote_endpoint_get(endpoint));
	/* The bus may have killed it before there was a hook to fire. */
	if (!zygote_is_live(endpoint))
		zygote_hook_fire(endpoint->process, endpoint);
	return 0;
}

static long attach(struct zygote_endpoint *endpoint, struct zygote_attach __user *uarg)
{
	struct zygote_buffer *buffer;
	struct zygote_attach arg;
	int err;

	err = zygote_copy_arg(&arg, sizeof(arg), uarg);
	if (err)
		return err;
	if (arg.flags || arg.reserved || !PAGE_ALIGNED(arg.buffer_size) ||
	    arg.buffer_size < ZYGOTE_MIN_BUFFER || arg.buffer_size > ZYGOTE_MAX_BUFFER)
		return -EINVAL;

	buffer = zygote_buffer_new(arg.buffer_size);
	if (!buffer)
		return -ENOMEM;
	err = attach_with(endpoint, buffer);
	if (err)
		zygote_buffer_put(buffer);
	return err;
}

/* Whether the calling task may use @endpoint. */
int zygote_endpoint_check(const struct zygote_endpoint *endpoint)
{
	/* Pairs with claim(). */
	const struct pid *pid = smp_load_acquire(&endpoint->pid);

	if (!pid)
		return -ENOTCONN;
	if (pid != task_tgid(current) || endpoint->exec_id != current->self_exec_id)
		return -EPERM;
	return zygote_is_live(endpoint) ? 0 : -ESHUTDOWN;
}

static long endpoint_ioctl(struct file *file, unsigned int cmd, unsigned long arg)
{
	struct zygote_endpoint *endpoint = file->private_data;
	int err = zygote_endpoint_check(endpoint);
	void __user *uarg = (void __user *)arg;

	switch (cmd) {
	case ZYGOTE_IOC_TRANSACT:
		return err ?: zygote_transact(endpoint, uarg);
	case ZYGOTE_IOC_ATTACH:
		return attach(endpoint, uarg);
	case ZYGOTE_IOC_OBJECT:
		return err ?: zygote_object_create(endpoint, uarg);
	case ZYGOTE_IOC_HANDLE:
		return err ?: zygote_handle_use(endpoint, uarg);
	case ZYGOTE_IOC_CANCEL:
		return err ?: zygote_cancel(endpoint, uarg);
	case ZYGOTE_IOC_THREADS:
		return err ?: zygote_threads_allow(endpoint, uarg);
	default:
		return -ENOTTY;
	}
}

static int endpoint_mmap(struct file *file, struct vm_area_struct *vma)
{
	struct zygote_endpoint *endpoint = file->private_data;
	int err = zygote_endpoint_check(endpoint);
	struct zygote_buffer *buffer;

	if (err)
		return err;

	spin_lock(&endpoint->lock);
	buffer = endpoint->buffer;
	if (buffer)
		refcount_inc(&buffer->refs);
	spin_unlock(&endpoint->lock);
	if (!buffer)
		return -ESHUTDOWN;

	err = zygote_buffer_map(buffer, vma);
	if (err)
		zygote_buffer_put(buffer);
	return err;
}

static __poll_t endpoint_poll(struct file *file, poll_table *table)
{
	struct zygote_endpoint *endpoint = file->private_data;
	__poll_t events = 0;

	poll_wait(file, &endpoint->poll_wait, table);
	spin_lock(&endpoint->lock);
	if (endpoint->state == ENDPOINT_DEAD)
		events = EPOLLHUP;
	else if (!list_empty(&endpoint->queue))
		events = EPOLLIN | EPOLLRDNORM;
	spin_unlock(&endpoint->lock);
	return events;
}

static int endpoint_release(struct inode *inode, struct file *file)
{
	zygote_endpoint_kill(file->private_data);
	zygote_endpoint_put(file->private_data);
	return 0;
}

static const struct file_operations endpoint_fops = {
	.owner		= THIS_MODULE,
	.release	= endpoint_release,
	.unlocked_ioctl	= endpoint_ioctl,
	.compat_ioctl	= compat_ptr_ioctl,
	.uring_cmd	= zygote_endpoint_uring_cmd,
	.mmap		= endpoint_mmap,
	.poll		= endpoint_poll,
	.show_fdinfo	= zygote_endpoint_show,
};

static struct zygote_endpoint *endpoint_new(struct zygote_bus *bus)
{
	struct zygote_endpoint *endpoint = kzalloc(sizeof(*endpoint), GFP_KERNEL_ACCOUNT);

	if (!endpoint)
		return NULL;
	refcount_set(&endpoint->refs, 1);
	refcount_inc(&bus->refs);
	endpoint->bus = bus;
	endpoint->id = atomic64_inc_return(&bus->last_id);
	init_waitqueue_head(&endpoint->poll_wait);
	spin_lock_init(&endpoint->lock);
	INIT_LIST_HEAD(&endpoint->queue);
	INIT_LIST_HEAD(&endpoint->idle);
	INIT_LIST_HEAD(&endpoint->objects);
	INIT_LIST_HEAD(&endpoint->loans);
	zygote_alarms_init(endpoint);
	return endpoint;
}

long zygote_invite(struct zygote_bus *bus, struct zygote_invite __user *uarg)
{
	struct zygote_endpoint *endpoint;
	struct zygote_invite arg;
	int ret;

	ret = zygote_copy_arg(&arg, sizeof(arg), uarg);
	if (ret)
		return ret;
	if (arg.flags & ~ZYGOTE_INVITE_REGISTRY)
		return -EINVAL;

	endpoint = endpoint_new(bus);
	if (!endpoint)
		return -ENOMEM;
	endpoint->may_be_registry = arg.flags & ZYGOTE_INVITE_REGISTRY;
	zygote_bus_join(endpoint);

	ret = anon_inode_getfd("[zygote-endpoint]", &endpoint_fops, endpoint, O_RDWR | O_CLOEXEC);
	if (ret < 0) {
		zygote_bus_leave(endpoint);
		zygote_endpoint_put(endpoint);
	}
	return ret;
}
