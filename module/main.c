// SPDX-License-Identifier: GPL-2.0
/* /dev/zygote, and the module's life. The object model and the lock order are in core.h. */
#include <linux/file.h>
#include <linux/miscdevice.h>
#include <linux/module.h>
#include <linux/uaccess.h>

#include "core.h"
#include "symbols.h"

#define CREATE_TRACE_POINTS
#include "trace.h"

static long query_abi(struct zygote_abi __user *uarg)
{
	struct zygote_abi abi;
	int err;

	err = zygote_copy_arg(&abi, sizeof(abi), uarg);
	if (err)
		return err;

	abi.version = ZYGOTE_ABI_VERSION;
	abi.features = ZYGOTE_FEATURE_URING | ZYGOTE_FEATURE_LATE_TEARDOWN | ZYGOTE_FEATURE_CHANNEL;
	return copy_to_user(uarg, &abi, sizeof(abi)) ? -EFAULT : 0;
}

static long device_ioctl(struct file *file, unsigned int cmd, unsigned long arg)
{
	void __user *uarg = (void __user *)arg;

	switch (cmd) {
	case ZYGOTE_IOC_ABI:
		return query_abi(uarg);
	case ZYGOTE_IOC_CREATE:
		return zygote_create(uarg);
	case ZYGOTE_IOC_SPAWN:
		return zygote_spawn(file->private_data, uarg);
	case ZYGOTE_IOC_REAP:
		return zygote_reap(uarg);
	case ZYGOTE_IOC_BUS:
		return zygote_bus_create(uarg);
	default:
		return -ENOTTY;
	}
}

static int device_open(struct inode *inode, struct file *file)
{
	struct file *placeholder = zygote_placeholder_new();

	if (IS_ERR(placeholder))
		return PTR_ERR(placeholder);
	file->private_data = placeholder;
	return nonseekable_open(inode, file);
}

static int device_release(struct inode *inode, struct file *file)
{
	fput(file->private_data);
	return 0;
}

static const struct file_operations device_fops = {
	.owner		= THIS_MODULE,
	.open		= device_open,
	.release	= device_release,
	.unlocked_ioctl	= device_ioctl,
	.compat_ioctl	= compat_ptr_ioctl,
	.uring_cmd	= zygote_uring_cmd,
};

static struct miscdevice device = {
	.minor	= MISC_DYNAMIC_MINOR,
	.name	= "zygote",
	.fops	= &device_fops,
	.mode	= 0600,
};

static int __init zygote_module_init(void)
{
	int err;

	err = zygote_symbols_init();
	if (err)
		return err;
	err = zygote_teardown_init();
	if (err)
		return err;
	err = zygote_hook_init();
	if (err)
		goto err_teardown;
	err = misc_register(&device);
	if (err)
		goto err_hook;
	return 0;

err_hook:
	zygote_hook_exit();
err_teardown:
	zygote_teardown_exit();
	return err;
}
module_init(zygote_module_init);

static void __exit zygote_module_exit(void)
{
	misc_deregister(&device);
	zygote_hook_exit();
	zygote_teardown_exit();
}
module_exit(zygote_module_exit);

MODULE_DESCRIPTION("Fork and specialize processes from preloaded templates");
MODULE_LICENSE("GPL");
