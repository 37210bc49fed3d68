// SPDX-License-Identifier: GPL-2.0
/* Checks of the calling task and its argument, shared by all calls. */
#include <linux/seccomp.h>

#include "core.h"
#include "symbols.h"
#include "user.h"

/* No structure has grown yet. The first that does must pass its original size as the least. */
int zygote_check_size(u32 size, size_t least)
{
	if (size < least)
		return -EINVAL;
	return size > PAGE_SIZE ? -E2BIG : 0;
}

/* Copies a structure that starts with its own size. */
int zygote_copy_arg(void *arg, size_t known, const void __user *uarg)
{
	u32 size;
	int err;

	if (zygote_get_user(size, (const u32 __user *)uarg))
		return -EFAULT;
	err = zygote_check_size(size, known) ?: copy_struct_from_user(arg, known, uarg, size);
	if (err)
		return err;

	/* The caller may have changed it between the two reads. */
	*(u32 *)arg = size;
	return 0;
}

/* What the module does for a task passes by that task's filter. */
int zygote_check_seccomp(void)
{
	if (seccomp_mode(&current->seccomp) != SECCOMP_MODE_DISABLED && !capable(CAP_SYS_ADMIN))
		return -EPERM;
	return 0;
}

/* Once true, these two stay true until the task itself clones. */
bool zygote_has_own_files(void)
{
	return thread_group_empty(current) && atomic_read(&current->files->count) == 1;
}

bool zygote_is_alone(void)
{
	return zygote_has_own_files() && unexported(current_is_single_threaded)();
}
