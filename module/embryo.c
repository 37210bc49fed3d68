// SPDX-License-Identifier: GPL-2.0
/* The life of a copy: its fork in the template, its wait in AWAIT, and its end. */
#include <linux/anon_inodes.h>
#include <linux/module.h>
#include <linux/ptrace.h>
#include <linux/slab.h>

#include "core.h"
#include "symbols.h"
#include "trace.h"
#include "user.h"

static void embryo_free(struct kref *ref)
{
	struct zygote_embryo *embryo = container_of(ref, struct zygote_embryo, ref);

	if (embryo->pidfd)
		fput(embryo->pidfd);
	put_pid(embryo->pid);
	zygote_template_put(embryo->template);
	kfree(embryo);
}

void zygote_embryo_put(struct zygote_embryo *embryo)
{
	kref_put(&embryo->ref, embryo_free);
}

static void embryo_ended(void *data)
{
	struct zygote_embryo *embryo = data;
	bool late;

	zygote_pool_mark_ended(embryo);
	late = embryo->hold && zygote_hold_end(embryo->hold, embryo->template);
	if (READ_ONCE(embryo->state) == EMBRYO_CHILD) {
		trace_zygote_exit(embryo, !(current->flags & PF_EXITING), late);
		zygote_pool_child_ended(embryo->template);
	} else {
		zygote_pool_lose(embryo);
	}
	zygote_embryo_put(embryo);
}

static int copy_keep_fds(struct zygote_landing *landing)
{
	u32 i, nr = landing->await.nr_keep_fds;
	s32 *fds;

	if (!nr)
		return 0;
	fds = kmalloc_array(nr, sizeof(*fds), GFP_KERNEL_ACCOUNT);
	if (!fds)
		return -ENOMEM;

	landing->keep_fds = fds;
	if (copy_from_user(fds, u64_to_user_ptr(landing->await.keep_fds), nr * sizeof(*fds)))
		return -EFAULT;
	for (i = 0; i < nr; i++) {
		if (fds[i] <= (i ? fds[i - 1] : -1))
			return -EINVAL;
	}
	return 0;
}

static int prepare_landing(struct zygote_landing *landing)
{
	struct zygote_await *await = &landing->await;
	int err;

	err = zygote_copy_arg(await, sizeof(*await), landing->uawait);
	if (err)
		return err;
	if (await->flags || await->reserved || await->name_size > await->buffer_size ||
	    await->nr_keep_fds > ZYGOTE_MAX_FDS || !zygote_is_alone())
		return -EINVAL;
	if (!access_ok(u64_to_user_ptr(await->buffer), await->buffer_size))
		return -EFAULT;
	/* This also takes the copy-on-write fault now, while no request is waiting. */
	return zygote_put_user(0, &landing->uawait->argv_size) ?: copy_keep_fds(landing);
}

static int become_child(struct zygote_embryo *embryo, struct zygote_job *job,
			const struct zygote_landing *landing)
{
	enum zygote_step step;
	int err;

	err = zygote_specialize(job, landing, &step);
	/* Before the caller hears of the result: it may be waiting for the end of a pipe. */
	zygote_job_free(job);
	if (fatal_signal_pending(current)) {
		step = ZYGOTE_STEP_CLAIM;
		err = -ESRCH;
	}

	trace_zygote_entry(embryo, step, err);
	if (!zygote_pool_settle(embryo, step, err))
		return -EINTR;
	if (embryo->hold)
		zygote_hold_take(embryo->hold);
	return 0;
}

/* Whoever drops an embryo sends it SIGKILL under the pool's lock, so it never sees an error. */
static int wait_for_job(struct zygote_embryo *embryo, const struct zygote_landing *landing)
{
	struct zygote_job *job;

	if (embryo->template->late_teardown && !embryo->hold)
		embryo->hold = zygote_hold_new();

	zygote_pool_park(embryo);
	/* Not freezable: it would then be frozen in place, and could still be claimed. */
	wait_event_interruptible(embryo->wait, READ_ONCE(embryo->state) != EMBRYO_IDLE);
	job = zygote_pool_unpark(embryo);
	return job ? become_child(embryo, job, landing) : -ERESTARTNOINTR;
}

static long embryo_ioctl(struct file *file, unsigned int cmd, unsigned long arg)
{
	struct zygote_landing landing = { .uawait = (void __user *)arg };
	struct zygote_embryo *embryo = file->private_data;
	int err;

	if (cmd != ZYGOTE_IOC_AWAIT)
		return -ENOTTY;
	if (wait_for_completion_interruptible(&embryo->born))
		return -ERESTARTNOINTR;
	if (embryo->pid != task_tgid(current) || READ_ONCE(embryo->ended) ||
	    READ_ONCE(embryo->state) == EMBRYO_CHILD)
		return -EPERM;

	err = prepare_landing(&landing) ?: wait_for_job(embryo, &landing);
	kfree(landing.keep_fds);
	return err;
}

/* Specialization closes this file from inside its ioctl. The release waits for that to return. */
static int embryo_release(struct inode *inode, struct file *file)
{
	struct zygote_embryo *embryo = file->private_data;

	if (READ_ONCE(embryo->state) != EMBRYO_CHILD)
		zygote_pool_lose(embryo);
	zygote_embryo_put(embryo);
	return 0;
}

static const struct file_operations embryo_fops = {
	.owner		= THIS_MODULE,
	.release	= embryo_release,
	.unlocked_ioctl	= embryo_ioctl,
	.compat_ioctl	= compat_ptr_ioctl,
};

static struct zygote_embryo *embryo_new(struct zygote_template *template)
{
	struct zygote_embryo *embryo = kzalloc(sizeof(*embryo), GFP_KERNEL_ACCOUNT);

	if (!embryo)
		return NULL;
	kref_init(&embryo->ref);
	kref_get(&template->ref);
	embryo->template = template;
	embryo->state = EMBRYO_DROPPED;
	init_completion(&embryo->born);
	init_waitqueue_head(&embryo->wait);
	return embryo;
}

static int clone_template(struct zygote_embryo *embryo, const struct zygote_birth *birth)
{
	struct kernel_clone_args args = {
		.flags		= CLONE_PARENT | CLONE_PIDFD | CLONE_UNTRACED,
		.pidfd		= birth->scratch,
		.child_tid	= birth->child_tid,
		.exit_signal	= SIGCHLD,
		.cgroup		= birth->cgroup_fd,
	};
	int pidfd, ret;

	if (birth->into_cgroup)
		args.flags |= CLONE_INTO_CGROUP;
	if (args.child_tid)
		args.flags |= CLONE_CHILD_SETTID | CLONE_CHILD_CLEARTID;
	/*
	 * A stop for the fork event would run task work, with which io_uring can close or replace
	 * the pidfd and the embryo's descriptor under us. So a tracer gets the copy, but no event.
	 */
	if (ptrace_event_enabled(current, PTRACE_EVENT_FORK))
		args.flags |= CLONE_PTRACE;

	/*
	 * The pidfd's number cannot be read back from user memory, where it could be changed to
	 * name a victim for SIGKILL. The table is private, so it will be the lowest free one.
	 */
	pidfd = get_unused_fd_flags(0);
	if (pidfd < 0)
		return pidfd;
	put_unused_fd(pidfd);

	ret = unexported(kernel_clone)(&args);
	if (ret < 0)
		return ret;

	embryo->pidfd = fget(pidfd);
	embryo->pid = get_pid(unexported(pidfd_pid)(embryo->pidfd));
	close_fd(pidfd);
	return 0;
}

static int give_birth(struct zygote_embryo *embryo, int fd, const struct zygote_birth *birth)
{
	struct zygote_hook *hook = zygote_hook_new();
	int err;

	if (IS_ERR(hook))
		return PTR_ERR(hook);

	err = zygote_put_user(fd, birth->embryo_fd) ?: clone_template(embryo, birth);
	if (err) {
		zygote_hook_discard(hook);
		return err;
	}
	trace_zygote_fork(embryo->template, embryo->pid, 0);
	/* The pool may kill the copy at once, so it must first be known whether that has exec'd. */
	kref_get(&embryo->ref);
	if (!zygote_hook_arm(hook, embryo->pid, embryo_ended, embryo))
		zygote_pool_mark_ended(embryo);
	zygote_pool_add(embryo);
	return 0;
}

/* The copy inherits its descriptor: the template has it open for the time of the fork. */
static int fork_embryo(struct zygote_template *template, const struct zygote_birth *birth)
{
	struct zygote_embryo *embryo = embryo_new(template);
	int fd, err;

	if (!embryo)
		return -ENOMEM;
	embryo->cookie = birth->cookie;
	fd = anon_inode_getfd("[zygote-embryo]", &embryo_fops, embryo, O_RDWR | O_CLOEXEC);
	if (fd < 0) {
		zygote_embryo_put(embryo);
		return fd;
	}

	err = give_birth(embryo, fd, birth);
	complete_all(&embryo->born);
	close_fd(fd);
	return err;
}

/*
 * Another parent could reap a child, and so free its pid for a stranger, while the creator still
 * signals that number. Only the creator's own death changes the answer.
 */
static int check_parent(const struct zygote_template *template)
{
	bool same;

	rcu_read_lock();
	same = task_tgid(rcu_dereference(current->real_parent)) == template->parent;
	rcu_read_unlock();
	return same ? 0 : -ECHILD;
}

int zygote_embryo_fork(struct zygote_template *template, const struct zygote_birth *birth)
{
	int err = check_parent(template) ?: fork_embryo(template, birth);

	/* A fork that gave way to a signal is tried again, unless the template dies of it. */
	if (!err || err == -ERESTARTNOINTR || fatal_signal_pending(current))
		return err;
	trace_zygote_fork(template, NULL, err);
	zygote_pool_fork_failed(template, err);
	return err;
}
