// SPDX-License-Identifier: GPL-2.0
/* REAP: wait4() for many children in one call. It knows nothing of templates. */
#include <linux/resource.h>
#include <uapi/linux/wait.h>

#include "core.h"
#include "symbols.h"
#include "user.h"

static u64 timeval_ns(const struct __kernel_old_timeval *time)
{
	return (u64)time->tv_sec * NSEC_PER_SEC + (u64)time->tv_usec * NSEC_PER_USEC;
}

/* Only a zombie is waited for: to its tracer, wait4() would also give a stop. */
static pid_t number_of_zombie(struct pid *pid)
{
	struct task_struct *task;
	pid_t nr = 0;

	rcu_read_lock();
	task = pid_task(pid, PIDTYPE_TGID);
	if (task && same_thread_group(rcu_dereference(task->real_parent), current))
		nr = READ_ONCE(task->exit_state) ? pid_vnr(pid) : -EAGAIN;
	rcu_read_unlock();
	return nr ?: -ECHILD;
}

static int wait_for(int pidfd, int __user *ustatus, struct rusage *usage)
{
	struct file *file = fget(pidfd);
	struct pid *pid;
	pid_t nr;

	if (!file)
		return -EBADF;
	pid = unexported(pidfd_pid)(file);
	nr = IS_ERR(pid) ? -EBADF : number_of_zombie(pid);
	fput(file);
	if (nr > 0)
		nr = unexported(kernel_wait4)(nr, ustatus, WNOHANG | __WALL, usage) ?: -EAGAIN;
	return min(nr, 0);
}

/* Returns 1 if it reaped the child, 0 if @uexit says why not, or -EFAULT. */
static int reap_one(struct zygote_exit __user *uexit, u32 size)
{
	struct rusage usage;
	int pidfd, err;

	/* A status can be collected only once, so find a bad pointer first. */
	if (zygote_get_user(pidfd, &uexit->pidfd) ||
	    zygote_clear_user(&uexit->error, size - offsetof(struct zygote_exit, error)))
		return -EFAULT;

	err = wait_for(pidfd, &uexit->status, &usage);
	if (err)
		return zygote_put_user(-err, &uexit->error);

	if (zygote_put_user(timeval_ns(&usage.ru_utime), &uexit->user_ns) ||
	    zygote_put_user(timeval_ns(&usage.ru_stime), &uexit->system_ns) ||
	    zygote_put_user(usage.ru_maxrss, &uexit->max_rss_kb))
		return -EFAULT;
	return 1;
}

long zygote_reap(struct zygote_reap __user *uarg)
{
	struct zygote_reap reap;
	int i, ret, reaped = 0;
	void __user *exits;

	ret = zygote_check_seccomp() ?: zygote_copy_arg(&reap, sizeof(reap), uarg);
	if (ret)
		return ret;
	if (reap.flags || !reap.nr_exits || reap.nr_exits > ZYGOTE_MAX_BATCH)
		return -EINVAL;
	ret = zygote_check_size(reap.exit_size, sizeof(struct zygote_exit));
	if (ret)
		return ret;

	exits = u64_to_user_ptr(reap.exits);
	for (i = 0; i < reap.nr_exits; i++) {
		ret = reap_one(exits + (size_t)i * reap.exit_size, reap.exit_size);
		if (ret < 0)
			return ret;
		reaped += ret;
	}
	return reaped;
}
