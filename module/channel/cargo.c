// SPDX-License-Identifier: GPL-2.0
/*
 * The handles and descriptors in a message. The sender loads references to objects and files. The
 * receiver prepares a berth, with all that it could fail to get, and unloads into it at one stroke.
 */
#include <linux/file.h>
#include <linux/slab.h>
#include <linux/uaccess.h>

#include "channel.h"
#include "symbols.h"

struct zygote_berth {
	u32 nr;
	struct slot {
		struct zygote_handle *spare;
		struct file *file;	/* once unloaded */
		int fd;			/* reserved, or -1 */
	} slots[];
};

void zygote_cargo_free(struct zygote_cargo *cargo)
{
	u32 i;

	if (!cargo)
		return;
	for (i = 0; i < cargo->nr; i++) {
		if (cargo->pieces[i].object)
			zygote_object_put(cargo->pieces[i].object);
		if (cargo->pieces[i].file)
			fput(cargo->pieces[i].file);
	}
	kfree(cargo);
}

static int load_handle(struct zygote_piece *piece, struct zygote_endpoint *sender, u32 number)
{
	struct zygote_object *object = zygote_handle_resolve(sender, number);

	if (IS_ERR(object))
		return PTR_ERR(object);
	piece->object = object;
	return 0;
}

static int load_piece(struct zygote_cargo *cargo, struct zygote_endpoint *sender,
		      const struct zygote_attachment __user *uattachment)
{
	struct zygote_piece *piece = &cargo->pieces[cargo->nr++];
	struct zygote_attachment attachment;

	if (copy_from_user(&attachment, uattachment, sizeof(attachment)))
		return -EFAULT;
	if (attachment.flags || attachment.cookie)
		return -EINVAL;

	switch (attachment.type) {
	case ZYGOTE_ATTACHMENT_HANDLE:
		return load_handle(piece, sender, attachment.value);
	case ZYGOTE_ATTACHMENT_FD:
		cargo->nr_files++;
		piece->file = fget_raw(attachment.value);
		return piece->file && !zygote_is_placeholder(piece->file) ? 0 : -EBADF;
	default:
		return -EINVAL;
	}
}

/* Returns NULL for a message without attachments. */
struct zygote_cargo *zygote_cargo_load(struct zygote_endpoint *sender,
				       const struct zygote_send *send)
{
	const struct zygote_attachment __user *uattachments = u64_to_user_ptr(send->attachments);
	struct zygote_cargo *cargo;
	int err = 0;

	if (!send->nr_attachments)
		return NULL;
	if (send->nr_attachments > ZYGOTE_MAX_ATTACHMENTS)
		return ERR_PTR(-EMSGSIZE);
	cargo = kzalloc(struct_size(cargo, pieces, send->nr_attachments), GFP_KERNEL_ACCOUNT);
	if (!cargo)
		return ERR_PTR(-ENOMEM);

	while (!err && cargo->nr < send->nr_attachments)
		err = load_piece(cargo, sender, &uattachments[cargo->nr]);
	if (!err)
		return cargo;
	zygote_cargo_free(cargo);
	return ERR_PTR(err);
}

/* Installs the files that were unloaded, and gives back all else. */
void zygote_berth_close(struct zygote_berth *berth)
{
	struct slot *slot;

	for (slot = berth->slots; slot < berth->slots + berth->nr; slot++) {
		kfree(slot->spare);
		if (slot->file)
			fd_install(slot->fd, slot->file);
		else if (slot->fd >= 0)
			put_unused_fd(slot->fd);
	}
	kfree(berth);
}

static int prepare_slot(struct slot *slot, const struct zygote_piece *piece)
{
	if (piece->file) {
		slot->fd = unexported(security_file_receive)(piece->file) ?:
			   get_unused_fd_flags(O_CLOEXEC);
		return min(slot->fd, 0);
	}
	slot->fd = -1;
	slot->spare = kzalloc(sizeof(*slot->spare), GFP_KERNEL_ACCOUNT);
	return slot->spare ? 0 : -ENOMEM;
}

struct zygote_berth *zygote_berth_new(const struct zygote_cargo *cargo)
{
	struct zygote_berth *berth;
	int err = 0;

	berth = kzalloc(struct_size(berth, slots, cargo->nr), GFP_KERNEL_ACCOUNT);
	if (!berth)
		return ERR_PTR(-ENOMEM);
	for (; !err && berth->nr < cargo->nr; berth->nr++)
		err = prepare_slot(&berth->slots[berth->nr], &cargo->pieces[berth->nr]);
	if (!err)
		return berth;
	zygote_berth_close(berth);
	return ERR_PTR(err);
}

/* Takes back the references that the first @nr pieces lent to the receiver. */
void zygote_cargo_recall(struct zygote_message *message, u32 nr, struct zygote_handle **gone)
{
	const struct zygote_piece *piece;
	struct zygote_handle *handle;

	for (piece = message->cargo->pieces; piece < message->cargo->pieces + nr; piece++) {
		/* A dying endpoint loses its handles whatever their counts. */
		handle = piece->object ? zygote_handle_for(message->receiver, piece->object) : NULL;
		if (!handle)
			continue;
		handle->lent--;
		zygote_handle_retire(message->receiver, handle, gone);
	}
}

static int lend(struct zygote_endpoint *receiver, struct zygote_object *object, struct slot *slot)
{
	struct zygote_handle *handle = zygote_handle_for(receiver, object);

	if (!handle) {
		if (zygote_handle_add(receiver, slot->spare, object) < 0)
			return -ENOSPC;
		swap(handle, slot->spare);
	}
	handle->lent++;
	return 0;
}

static struct zygote_attachment describe(struct zygote_endpoint *receiver,
					 const struct zygote_object *object, int fd)
{
	struct zygote_attachment attachment = { .type = ZYGOTE_ATTACHMENT_FD, .value = fd };

	if (!object)
		return attachment;
	attachment.type = ZYGOTE_ATTACHMENT_HANDLE;
	attachment.value = zygote_handle_for(receiver, object)->number.id;
	if (object->flags & ZYGOTE_OBJECT_MEMORY)
		attachment.flags |= ZYGOTE_ATTACHMENT_MEMORY;
	if (object->owner == receiver) {
		attachment.flags |= ZYGOTE_ATTACHMENT_OWN;
		attachment.cookie = object->cookie;
	}
	return attachment;
}

/* All or nothing. The files move to @berth, since the message can be freed once the lock is. */
int zygote_cargo_unload(struct zygote_message *message, struct zygote_berth *berth,
			struct zygote_handle **gone)
{
	struct zygote_endpoint *receiver = message->receiver;
	struct zygote_piece *pieces = message->cargo->pieces;
	u32 i, offset = zygote_attachments_offset(message);
	struct zygote_attachment attachment;

	lockdep_assert_held(&receiver->lock);
	for (i = 0; i < berth->nr; i++) {
		if (pieces[i].object && lend(receiver, pieces[i].object, &berth->slots[i])) {
			zygote_cargo_recall(message, i, gone);
			return -ENOSPC;
		}
	}
	for (i = 0; i < berth->nr; i++) {
		attachment = describe(receiver, pieces[i].object, berth->slots[i].fd);
		zygote_buffer_write(message->buffer, offset + i * sizeof(attachment), &attachment);
		swap(berth->slots[i].file, pieces[i].file);
	}
	zygote_message_refund(message, 0, message->charged_files);
	return 0;
}
