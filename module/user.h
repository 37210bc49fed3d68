/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Fault injection reaches copy_from_user() and copy_to_user(), but not these three. Here it does.
 * Without CONFIG_FAULT_INJECTION_USERCOPY they compile to the kernel's own.
 */
#ifndef ZYGOTE_USER_H
#define ZYGOTE_USER_H

#include <linux/fault-inject-usercopy.h>
#include <linux/uaccess.h>

#define zygote_get_user(value, from)	(should_fail_usercopy() ? -EFAULT : get_user(value, from))
#define zygote_put_user(value, to)	(should_fail_usercopy() ? -EFAULT : put_user(value, to))

static inline int zygote_clear_user(void __user *to, unsigned long size)
{
	return should_fail_usercopy() || clear_user(to, size) ? -EFAULT : 0;
}

#endif /* ZYGOTE_USER_H */
