// SPDX-License-Identifier: MIT
/* What a sandboxed process gives up for good: capabilities, system calls, and its label. */
#include <fcntl.h>
#include <linux/capability.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include "lib/template/sandbox.h"

#define APPARMOR_LABEL "/proc/self/attr/apparmor/current"
#define SELINUX_ACTIVE "/sys/fs/selinux/enforce"
#define SELINUX_LABEL "/proc/self/attr/current"

static struct __user_cap_header_struct own = { .version = _LINUX_CAPABILITY_VERSION_3 };

bool privileges_have(int capability)
{
	struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = { 0 };

	syscall(SYS_capget, &own, sets);
	return sets[CAP_TO_INDEX(capability)].effective & CAP_TO_MASK(capability);
}

/* The spec's steps still have the capabilities. With no_new_privs, no exec brings any back. */
int privileges_bound(const struct setup *setup)
{
	struct rlimit mark = { setup->head.reach, setup->head.reach };

	if (setup->head.reach < REACH_DAEMON && setrlimit(RLIMIT_LOCKS, &mark) < 0)
		return sandbox_fail("cannot mark the job as sandboxed");
	if (!privileges_have(CAP_SETPCAP))
		return 0;
	for (unsigned long cap = 0; prctl(PR_CAPBSET_DROP, cap) == 0; cap++)
		continue;
	return errno == EINVAL ? 0 : sandbox_fail("cannot empty the bounding set");
}

int privileges_drop(void)
{
	struct __user_cap_data_struct none[_LINUX_CAPABILITY_U32S_3] = { 0 };

	return syscall(SYS_capset, &own, none) < 0 ? sandbox_fail("cannot drop capabilities") : 0;
}

int privileges_forgo_new(void)
{
	if (prctl(PR_SET_NO_NEW_PRIVS, 1UL, 0UL, 0UL, 0UL) < 0)
		return sandbox_fail("cannot set no_new_privs");
	return 0;
}

static unsigned int nibble(char digit)
{
	return digit <= '9' ? digit - '0' : digit - 'a' + 10;
}

static int load_filter(const char *hex)
{
	struct sock_filter code[BPF_MAXINSNS];
	struct sock_fprog program = { strnlen(hex, 2 * sizeof(code)) / 2 / sizeof(*code), code };
	unsigned char *bytes = (unsigned char *)code;

	for (size_t i = 0; i < program.len * sizeof(*code); i++)
		bytes[i] = nibble(hex[2 * i]) << 4 | nibble(hex[2 * i + 1]);
	/* Threads that a fork handler or `threads` has started get it too. */
	if (syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER,
		    SECCOMP_FILTER_FLAG_TSYNC | SECCOMP_FILTER_FLAG_TSYNC_ESRCH, &program) < 0)
		return sandbox_fail("the sandbox needs the kernel's seccomp filters");
	return 0;
}

int privileges_filter(const struct setup *setup, const char *prefix)
{
	const char *hex;
	int ret = 0;

	for_each_option(hex, setup, prefix)
		ret = ret ?: load_filter(hex);
	return ret;
}

/*
 * The file is there in any kernel that was built with AppArmor, and can be read if that is active.
 */
static bool has_apparmor(void)
{
	CLEANUP(close_fd) int fd = open(APPARMOR_LABEL, O_RDONLY | O_CLOEXEC);
	char byte;

	return read(fd, &byte, 1) == 1;
}

int privileges_label(const char *label)
{
	bool apparmor = has_apparmor();
	CLEANUP(close_fd) int fd = -1;
	char request[sizeof("changeprofile ") + SANDBOX_MAX_LABEL];
	int size = snprintf(request, sizeof(request), "%s%.*s", apparmor ? "changeprofile " : "",
			    SANDBOX_MAX_LABEL, label);

	if (!apparmor && access(SELINUX_ACTIVE, F_OK) < 0) {
		errno = EOPNOTSUPP;
		return sandbox_fail(
			"the label '%s' needs AppArmor or SELinux, and neither is in reach", label);
	}
	fd = open(apparmor ? APPARMOR_LABEL : SELINUX_LABEL, O_WRONLY | O_CLOEXEC);
	if (fd < 0 || write(fd, request, size) != size)
		return sandbox_fail("cannot take the %s label '%s'",
				    apparmor ? "AppArmor" : "SELinux", label);
	return 0;
}
