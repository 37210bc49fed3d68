// SPDX-License-Identifier: GPL-2.0
/*
 * An endpoint's receive buffer. The kernel writes to it and never reads it. The lowest room that
 * fits is taken, so a large buffer costs few pages until it is needed.
 */
#include <linux/bitmap.h>
#include <linux/highmem.h>
#include <linux/memcontrol.h>
#include <linux/mm.h>
#include <linux/sched/mm.h>
#include <linux/slab.h>
#include <linux/uaccess.h>

#include "channel.h"
#include "compat.h"

/* A receiver that is at its memory limit fails the send; no sender gets it killed. */
#define GFP_BUFFER	(GFP_KERNEL_ACCOUNT | __GFP_ZERO | __GFP_RETRY_MAYFAIL | __GFP_NOWARN)

struct zygote_buffer *zygote_buffer_new(u32 size)
{
	struct zygote_buffer *buffer;
	size_t head = struct_size(buffer, pages, size >> PAGE_SHIFT);
	size_t bitmap = BITS_TO_LONGS(size / ZYGOTE_BUFFER_UNIT) * sizeof(long);

	buffer = kvzalloc(head + bitmap, GFP_KERNEL_ACCOUNT);
	if (!buffer)
		return NULL;
	refcount_set(&buffer->refs, 1);
	buffer->size = size;
	buffer->memcg = get_mem_cgroup_from_mm(current->mm);
	buffer->taken = (void *)buffer + head;
	return buffer;
}

void zygote_buffer_put(struct zygote_buffer *buffer)
{
	unsigned int i;

	if (!refcount_dec_and_test(&buffer->refs))
		return;
	for (i = 0; i < buffer->size >> PAGE_SHIFT; i++) {
		if (buffer->pages[i])
			put_page(buffer->pages[i]);
	}
	mem_cgroup_put(buffer->memcg);
	kvfree(buffer);
}

/* Most messages are small and most buffers nearly empty, so the first word is tried by itself. */
static int reserve_units(struct zygote_buffer *buffer, unsigned int nr)
{
	unsigned long total = buffer->size / ZYGOTE_BUFFER_UNIT, *word = buffer->taken, first;

	if (nr < BITS_PER_LONG && ~*word) {
		first = ffz(*word);
		if (first + nr <= BITS_PER_LONG && !(*word & (BIT(nr) - 1) << first)) {
			*word |= (BIT(nr) - 1) << first;
			return first;
		}
	}

	first = bitmap_find_next_zero_area(buffer->taken, total, 0, nr, 0);
	if (first >= total)
		return -ENOSPC;
	bitmap_set(buffer->taken, first, nr);
	return first;
}

/* @size is whole units. Returns the offset, with a reference to the buffer. */
int zygote_buffer_reserve(struct zygote_buffer *buffer, u32 size)
{
	int first = reserve_units(buffer, size / ZYGOTE_BUFFER_UNIT);

	if (first < 0)
		return first;
	buffer->used += size;
	refcount_inc(&buffer->refs);
	return first * ZYGOTE_BUFFER_UNIT;
}

/* Leaves the reference to the caller, who holds a lock. */
void zygote_buffer_release(struct zygote_buffer *buffer, u32 offset, u32 size)
{
	unsigned int first = offset / ZYGOTE_BUFFER_UNIT, nr = size / ZYGOTE_BUFFER_UNIT;

	if (first + nr < BITS_PER_LONG)
		*buffer->taken &= ~((BIT(nr) - 1) << first);
	else
		bitmap_clear(buffer->taken, first, nr);
	buffer->used -= size;
}

static noinline int add_page(struct zygote_buffer *buffer, pgoff_t index, gfp_t gfp)
{
	struct mem_cgroup *old = set_active_memcg(buffer->memcg);
	struct page *page = alloc_page(gfp);

	set_active_memcg(old);
	if (!page)
		return -ENOMEM;
	/* Neighbours share pages. This also publishes the zeroes. */
	if (cmpxchg(&buffer->pages[index], NULL, page))
		put_page(page);
	return 0;
}

int zygote_buffer_populate(struct zygote_buffer *buffer, u32 offset, u32 size)
{
	pgoff_t index;

	for (index = offset >> PAGE_SHIFT; index < PFN_UP(offset + size); index++) {
		if (!READ_ONCE(buffer->pages[index]) && add_page(buffer, index, GFP_BUFFER))
			return -ENOMEM;
	}
	return 0;
}

/* The range is populated. Each part ends with its page, which is all that hardening would check. */
int zygote_buffer_copy(struct zygote_buffer *buffer, u32 offset, const void __user *from, u32 size)
{
	while (size) {
		u32 part = min_t(u32, size, PAGE_SIZE - offset_in_page(offset));
		void *page = kmap_local_page(READ_ONCE(buffer->pages[offset >> PAGE_SHIFT]));
		unsigned long left = _copy_from_user(page + offset_in_page(offset), from, part);

		kunmap_local(page);
		if (left)
			return -EFAULT;
		offset += part;
		from += part;
		size -= part;
	}
	return 0;
}

/* @offset is populated, and aligned so that the attachment lies in one page. */
void zygote_buffer_write(struct zygote_buffer *buffer, u32 offset,
			 const struct zygote_attachment *attachment)
{
	memcpy_to_page(buffer->pages[offset >> PAGE_SHIFT], offset_in_page(offset),
		       (const char *)attachment, sizeof(*attachment));
}

static vm_fault_t buffer_fault(struct vm_fault *vmf)
{
	struct zygote_buffer *buffer = vmf->vma->vm_private_data;

	if (vmf->pgoff >= buffer->size >> PAGE_SHIFT)
		return VM_FAULT_SIGBUS;
	if (!READ_ONCE(buffer->pages[vmf->pgoff]) &&
	    add_page(buffer, vmf->pgoff, GFP_KERNEL_ACCOUNT | __GFP_ZERO))
		return VM_FAULT_OOM;
	vmf->page = READ_ONCE(buffer->pages[vmf->pgoff]);
	get_page(vmf->page);
	return 0;
}

static void buffer_open(struct vm_area_struct *vma)
{
	struct zygote_buffer *buffer = vma->vm_private_data;

	refcount_inc(&buffer->refs);
}

static void buffer_close(struct vm_area_struct *vma)
{
	zygote_buffer_put(vma->vm_private_data);
}

static const struct vm_operations_struct buffer_vm_ops = {
	.open	= buffer_open,
	.close	= buffer_close,
	.fault	= buffer_fault,
};

/* Takes over the caller's reference, unless it fails. */
int zygote_buffer_map(struct zygote_buffer *buffer, struct vm_area_struct *vma)
{
	if (vma->vm_flags & VM_WRITE)
		return -EPERM;
	if (!(vma->vm_flags & VM_SHARED) || vma->vm_pgoff ||
	    vma->vm_end - vma->vm_start != buffer->size)
		return -EINVAL;

	vm_flags_mod(vma, VM_DONTCOPY | VM_DONTEXPAND, VM_MAYWRITE);
	vma->vm_ops = &buffer_vm_ops;
	vma->vm_private_data = buffer;
	return 0;
}
