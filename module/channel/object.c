// SPDX-License-Identifier: GPL-2.0
/* Objects: OBJECT, their death, their release, and shared buffers. */
#include <linux/file.h>
#include <linux/shmem_fs.h>
#include <linux/slab.h>

#include "channel.h"
#include "symbols.h"

#define OBJECT_FLAGS	(ZYGOTE_OBJECT_ACCEPT_FDS | ZYGOTE_OBJECT_REGISTRY | ZYGOTE_OBJECT_MEMORY)

static void destroy(struct zygote_object *object)
{
	if (object->memory)
		fput(object->memory);
	zygote_endpoint_put(object->owner);
	kfree(object);
}

/* For an object without references, whose notice was received or never will be. */
void zygote_object_free(struct zygote_object *object)
{
	spin_lock(&object->owner->lock);
	list_del(&object->node);
	object->owner->nr_objects--;
	spin_unlock(&object->owner->lock);
	destroy(object);
}

void zygote_object_put(struct zygote_object *object)
{
	struct zygote_endpoint *owner = object->owner;
	bool live;

	if (!refcount_dec_and_test(&object->refs))
		return;

	/* Once the notice is queued, the object's own reference may go at any time. */
	zygote_endpoint_get(owner);
	spin_lock(&owner->lock);
	live = zygote_is_live(owner);
	if (live)
		zygote_enqueue(owner, NULL, &object->released, 0);
	spin_unlock(&owner->lock);
	if (!live)
		zygote_object_free(object);
	zygote_endpoint_put(owner);
}

/* Makes @object its owner's, and returns the number that @handle got. */
int zygote_object_add(struct zygote_object *object, struct zygote_handle *handle)
{
	struct zygote_endpoint *owner = object->owner;
	int ret;

	spin_lock(&owner->lock);
	if (!zygote_is_live(owner))
		ret = -ESHUTDOWN;
	else if (owner->nr_objects >= ZYGOTE_MAX_HANDLES)
		ret = -ENOSPC;
	else
		ret = zygote_handle_add(owner, handle, object);
	if (ret > 0) {
		handle->acquired = 1;
		list_add_tail(&object->node, &owner->objects);
		owner->nr_objects++;
	}
	spin_unlock(&owner->lock);
	return ret;
}

/* Were it to shrink, or to run out of huge pages, those who map it would get SIGBUS. */
static struct file *get_memory(int fd)
{
	struct file *file = fget(fd);

	if (!file)
		return ERR_PTR(-EBADF);
	if (S_ISREG(file_inode(file)->i_mode) && shmem_mapping(file_inode(file)->i_mapping) &&
	    READ_ONCE(SHMEM_I(file_inode(file))->seals) & F_SEAL_SHRINK)
		return file;
	fput(file);
	return ERR_PTR(-EINVAL);
}

static struct zygote_object *object_new(struct zygote_endpoint *endpoint,
					const struct zygote_new_object *arg)
{
	struct zygote_object *object;
	struct file *memory = NULL;

	if (arg->flags & ZYGOTE_OBJECT_MEMORY)
		memory = get_memory(arg->memory_fd);
	if (IS_ERR(memory))
		return ERR_CAST(memory);

	object = kzalloc(sizeof(*object), GFP_KERNEL_ACCOUNT);
	if (!object) {
		if (memory)
			fput(memory);
		return ERR_PTR(-ENOMEM);
	}
	refcount_set(&object->refs, 1);
	object->owner = zygote_endpoint_get(endpoint);
	object->id = atomic64_inc_return(&endpoint->bus->last_id);
	object->cookie = arg->cookie;
	object->flags = arg->flags;
	object->memory = memory;
	object->released.type = ZYGOTE_MESSAGE_RELEASED;
	INIT_LIST_HEAD(&object->watches);
	INIT_LIST_HEAD(&object->backlog);
	return object;
}

static int check_new_object(const struct zygote_endpoint *endpoint,
			    const struct zygote_new_object *arg)
{
	bool registry = arg->flags & ZYGOTE_OBJECT_REGISTRY;

	if (arg->flags & ~OBJECT_FLAGS || arg->reserved)
		return -EINVAL;
	if (arg->flags & ZYGOTE_OBJECT_MEMORY ? registry : arg->memory_fd)
		return -EINVAL;
	return registry && !endpoint->may_be_registry ? -EACCES : 0;
}

long zygote_object_create(struct zygote_endpoint *endpoint, struct zygote_new_object __user *uarg)
{
	struct zygote_new_object arg;
	struct zygote_object *object;
	struct zygote_handle *handle;
	int ret;

	ret = zygote_copy_arg(&arg, sizeof(arg), uarg) ?: check_new_object(endpoint, &arg);
	if (ret)
		return ret;
	object = object_new(endpoint, &arg);
	if (IS_ERR(object))
		return PTR_ERR(object);

	handle = kzalloc(sizeof(*handle), GFP_KERNEL_ACCOUNT);
	if (!handle)
		ret = -ENOMEM;
	else if (arg.flags & ZYGOTE_OBJECT_REGISTRY)
		ret = zygote_registry_add(object, handle);
	else
		ret = zygote_object_add(object, handle);

	if (ret < 0) {
		kfree(handle);
		destroy(object);
		return ret;
	}
	zygote_object_put(object);
	return ret;
}

/* Returns a new descriptor for a shared buffer. */
int zygote_object_open(struct zygote_object *object)
{
	struct file *file;
	int fd;

	if (!(object->flags & ZYGOTE_OBJECT_MEMORY))
		return -EINVAL;

	spin_lock(&object->owner->lock);
	file = zygote_object_is_dead(object) ? NULL : get_file(object->memory);
	spin_unlock(&object->owner->lock);
	if (!file)
		return -EPIPE;

	fd = unexported(security_file_receive)(file) ?: get_unused_fd_flags(O_CLOEXEC);
	if (fd < 0)
		fput(file);
	else
		fd_install(fd, file);
	return fd;
}

static void extract_messages(struct zygote_object *object, struct list_head *into)
{
	struct zygote_endpoint *owner = object->owner;
	struct zygote_call *call = zygote_index_first(&owner->calls, struct zygote_call, key);

	lockdep_assert_held(&owner->lock);
	list_splice_tail_init(&object->backlog, into);
	object->nr_backlog = 0;
	zygote_queue_extract(&owner->queue, object, into);
	for (; call; call = zygote_index_entry(rb_next(&call->key.node), struct zygote_call, key))
		zygote_queue_extract(&call->inbox, object, into);
}

/* The caller has a reference. */
void zygote_object_kill(struct zygote_object *object)
{
	struct file *memory;
	LIST_HEAD(items);

	spin_lock(&object->owner->lock);
	WRITE_ONCE(object->dead, true);
	memory = object->memory;
	object->memory = NULL;
	extract_messages(object, &items);
	spin_unlock(&object->owner->lock);

	if (memory)
		fput(memory);
	if (object->flags & ZYGOTE_OBJECT_REGISTRY)
		zygote_registry_remove(object);
	zygote_items_discard(&items, -EPIPE);
	zygote_watches_fire(object);
}

void zygote_objects_drain(struct zygote_endpoint *endpoint)
{
	struct zygote_object *object;

	spin_lock(&endpoint->lock);
	while (!list_empty(&endpoint->objects)) {
		object = list_first_entry(&endpoint->objects, struct zygote_object, node);
		list_del_init(&object->node);
		/* Otherwise somebody is on the way to freeing it. */
		if (!refcount_inc_not_zero(&object->refs))
			continue;
		spin_unlock(&endpoint->lock);

		zygote_object_kill(object);
		zygote_object_put(object);
		cond_resched();
		spin_lock(&endpoint->lock);
	}
	spin_unlock(&endpoint->lock);
}
