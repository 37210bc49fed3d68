/* SPDX-License-Identifier: GPL-2.0 */
/* Every test of the kernel's version. The module is built and tested on 6.1 and 6.12. */
#ifndef ZYGOTE_COMPAT_H
#define ZYGOTE_COMPAT_H

#include <linux/capability.h>
#include <linux/fs.h>
#include <linux/mm.h>
#include <linux/version.h>

#if LINUX_VERSION_CODE >= KERNEL_VERSION(6, 3, 0)
#include <linux/filelock.h>

static inline kernel_cap_t zygote_caps(u64 bits)
{
	return (kernel_cap_t){ bits & CAP_VALID_MASK };
}
#else
static inline kernel_cap_t zygote_caps(u64 bits)
{
	return (kernel_cap_t){ { lower_32_bits(bits),
				 upper_32_bits(bits) & CAP_LAST_U32_VALID_MASK } };
}

static inline void vm_flags_mod(struct vm_area_struct *vma, vm_flags_t set, vm_flags_t clear)
{
	vma->vm_flags = (vma->vm_flags | set) & ~clear;
}
#endif

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 7, 0)
static inline const struct path *file_user_path(struct file *file)
{
	return &file->f_path;
}
#endif

#if LINUX_VERSION_CODE >= KERNEL_VERSION(6, 8, 0)
#include <linux/io_uring/cmd.h>

static inline const void *zygote_cmd_area(struct io_uring_cmd *cmd)
{
	return io_uring_sqe_cmd(cmd->sqe);
}

/*
 * A linked command is issued late, yet these kernels keep no copy of its entry: cmd->sqe points
 * into the submission queue, where the slot may have been used again.
 */
static inline bool zygote_cmd_is_stale(struct io_uring_cmd *cmd)
{
	const struct io_uring_sqe *sqe = cmd->sqe;

	return READ_ONCE(sqe->opcode) != IORING_OP_URING_CMD ||
	       READ_ONCE(sqe->cmd_op) != cmd->cmd_op ||
	       READ_ONCE(sqe->user_data) != cmd_to_io_kiocb(cmd)->cqe.user_data;
}

/*
 * A closing ring cancels its commands again and again, without sleeping, until they are off its
 * list; and ours complete in their submitter, which may be stopped. Under the ring's lock, and
 * last: a worker that sees the flag clear can free the command.
 */
static inline void zygote_cmd_cancelled(struct io_uring_cmd *cmd)
{
	struct hlist_node *node = &cmd_to_io_kiocb(cmd)->hash_node;

	hlist_del_init(node);
	/* A worker may be past the flag's test, and an early 6.12 then calls hlist_del(). */
	hlist_add_fake(node);
	/* Pairs with the test in io_uring_cmd_del_cancelable(), which takes no lock. */
	smp_store_release(&cmd->flags, cmd->flags & ~IORING_URING_CMD_CANCELABLE);
}
#else
#include <linux/io_uring.h>

/* Commands cannot be cancelled, so this flag never comes. */
#define IO_URING_F_CANCEL	0

static inline void io_uring_cmd_mark_cancelable(struct io_uring_cmd *cmd, unsigned int issue_flags)
{
}

static inline void zygote_cmd_cancelled(struct io_uring_cmd *cmd)
{
}

static inline const void *zygote_cmd_area(struct io_uring_cmd *cmd)
{
	return cmd->cmd;
}

static inline bool zygote_cmd_is_stale(struct io_uring_cmd *cmd)
{
	return false;
}
#endif

#endif /* ZYGOTE_COMPAT_H */
