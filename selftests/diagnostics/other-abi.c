// SPDX-License-Identifier: MIT
/* With LD_PRELOAD: the module is ABI_STEP versions ahead of the one that it is, or behind. */
#include <stdarg.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <linux/zygote.h>

int ioctl(int fd, unsigned long request, ...)
{
	const char *step = getenv("ABI_STEP");
	struct zygote_abi *abi;
	va_list args;
	long ret;

	va_start(args, request);
	abi = va_arg(args, void *);
	va_end(args);
	ret = syscall(SYS_ioctl, fd, request, abi);
	if (ret == 0 && request == ZYGOTE_IOC_ABI && step)
		abi->version += strtol(step, NULL, 10);
	return (int)ret;
}
