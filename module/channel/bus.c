// SPDX-License-Identifier: GPL-2.0
/* A bus: its descriptor, its endpoints and its registry. */
#include <linux/anon_inodes.h>
#include <linux/module.h>
#include <linux/percpu.h>
#include <linux/slab.h>

#include "channel.h"

void zygote_bus_put(struct zygote_bus *bus)
{
	if (!refcount_dec_and_test(&bus->refs))
		return;
	free_percpu(bus->traffic);
	kfree(bus);
}

/* The caller holds the bus's file, so the bus is not dead. */
void zygote_bus_join(struct zygote_endpoint *endpoint)
{
	struct zygote_bus *bus = endpoint->bus;

	spin_lock(&bus->lock);
	list_add_tail(&endpoint->node, &bus->endpoints);
	bus->nr_endpoints++;
	spin_unlock(&bus->lock);
}

void zygote_bus_leave(struct zygote_endpoint *endpoint)
{
	spin_lock(&endpoint->bus->lock);
	list_del_init(&endpoint->node);
	endpoint->bus->nr_endpoints--;
	spin_unlock(&endpoint->bus->lock);
}

struct zygote_object *zygote_registry_get(struct zygote_bus *bus)
{
	struct zygote_object *object;

	spin_lock(&bus->lock);
	object = bus->registry ? zygote_object_get(bus->registry) : ERR_PTR(-EPIPE);
	spin_unlock(&bus->lock);
	return object;
}

/* As zygote_object_add(). A registry that is seen to be dead may not have been removed yet. */
int zygote_registry_add(struct zygote_object *object, struct zygote_handle *handle)
{
	struct zygote_bus *bus = object->owner->bus;
	struct zygote_object *old;
	int ret = -EBUSY;

	spin_lock(&bus->lock);
	old = bus->registry;
	if (!old || zygote_object_is_dead(old))
		ret = zygote_object_add(object, handle);
	if (ret > 0)
		bus->registry = zygote_object_get(object);
	spin_unlock(&bus->lock);

	if (ret > 0 && old)
		zygote_object_put(old);
	return ret;
}

void zygote_registry_remove(struct zygote_object *object)
{
	struct zygote_bus *bus = object->owner->bus;
	bool was_registry;

	spin_lock(&bus->lock);
	was_registry = bus->registry == object;
	if (was_registry)
		bus->registry = NULL;
	spin_unlock(&bus->lock);

	if (was_registry)
		zygote_object_put(object);
}

static int bus_release(struct inode *inode, struct file *file)
{
	struct zygote_bus *bus = file->private_data;
	struct zygote_endpoint *endpoint;

	spin_lock(&bus->lock);
	WRITE_ONCE(bus->dead, true);
	while (!list_empty(&bus->endpoints)) {
		endpoint = list_first_entry(&bus->endpoints, struct zygote_endpoint, node);
		list_del_init(&endpoint->node);
		zygote_endpoint_get(endpoint);
		spin_unlock(&bus->lock);

		zygote_endpoint_kill(endpoint);
		zygote_endpoint_put(endpoint);
		cond_resched();
		spin_lock(&bus->lock);
	}
	spin_unlock(&bus->lock);
	zygote_bus_put(bus);
	return 0;
}

static long bus_ioctl(struct file *file, unsigned int cmd, unsigned long arg)
{
	if (cmd != ZYGOTE_IOC_INVITE)
		return -ENOTTY;
	return zygote_invite(file->private_data, (void __user *)arg);
}

static const struct file_operations bus_fops = {
	.owner		= THIS_MODULE,
	.release	= bus_release,
	.unlocked_ioctl	= bus_ioctl,
	.compat_ioctl	= compat_ptr_ioctl,
	.show_fdinfo	= zygote_bus_show,
};

long zygote_bus_create(struct zygote_new_bus __user *uarg)
{
	struct zygote_new_bus arg;
	struct zygote_bus *bus;
	int ret;

	ret = zygote_copy_arg(&arg, sizeof(arg), uarg);
	if (ret)
		return ret;
	if (arg.flags)
		return -EINVAL;

	bus = kzalloc(sizeof(*bus), GFP_KERNEL_ACCOUNT);
	if (!bus)
		return -ENOMEM;
	refcount_set(&bus->refs, 1);
	spin_lock_init(&bus->lock);
	INIT_LIST_HEAD(&bus->endpoints);

	bus->traffic = alloc_percpu_gfp(struct zygote_traffic, GFP_KERNEL_ACCOUNT);
	if (bus->traffic)
		ret = anon_inode_getfd("[zygote-bus]", &bus_fops, bus, O_RDWR | O_CLOEXEC);
	else
		ret = -ENOMEM;
	if (ret < 0)
		zygote_bus_put(bus);
	return ret;
}
