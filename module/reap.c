// SPDX-License-Identifier: GPL-2.0
/* REAP: wait4() for many children in one call. It knows nothing of templates. */
#include <linux/resource.h>
#include <linux/uaccess.h>
#include <uapi/linux/wait.h>

#include "core.h"
#include "symbols.h"

static u64 timeval_ns(const struct __kernel_old_timeval *time)
{
	return (u64)time->tv_sec * NSEC_PER_SEC + (u64)time->tv_usec * NSEC_PER_USEC;
}

/* Returns 1 if it filled @uexit, and 0 if no child is ready. */
static int reap_one(struct zygote_exit __user *uexit, u32 size, int options)
{
	struct rusage usage;
	long pid;

	/* A status can be collected only once, so find a bad pointer first. */
	if (clear_user(uexit, size))
		return -EFAULT;

	pid = unexported(kernel_wait4)(-1, &uexit->status, options, &usage);
	if (pid <= 0)
		return pid == -ECHILD ? 0 : pid;

	if (put_user(pid, &uexit->pid) ||
	    put_user(timeval_ns(&usage.ru_utime), &uexit->user_ns) ||
	    put_user(timeval_ns(&usage.ru_stime), &uexit->system_ns) ||
	    put_user(usage.ru_maxrss, &uexit->max_rss_kb))
		return -EFAULT;
	return 1;
}

long zygote_reap(struct zygote_reap __user *uarg)
{
	struct zygote_reap reap;
	int nr, ret, options;
	void __user *exits;

	ret = zygote_check_seccomp() ?: zygote_copy_arg(&reap, sizeof(reap), uarg);
	if (ret)
		return ret;
	if (reap.flags & ~ZYGOTE_REAP_STOPPED || !reap.nr_exits || reap.nr_exits > ZYGOTE_MAX_BATCH)
		return -EINVAL;
	ret = zygote_check_size(reap.exit_size, sizeof(struct zygote_exit));
	if (ret)
		return ret;

	exits = u64_to_user_ptr(reap.exits);
	options = WNOHANG | (reap.flags & ZYGOTE_REAP_STOPPED ? WUNTRACED : 0);
	for (nr = 0; nr < reap.nr_exits; nr++) {
		ret = reap_one(exits + (size_t)nr * reap.exit_size, reap.exit_size, options);
		if (ret <= 0)
			break;
	}
	/* An error must not hide the children that were reaped before it. */
	return nr ?: ret;
}
