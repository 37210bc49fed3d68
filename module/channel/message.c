// SPDX-License-Identifier: GPL-2.0
/*
 * A message's place in its receiver's buffer, and what its sender is charged for it: the bytes
 * until it is freed, and the descriptors until it is received.
 */
#include <linux/cred.h>
#include <linux/slab.h>

#include "channel.h"

/* What one sender has at one receiver. It exists while that is anything. */
struct zygote_account {
	struct zygote_key key;
	u32 request_bytes;
	u32 reply_bytes;	/* apart, so that its one-ways do not fail its replies */
	u32 files;
};

static u32 *bytes_of(struct zygote_account *account, const struct zygote_message *message)
{
	return message->object ? &account->request_bytes : &account->reply_bytes;
}

static struct zygote_account *find_account(struct zygote_endpoint *receiver, u64 sender)
{
	return zygote_index_find(&receiver->accounts, sender, struct zygote_account, key);
}

/* Sees to it that @sender has an account or can open one. May drop the lock meanwhile. */
static int provide_account(struct zygote_endpoint *receiver, u64 sender)
	__must_hold(&receiver->lock)
{
	struct zygote_account *spare;

	if (receiver->spare_account || find_account(receiver, sender))
		return 0;

	spin_unlock(&receiver->lock);
	spare = kzalloc(sizeof(*spare), GFP_KERNEL_ACCOUNT);
	spin_lock(&receiver->lock);
	if (!spare)
		return -ENOMEM;
	kfree(receiver->spare_account);
	receiver->spare_account = spare;
	return 0;
}

/* Leaving half of what is left means that there is always something for the next sender. */
static int charge(struct zygote_message *message, u64 sender, u32 bytes, u32 files)
{
	struct zygote_endpoint *receiver = message->receiver;
	struct zygote_account *account = find_account(receiver, sender) ?: receiver->spare_account;
	u32 *own = bytes_of(account, message);
	u32 others = receiver->charged - *own;

	if (*own + bytes > (receiver->buffer->size - others) / 2)
		return -EDQUOT;
	if (account->files + files > ZYGOTE_MAX_QUEUED_FDS)
		return -EDQUOT;

	if (account == receiver->spare_account) {
		receiver->spare_account = NULL;
		account->key.id = sender;
		zygote_index_add(&receiver->accounts, &account->key);
	}
	*own += bytes;
	account->files += files;
	receiver->charged += bytes;
	message->account = account;
	message->charged_bytes = bytes;
	message->charged_files = files;
	return 0;
}

void zygote_message_refund(struct zygote_message *message, u32 bytes, u32 files)
{
	struct zygote_endpoint *receiver = message->receiver;
	struct zygote_account *account = message->account;

	lockdep_assert_held(&receiver->lock);
	if (!bytes && !files)
		return;
	message->charged_bytes -= bytes;
	message->charged_files -= files;
	receiver->charged -= bytes;
	*bytes_of(account, message) -= bytes;
	account->files -= files;
	if (account->request_bytes || account->reply_bytes || account->files)
		return;

	zygote_index_del(&receiver->accounts, &account->key);
	if (receiver->spare_account)
		kfree(account);
	else
		receiver->spare_account = account;
}

/* For a held message that is about to be freed: its sender may be quicker than that. */
void zygote_message_forgive(struct zygote_endpoint *endpoint, u64 id)
{
	struct zygote_message *message;

	message = zygote_index_find(&endpoint->held, id, struct zygote_message, key);
	if (message)
		zygote_message_refund(message, message->charged_bytes, 0);
}

static int place_locked(struct zygote_message *message, u64 sender, u64 size, u32 files)
{
	struct zygote_endpoint *receiver = message->receiver;
	int ret;

	lockdep_assert_held(&receiver->lock);
	if (!zygote_is_live(receiver) || (message->object && message->object->dead))
		return -EPIPE;
	if (size > receiver->buffer->size)
		return -EMSGSIZE;
	ret = charge(message, sender, size, files) ?: zygote_buffer_reserve(receiver->buffer, size);
	if (ret < 0)
		return ret;
	message->buffer = receiver->buffer;
	message->offset = ret;
	message->size = size;
	message->key.id = ++receiver->last_id;
	return 0;
}

/* After a failure, zygote_message_drop() undoes as much as was done. */
static int place(struct zygote_message *message, u64 sender)
{
	u32 nr = message->cargo ? message->cargo->nr : 0;
	u32 files = message->cargo ? message->cargo->nr_files : 0;
	u64 size = ALIGN((u64)message->payload_size, sizeof(struct zygote_attachment)) +
		   nr * sizeof(struct zygote_attachment);
	int err;

	spin_lock(&message->receiver->lock);
	err = provide_account(message->receiver, sender) ?:
	      place_locked(message, sender, ALIGN(size ?: 1, ZYGOTE_BUFFER_UNIT), files);
	spin_unlock(&message->receiver->lock);
	return err ?: zygote_buffer_populate(message->buffer, message->offset, message->size);
}

static void advance_oneways(struct zygote_object *object)
{
	struct zygote_item *next;

	object->oneway = NULL;
	if (list_empty(&object->backlog) || zygote_object_is_dead(object))
		return;
	next = list_first_entry(&object->backlog, struct zygote_item, node);
	list_del(&next->node);
	object->nr_backlog--;
	object->oneway = zygote_message_of(next);
	zygote_enqueue(object->owner, NULL, next, 0);
}

/* Leaves the reference to the buffer. */
static void unplace_locked(struct zygote_message *message)
{
	zygote_message_refund(message, message->charged_bytes, message->charged_files);
	if (message->buffer)
		zygote_buffer_release(message->buffer, message->offset, message->size);
	if (message->object && message->object->oneway == message)
		advance_oneways(message->object);
}

/* @message has its receiver, object and cargo. On failure it is still the caller's to drop. */
int zygote_message_fill(struct zygote_message *message, const struct zygote_endpoint *sender,
			const struct zygote_send *send)
{
	const void __user *payload = u64_to_user_ptr(send->payload);

	message->code = send->code;
	message->payload_size = send->payload_size;
	message->pid = message->call ? sender->pid : get_pid(sender->pid);
	current_euid_egid(&message->uid, &message->gid);

	if (!message->object && !message->payload_size && !message->cargo)
		return 0;
	return place(message, sender->id) ?:
	       zygote_buffer_copy(message->buffer, message->offset, payload, message->payload_size);
}

/* On success the message is no longer the caller's, who has another reference to its receiver. */
int zygote_oneway_post(struct zygote_message *message, bool sync)
{
	struct zygote_endpoint *receiver = message->receiver;
	struct zygote_object *object = message->object;
	int err = 0;

	spin_lock(&receiver->lock);
	if (zygote_object_is_dead(object)) {
		err = -EPIPE;
	} else if (object->oneway) {
		list_add_tail(&message->item.node, &object->backlog);
		object->nr_backlog++;
	} else {
		object->oneway = message;
		zygote_enqueue(receiver, NULL, &message->item, sync ? QUEUE_SYNC : 0);
	}
	spin_unlock(&receiver->lock);
	return err;
}

static void destroy(struct zygote_message *message)
{
	if (message->buffer)
		zygote_buffer_put(message->buffer);
	if (message->cargo)
		zygote_cargo_free(message->cargo);
	if (message->object)
		zygote_object_put(message->object);
	if (message->call) {
		zygote_call_put(message->call);
		return;
	}
	put_pid(message->pid);
	kfree(message);
}

/* For a message that is not held. */
void zygote_message_drop(struct zygote_message *message)
{
	spin_lock(&message->receiver->lock);
	unplace_locked(message);
	spin_unlock(&message->receiver->lock);
	destroy(message);
}

/* Frees the held message that has @id, or any if that is 0. */
int zygote_message_free(struct zygote_endpoint *endpoint, u64 id)
{
	struct zygote_handle *gone = NULL;
	struct zygote_message *message;

	spin_lock(&endpoint->lock);
	message = id ? zygote_index_find(&endpoint->held, id, struct zygote_message, key) :
		       zygote_index_first(&endpoint->held, struct zygote_message, key);
	if (message) {
		zygote_index_del(&endpoint->held, &message->key);
		if (message->cargo)
			zygote_cargo_recall(message, message->cargo->nr, &gone);
		unplace_locked(message);
	}
	spin_unlock(&endpoint->lock);
	if (!message)
		return -ENOENT;

	if (gone)
		zygote_handles_free(gone);
	destroy(message);
	return 0;
}

void zygote_messages_drain(struct zygote_endpoint *endpoint)
{
	while (!zygote_message_free(endpoint, 0))
		cond_resched();
}
