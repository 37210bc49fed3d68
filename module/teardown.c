// SPDX-License-Identifier: GPL-2.0
/*
 * Late teardown. A hold is one more user of a child's address space, so that exit_mm() leaves it
 * standing. The hold ends in the child, still before its exit is reported. If nobody could tell
 * that the address space lives on, it joins a backlog which a thread of idle priority works off;
 * otherwise it is torn down on the spot, as it would have been without the hold.
 */
#include <linux/kthread.h>
#include <linux/llist.h>
#include <linux/magic.h>
#include <linux/mm.h>
#include <linux/mmu_notifier.h>
#include <linux/module.h>
#include <linux/oom.h>
#include <linux/sched/mm.h>
#include <linux/sizes.h>
#include <linux/slab.h>
#include <linux/userfaultfd_k.h>
#include <uapi/linux/sched/types.h>

#include "compat.h"
#include "core.h"
#include "symbols.h"

/* Work is counted in pages to unmap. */
#define PAGES_PER_MAPPING	8
#define MIN_PAGES		256
/* Memory that the job itself took is wanted back at once: the next job may need it. */
#define MAX_GROWTH_PAGES	(SZ_32M / PAGE_SIZE)
/*
 * At least one whole jiffy. Idle priority alone is not enough: EEVDF picks a thread that has just
 * woken over a parent that has had more than its share, and leaves it the CPU until the next tick.
 */
#define START_DELAY		2

static unsigned int late_pages_per_process = 2;
module_param(late_pages_per_process, uint, 0644);
MODULE_PARM_DESC(late_pages_per_process,
		 "Pages that a child needs for each process alive, to be torn down late");

static unsigned int late_backlog = 64;
module_param(late_backlog, uint, 0644);
MODULE_PARM_DESC(late_backlog, "Most address spaces that wait for their teardown");

static unsigned int late_backlog_percent = 25;
module_param(late_backlog_percent, uint, 0644);
MODULE_PARM_DESC(late_backlog_percent, "Most that they map together, in percent of memory");

struct zygote_hold {
	struct mm_struct *mm;		/* NULL until taken */
	unsigned long anon_at_start;
	unsigned long pages;		/* charged to the backlog */
	struct llist_node node;
};

static struct kthread_worker *worker;
static struct kthread_delayed_work backlog_work;
static LLIST_HEAD(backlog);
static DEFINE_MUTEX(boost_lock);	/* serializes changes of the worker's policy */
static DEFINE_SPINLOCK(backlog_lock);	/* protects the next two */
static unsigned int backlog_count;
static unsigned long backlog_pages;

static bool is_pinned(const struct zygote_pins *pins, const void *object)
{
	unsigned int i;

	for (i = 0; i < pins->nr; i++) {
		if (pins->objects[i] == object)
			return true;
	}
	return false;
}

/* What does not fit counts as added by the job: correct, only slower. */
static void add_pin(struct zygote_pins *pins, const void *object)
{
	if (pins->nr < ARRAY_SIZE(pins->objects) && !is_pinned(pins, object))
		pins->objects[pins->nr++] = object;
}

static bool has_locks(const struct inode *inode)
{
	const struct file_lock_context *locks = READ_ONCE(inode->i_flctx);

	return locks && !(list_empty(&locks->flc_flock) && list_empty(&locks->flc_posix) &&
			  list_empty(&locks->flc_lease));
}

/*
 * An open file shows: by ETXTBSY and seals if it is writable, by the space it takes if it has no
 * name, by its locks and leases, and by a busy mount. On a stacking file system the mapped inode
 * is not the one that the user locked.
 */
static bool file_shows(struct file *file, const struct zygote_baseline *baseline)
{
	const struct path *path = file_user_path(file);
	const struct inode *inode = file_inode(file);

	return file->f_mode & FMODE_WRITE || !inode->i_nlink || has_locks(inode) ||
	       has_locks(d_inode(path->dentry)) || !is_pinned(&baseline->mounts, path->mnt);
}

/* Only files that would show are noted, which leaves room however many libraries there are. */
void zygote_baseline_record(struct zygote_baseline *baseline)
{
	struct mm_struct *mm = current->mm;
	struct vm_area_struct *vma;
	struct vma_iterator vmi;

	mmap_read_lock(mm);
	baseline->exe = rcu_access_pointer(mm->exe_file);
	vma_iter_init(&vmi, mm, 0);
	for_each_vma(vmi, vma) {
		if (!vma->vm_file)
			continue;
		add_pin(&baseline->mounts, file_user_path(vma->vm_file)->mnt);
		if (file_shows(vma->vm_file, baseline))
			add_pin(&baseline->files, vma->vm_file);
	}
	mmap_read_unlock(mm);
}

static bool mapping_shows(struct vm_area_struct *vma, const struct zygote_baseline *baseline)
{
	struct file *file = vma->vm_file;

	if (vma->vm_flags & VM_HUGETLB || userfaultfd_armed(vma))
		return true;
	if (!file)
		return false;
	if (!S_ISREG(file_inode(file)->i_mode))
		return true;
	/* Unmapping it waits for its server, with which any user could stop the thread for good. */
	if (file_inode(file)->i_sb->s_magic == FUSE_SUPER_MAGIC)
		return true;
	/* Its end is counted or acted on, as with System V shared memory. */
	if (vma->vm_flags & VM_MAYSHARE && vma->vm_ops && vma->vm_ops->close)
		return true;
	return file_shows(file, baseline) && !is_pinned(&baseline->files, file);
}

static bool mappings_show(struct mm_struct *mm, const struct zygote_baseline *baseline)
{
	struct vm_area_struct *vma;
	struct vma_iterator vmi;

	vma_iter_init(&vmi, mm, 0);
	for_each_vma(vmi, vma) {
		if (mapping_shows(vma, baseline))
			return true;
	}
	return false;
}

static bool has_aio(struct mm_struct *mm)
{
#ifdef CONFIG_AIO
	return rcu_access_pointer(mm->ioctx_table);
#else
	return false;
#endif
}

static bool can_wait(const struct zygote_hold *hold, const struct zygote_baseline *baseline)
{
	struct mm_struct *mm = hold->mm;
	bool shows;

	/* Another user could still change the mappings. */
	if (atomic_read(&mm->mm_users) > 1)
		return false;
	if (tsk_is_oom_victim(current) ||
	    get_mm_counter(mm, MM_ANONPAGES) > hold->anon_at_start + MAX_GROWTH_PAGES)
		return false;
	if (mm_has_notifiers(mm) || has_aio(mm) ||
	    rcu_access_pointer(mm->exe_file) != baseline->exe)
		return false;

	mmap_read_lock(mm);
	shows = mappings_show(mm, baseline);
	mmap_read_unlock(mm);
	return !shows;
}

static bool charge_backlog(unsigned long pages)
{
	unsigned long max_pages = totalram_pages() / 100 * READ_ONCE(late_backlog_percent);
	bool fits;

	spin_lock(&backlog_lock);
	fits = backlog_count < READ_ONCE(late_backlog) && backlog_pages + pages <= max_pages;
	if (fits) {
		backlog_count++;
		backlog_pages += pages;
	}
	spin_unlock(&backlog_lock);
	return fits;
}

static void tear_down(struct zygote_hold *hold)
{
	mmput(hold->mm);
	spin_lock(&backlog_lock);
	backlog_count--;
	backlog_pages -= hold->pages;
	spin_unlock(&backlog_lock);
	kfree(hold);
}

static void work_off_backlog(struct kthread_work *work)
{
	struct llist_node *first = llist_del_all(&backlog);
	struct zygote_hold *hold, *next;

	llist_for_each_entry_safe(hold, next, first, node)
		tear_down(hold);
}

/* Under the template's lock, so that the flush at the template's end cannot miss it. */
static bool defer(struct zygote_hold *hold, struct zygote_template *template)
{
	bool deferred;

	hold->pages = get_mm_rss(hold->mm);
	spin_lock(&template->lock);
	deferred = template->state != ZYGOTE_TEMPLATE_GONE && charge_backlog(hold->pages);
	if (deferred) {
		llist_add(&hold->node, &backlog);
		kthread_queue_delayed_work(worker, &backlog_work, START_DELAY);
	}
	spin_unlock(&template->lock);
	return deferred;
}

/*
 * Returns NULL where a hold would not pay: when a held address space's owner exits,
 * mm_update_next_owner() looks at every process for another user.
 */
struct zygote_hold *zygote_hold_new(void)
{
	struct mm_struct *mm = current->mm;
	u64 gain = get_mm_rss(mm) + (u64)mm->map_count * PAGES_PER_MAPPING;
	u64 cost = mul_u32_u32(unexported(nr_processes)(), READ_ONCE(late_pages_per_process));
	struct zygote_hold *hold;

	if (gain < cost + MIN_PAGES)
		return NULL;
	hold = kzalloc(sizeof(*hold), GFP_KERNEL_ACCOUNT);
	if (!hold)
		return NULL;
	hold->anon_at_start = get_mm_counter(mm, MM_ANONPAGES);
	return hold;
}

void zygote_hold_take(struct zygote_hold *hold)
{
	hold->mm = current->mm;
	mmget(hold->mm);
}

/* Consumes @hold, and returns whether the teardown was put off. */
bool zygote_hold_end(struct zygote_hold *hold, struct zygote_template *template)
{
	if (hold->mm) {
		if (can_wait(hold, &template->baseline) && defer(hold, template))
			return true;
		mmput(hold->mm);
	}
	kfree(hold);
	return false;
}

static int set_policy(int policy)
{
	struct sched_attr attr = { .sched_policy = policy };

	return sched_setattr_nocheck(worker->task, &attr);
}

/* Waits for the backlog. On a busy machine that would take very long at idle priority. */
void zygote_teardown_flush(void)
{
	mutex_lock(&boost_lock);
	set_policy(SCHED_NORMAL);
	kthread_mod_delayed_work(worker, &backlog_work, 0);
	kthread_flush_worker(worker);
	set_policy(SCHED_IDLE);
	mutex_unlock(&boost_lock);
	/* A kernel thread leaves the files that it drops to a work item. */
	flush_delayed_fput();
}

int __init zygote_teardown_init(void)
{
	int err;

	kthread_init_delayed_work(&backlog_work, work_off_backlog);
	worker = kthread_create_worker(0, "zygote_teardown");
	if (IS_ERR(worker))
		return PTR_ERR(worker);
	err = set_policy(SCHED_IDLE);
	if (err)
		kthread_destroy_worker(worker);
	return err;
}

/* The backlog is empty: each template flushed it before it let go of the module. */
void zygote_teardown_exit(void)
{
	kthread_destroy_worker(worker);
}
