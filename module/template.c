// SPDX-License-Identifier: GPL-2.0
/* The template object and its two descriptors: CREATE, POOL, INFO, SERVE and FORK. */
#include <linux/anon_inodes.h>
#include <linux/file.h>
#include <linux/module.h>
#include <linux/poll.h>
#include <linux/sched/signal.h>
#include <linux/seq_file.h>
#include <linux/slab.h>

#include "core.h"
#include "user.h"

static void template_free(struct kref *ref)
{
	struct zygote_template *template = container_of(ref, struct zygote_template, ref);

	hrtimer_cancel(&template->refill_timer);
	put_pid(template->pid);
	put_pid(template->parent);
	kfree(template);
}

void zygote_template_put(struct zygote_template *template)
{
	kref_put(&template->ref, template_free);
}

/* Without its control file nobody wants the template; without its serve file it cannot work. */
static int template_release(struct inode *inode, struct file *file)
{
	zygote_pool_close(file->private_data, true);
	zygote_template_put(file->private_data);
	return 0;
}

static void template_ended(void *data)
{
	struct zygote_template *template = data;

	zygote_pool_close(template, false);
	/* The backlog relies on the template to pin the same files and mounts as it does. */
	if (template->late_teardown)
		zygote_teardown_flush();
	zygote_template_put(template);
}

static int become_template(struct zygote_template *template)
{
	struct zygote_hook *hook = zygote_hook_new();
	int err;

	if (IS_ERR(hook))
		return PTR_ERR(hook);

	err = zygote_pool_open(template);
	if (err) {
		zygote_hook_discard(hook);
		return err;
	}
	if (template->late_teardown)
		zygote_baseline_record(&template->baseline);
	kref_get(&template->ref);
	zygote_hook_arm(hook, template->pid, template_ended, template);
	return 0;
}

/* CLONE_PARENT is not for an init, whose copies would have their parent outside. */
static bool is_init(void)
{
	return is_child_reaper(task_tgid(current));
}

static int check_serve(struct zygote_serve *serve, struct zygote_serve __user *uarg)
{
	int err = zygote_check_seccomp() ?: zygote_copy_arg(serve, sizeof(*serve), uarg);

	if (err)
		return err;
	if (serve->flags & ~ZYGOTE_SERVE_ASK || is_init())
		return -EINVAL;
	/* The process that made the last FORK may not have let go of the memory yet. */
	if (serve->flags & ZYGOTE_SERVE_ASK ? !thread_group_empty(current) : !zygote_is_alone())
		return -EINVAL;
	return zygote_put_user(-1, &uarg->embryo_fd);
}

/* Forks once and restarts, because what a fork leaves behind is freed on the way to user space. */
static long serve(struct zygote_template *template, struct zygote_serve __user *uarg)
{
	struct zygote_birth birth = {
		.embryo_fd	= &uarg->embryo_fd,
		.scratch	= &uarg->scratch,
		.child_tid	= current->clear_child_tid,
	};
	struct zygote_serve serve;
	int err, demand;

	err = check_serve(&serve, uarg);
	if (!err && READ_ONCE(template->pid) != task_tgid(current))
		err = become_template(template);
	if (err)
		return err;

	err = wait_event_freezable(template->serve_wait, (demand = zygote_pool_demand(template)));
	if (err)
		return -ERESTARTNOINTR;
	if (demand < 0 || serve.flags & ZYGOTE_SERVE_ASK)
		return demand;

	zygote_embryo_fork(template, &birth);
	return restart_syscall();
}

/* Late teardown goes by the template's mappings, so an embryo must be a copy of those. */
static int check_memory(struct zygote_template *template)
{
	struct zygote_info info;
	struct task_struct *task;
	struct mm_struct *mm;

	zygote_pool_info(template, &info);
	if (info.state != ZYGOTE_TEMPLATE_SERVING)
		return -EPIPE;
	rcu_read_lock();
	task = pid_task(template->pid, PIDTYPE_TGID);
	mm = task ? READ_ONCE(task->mm) : NULL;
	rcu_read_unlock();
	/* An exit lets go of the memory before the hook closes the pool. */
	if (!mm)
		return -EPIPE;
	return mm == current->mm ? 0 : -EPERM;
}

static long fork_once(struct zygote_template *template, struct zygote_fork __user *uarg)
{
	struct zygote_birth birth = { .embryo_fd = &uarg->embryo_fd, .scratch = &uarg->scratch };
	struct zygote_fork fork;
	int err;

	err = zygote_check_seccomp() ?: zygote_copy_arg(&fork, sizeof(fork), uarg);
	if (err)
		return err;
	/* The kernel's own numbers, from ERESTARTSYS on, must not reach a request. */
	if (fork.flags & ~ZYGOTE_FORK_CGROUP || fork.error < 0 || fork.error >= ERESTARTSYS ||
	    !zygote_has_own_files() || is_init())
		return -EINVAL;
	err = check_memory(template);
	if (err)
		return err;
	if (fork.error) {
		zygote_pool_fork_failed(template, -fork.error);
		return -fork.error;
	}

	birth.child_tid = u64_to_user_ptr(fork.child_tid);
	birth.cookie = fork.cookie;
	birth.into_cgroup = fork.flags & ZYGOTE_FORK_CGROUP;
	birth.cgroup_fd = fork.cgroup_fd;
	return zygote_embryo_fork(template, &birth) ?: 1;
}

static long serve_ioctl(struct file *file, unsigned int cmd, unsigned long arg)
{
	switch (cmd) {
	case ZYGOTE_IOC_SERVE:
		return serve(file->private_data, (void __user *)arg);
	case ZYGOTE_IOC_FORK:
		return fork_once(file->private_data, (void __user *)arg);
	default:
		return -ENOTTY;
	}
}

static const struct file_operations serve_fops = {
	.owner		= THIS_MODULE,
	.release	= template_release,
	.unlocked_ioctl	= serve_ioctl,
	.compat_ioctl	= compat_ptr_ioctl,
};

static long set_pool(struct zygote_template *template, struct zygote_pool __user *uarg)
{
	struct zygote_pool pool;
	int err;

	err = zygote_copy_arg(&pool, sizeof(pool), uarg);
	if (err)
		return err;
	if (pool.target > ZYGOTE_MAX_POOL)
		return -EINVAL;
	return zygote_pool_resize(template, pool.target);
}

static long get_info(struct zygote_template *template, struct zygote_info __user *uarg)
{
	struct zygote_info info;
	int err;

	err = zygote_copy_arg(&info, sizeof(info), uarg);
	if (err)
		return err;
	zygote_pool_info(template, &info);
	return copy_to_user(uarg, &info, sizeof(info)) ? -EFAULT : 0;
}

static long control_ioctl(struct file *file, unsigned int cmd, unsigned long arg)
{
	switch (cmd) {
	case ZYGOTE_IOC_POOL:
		return set_pool(file->private_data, (void __user *)arg);
	case ZYGOTE_IOC_INFO:
		return get_info(file->private_data, (void __user *)arg);
	default:
		return -ENOTTY;
	}
}

static __poll_t control_poll(struct file *file, poll_table *table)
{
	struct zygote_template *template = file->private_data;
	struct zygote_info info;

	poll_wait(file, &template->poll_wait, table);
	zygote_pool_info(template, &info);
	if (info.state == ZYGOTE_TEMPLATE_GONE)
		return EPOLLHUP;
	return info.idle ? EPOLLOUT | EPOLLWRNORM : 0;
}

static void control_show_fdinfo(struct seq_file *seq, struct file *file)
{
	static const char * const states[] = {
		[ZYGOTE_TEMPLATE_NEW]		= "new",
		[ZYGOTE_TEMPLATE_SERVING]	= "serving",
		[ZYGOTE_TEMPLATE_GONE]		= "gone",
	};
	struct zygote_template *template = file->private_data;
	struct zygote_info info;

	zygote_pool_info(template, &info);
	seq_printf(seq, "state:\t%s\ntarget:\t%u\nidle:\t%u\nwarming:\t%u\nwaiting:\t%u\n",
		   states[info.state], info.target, info.idle, info.warming, info.waiting);
	seq_printf(seq, "forks:\t%llu\nspawns:\t%llu\n", info.forks, info.spawns);
	spin_lock(&template->lock);
	seq_printf(seq, "hits:\t%llu\nmisses:\t%llu\n", template->hits, template->misses);
	spin_unlock(&template->lock);
}

static const struct file_operations control_fops = {
	.owner		= THIS_MODULE,
	.release	= template_release,
	.unlocked_ioctl	= control_ioctl,
	.compat_ioctl	= compat_ptr_ioctl,
	.poll		= control_poll,
	.show_fdinfo	= control_show_fdinfo,
};

/* The reference is to the object: a waiting request must not put off the file's release. */
struct zygote_template *zygote_template_get(int control_fd)
{
	struct zygote_template *template = NULL;
	struct file *file = fget(control_fd);

	if (!file)
		return NULL;
	if (file->f_op == &control_fops) {
		template = file->private_data;
		kref_get(&template->ref);
	}
	fput(file);
	return template;
}

/* Returns the file, and in @fd a number that is reserved for it. */
static struct file *prepare_file(struct zygote_template *template, const char *name,
				 const struct file_operations *fops, s32 *fd)
{
	struct file *file;

	*fd = get_unused_fd_flags(O_CLOEXEC);
	if (*fd < 0)
		return ERR_PTR(*fd);

	file = anon_inode_getfile(name, fops, template, O_RDWR);
	if (IS_ERR(file))
		put_unused_fd(*fd);
	else
		kref_get(&template->ref);
	return file;
}

static int install_files(struct zygote_template *template, struct zygote_create *create,
			 struct zygote_create __user *uarg)
{
	struct file *control, *serve;
	int err = -EFAULT;

	control = prepare_file(template, "[zygote-control]", &control_fops, &create->control_fd);
	if (IS_ERR(control))
		return PTR_ERR(control);
	serve = prepare_file(template, "[zygote-serve]", &serve_fops, &create->serve_fd);
	if (IS_ERR(serve)) {
		err = PTR_ERR(serve);
		goto err_control;
	}
	if (copy_to_user(uarg, create, sizeof(*create)))
		goto err_serve;

	fd_install(create->control_fd, control);
	fd_install(create->serve_fd, serve);
	return 0;

err_serve:
	put_unused_fd(create->serve_fd);
	fput(serve);
err_control:
	put_unused_fd(create->control_fd);
	fput(control);
	return err;
}

long zygote_create(struct zygote_create __user *uarg)
{
	struct zygote_template *template;
	struct zygote_create create;
	int err;

	err = zygote_check_seccomp() ?: zygote_copy_arg(&create, sizeof(create), uarg);
	if (err)
		return err;
	if (create.flags & ~ZYGOTE_CREATE_LATE_TEARDOWN)
		return -EINVAL;

	template = kzalloc(sizeof(*template), GFP_KERNEL_ACCOUNT);
	if (!template)
		return -ENOMEM;
	kref_init(&template->ref);
	zygote_pool_init(template);
	template->parent = get_pid(task_tgid(current));
	template->late_teardown = create.flags & ZYGOTE_CREATE_LATE_TEARDOWN;

	err = install_files(template, &create, uarg);
	zygote_template_put(template);
	return err;
}
