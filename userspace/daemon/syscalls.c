// SPDX-License-Identifier: MIT
/*
 * A sandbox's two seccomp filters. The guard looks at arguments, and is always there. The profile
 * goes by names. They are compiled here, so that no template needs libseccomp in its memory.
 */
#include <argz.h>
#include <ctype.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/landlock.h>
#include <linux/zygote.h>
#include <sched.h>
#include <seccomp.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include "daemon/sandbox.h"
#include "lib/text.h"

#define DENY SCMP_ACT_ERRNO(EPERM)
#define UNKNOWN SCMP_ACT_ERRNO(ENOSYS)
#define MAX_NAME 64
#define MAX_NAMES 1024
/* The device's ioctls are the first sixteen. */
#define DEVICE_IOCTL_MASK 0xfffffff0U

enum start {
	FROM_NOTHING,
	FROM_DEFAULT,
	FROM_ANY
};

struct profile {
	enum start start;
	struct strings added;
	struct strings removed;
};

bool syscalls_landlock_truncates(void)
{
	return syscall(SYS_landlock_create_ruleset, NULL, 0, LANDLOCK_CREATE_RULESET_VERSION) >= 3;
}

static void free_filter(scmp_filter_ctx *filter)
{
	seccomp_release(*filter);
}

static void free_profile(struct profile *profile)
{
	free(profile->added.data);
	free(profile->removed.data);
}

/* A call from an ABI that the filter does not have kills the process. */
static scmp_filter_ctx new_filter(uint32_t action)
{
	scmp_filter_ctx filter = seccomp_init(action);

	if (!filter)
		return NULL;
	seccomp_attr_set(filter, SCMP_FLTATR_ACT_BADARCH, SCMP_ACT_KILL_PROCESS);
	if (seccomp_arch_native() == SCMP_ARCH_X86_64)
		seccomp_arch_add(filter, SCMP_ARCH_X86);
	return filter;
}

static int add_option(struct sandbox *sandbox, const char *option, scmp_filter_ctx filter)
{
	CLEANUP(close_fd) int fd = memfd_create("filter", MFD_CLOEXEC);
	unsigned char code[BPF_MAXINSNS * sizeof(struct sock_filter) + 1];
	int ret = fd < 0 ? -errno : seccomp_export_bpf(filter, fd);
	ssize_t size = ret < 0 ? ret : or_errno(pread(fd, code, sizeof(code), 0));
	CLEANUP(free_pointer) char *text = NULL;
	char *end;

	if (size < 0 || size == sizeof(code))
		return size < 0 ? (int)size : -E2BIG;
	text = malloc(strlen(option) + 2 * size + 1);
	if (!text)
		return -ENOMEM;
	end = stpcpy(text, option);
	for (ssize_t i = 0; i < size; i++)
		end += sprintf(end, "%02x", code[i]);
	return -argz_add(&sandbox->options.data, &sandbox->options.size, text);
}

static int deny_if(scmp_filter_ctx filter, int call, unsigned int arg, uint32_t mask,
		   uint32_t value)
{
	return seccomp_rule_add(filter, DENY, call, 1,
				SCMP_CMP(arg, SCMP_CMP_MASKED_EQ, mask, value));
}

/* To open for writing is Landlock's business. These truncate without that. */
static int guard_truncation(scmp_filter_ctx filter)
{
	static const int unwritable[] = { O_RDONLY, O_ACCMODE };
	int ret = seccomp_rule_add(filter, DENY, SCMP_SYS(truncate), 0);

	ret = ret ?: seccomp_rule_add(filter, DENY, SCMP_SYS(truncate64), 0);
	ret = ret ?: seccomp_rule_add(filter, DENY, SCMP_SYS(io_uring_setup), 0);
	ret = ret ?: seccomp_rule_add(filter, UNKNOWN, SCMP_SYS(openat2), 0);
	for (size_t i = 0; i < ARRAY_SIZE(unwritable); i++) {
		ret = ret   ?:
			      deny_if(filter, SCMP_SYS(open), 1, O_TRUNC | O_ACCMODE,
				      O_TRUNC | unwritable[i]);
		ret = ret   ?:
			      deny_if(filter, SCMP_SYS(openat), 2, O_TRUNC | O_ACCMODE,
				      O_TRUNC | unwritable[i]);
	}
	return ret;
}

/* Every other new namespace needs a capability, which only a user namespace would give. */
static int guard_namespaces(scmp_filter_ctx filter)
{
	unsigned int flags_at = seccomp_arch_native() == SCMP_ARCH_S390X;

	return deny_if(filter, SCMP_SYS(clone), flags_at, CLONE_NEWUSER, CLONE_NEWUSER);
}

static bool lists(const struct strings *names, const char *name)
{
	const char *listed;

	for_each_string(listed, names->data, names->size)
		if (streq(listed, name))
			return true;
	return false;
}

static int add_guard(struct sandbox *sandbox, const struct profile *profile)
{
	CLEANUP(free_filter) scmp_filter_ctx filter = new_filter(SCMP_ACT_ALLOW);
	/* Typing into a terminal that a shell outside reads. */
	int ret = filter ? deny_if(filter, SCMP_SYS(ioctl), 1, ~0U, TIOCSTI) : -ENOMEM;

	ret = ret ?: deny_if(filter, SCMP_SYS(ioctl), 1, ~0U, TIOCLINUX);
	if (!ret && (sandbox->flags & SANDBOX_HIDE_DEVICE))
		ret = deny_if(filter, SCMP_SYS(ioctl), 1, DEVICE_IOCTL_MASK, ZYGOTE_IOC_ABI);
	/*
	 * Among the families after it are some that no network namespace holds in, such as vsock.
	 */
	if (!ret && (profile->start == FROM_DEFAULT || (sandbox->flags & SANDBOX_NETWORK)))
		ret = seccomp_rule_add(filter, DENY, SCMP_SYS(socket), 1,
				       SCMP_A0(SCMP_CMP_GT, AF_NETLINK));
	if (!ret && profile->start != FROM_ANY && !lists(&profile->added, "unshare"))
		ret = guard_namespaces(filter);
	if (!ret && sandbox->guards_truncation && !syscalls_landlock_truncates())
		ret = guard_truncation(filter);
	return ret ?: add_option(sandbox, TEMPLATE_OPTION_FILTER, filter);
}

/* A name that this libseccomp does not know keeps the filter's default. */
static int add_rule(scmp_filter_ctx filter, uint32_t action, const char *name)
{
	int call = seccomp_syscall_resolve_name(name);

	return call == __NR_SCMP_ERROR ? 0 : seccomp_rule_add(filter, action, call, 0);
}

static int add_built_in(scmp_filter_ctx filter, uint32_t action, const char *names,
			const struct profile *profile)
{
	char name[MAX_NAME];
	int ret = 0;

	for (size_t length; !ret && *names; names += length + (names[length] == ' ')) {
		length = strcspn(names, " ");
		snprintf(name, sizeof(name), "%.*s", (int)length, names);
		if (!lists(&profile->added, name) && !lists(&profile->removed, name))
			ret = add_rule(filter, action, name);
	}
	return ret;
}

/* One that takes anything from the default could take what the engine's own steps need. */
static int add_profile(struct sandbox *sandbox, const struct profile *profile)
{
	bool is_last = profile->start == FROM_NOTHING || profile->removed.size;
	CLEANUP(free_filter)
	scmp_filter_ctx filter = new_filter(profile->start == FROM_ANY ? SCMP_ACT_ALLOW : UNKNOWN);
	int ret = filter ? 0 : -ENOMEM;
	const char *name;

	if (profile->start == FROM_ANY && !profile->removed.size)
		return ret;
	if (!ret && profile->start == FROM_DEFAULT)
		ret = add_built_in(filter, SCMP_ACT_ALLOW, syscalls_allowed, profile) ?:
			      add_built_in(filter, DENY, syscalls_forbidden, profile);
	for_each_string(name, profile->added.data, profile->added.size)
		if (!ret && profile->start != FROM_ANY && !lists(&profile->removed, name))
			ret = add_rule(filter, SCMP_ACT_ALLOW, name);
	for_each_string(name, profile->removed.data, profile->removed.size)
		ret = ret ?: add_rule(filter, DENY, name);
	return ret   ?:
		       add_option(sandbox,
				  is_last ? TEMPLATE_OPTION_LAST_FILTER : TEMPLATE_OPTION_FILTER,
				  filter);
}

static int add_name(struct profile *profile, const char *item, struct complaint *why)
{
	struct strings *list = *item == '-' ? &profile->removed : &profile->added;
	char name[MAX_NAME];

	snprintf(name, sizeof(name), "%s", item + (*item == '-' || *item == '+'));
	for (char *letter = name; *letter; letter++)
		*letter = (char)tolower((unsigned char)*letter);
	if (seccomp_syscall_resolve_name(name) == __NR_SCMP_ERROR)
		return complain(why, -EINVAL, "'syscalls': there is no system call '%s'", name);
	return argz_add(&list->data, &list->size, name) ? complain(why, -ENOMEM, "out of memory") :
							  0;
}

/* A list that begins with a change is one to the default. */
static int read_profile(const struct strings *items, struct profile *profile, struct complaint *why)
{
	const char *item;
	int ret = 0;

	if (argz_count(items->data, items->size) > MAX_NAMES)
		return complain(why, -E2BIG, "'syscalls' has more than %d names", MAX_NAMES);
	profile->start = !items->size || strchr("+-", *items->data) ? FROM_DEFAULT : FROM_NOTHING;
	for_each_string(item, items->data, items->size) {
		if (item == items->data && text_same_key(item, "default"))
			profile->start = FROM_DEFAULT;
		else if (item == items->data && text_same_key(item, "any"))
			profile->start = FROM_ANY;
		else
			ret = ret ?: add_name(profile, item, why);
	}
	return ret;
}

int syscalls_compile(struct sandbox *sandbox, struct complaint *why)
{
	CLEANUP(free_profile) struct profile profile = { 0 };
	int ret = read_profile(&sandbox->syscalls, &profile, why);

	if (ret < 0)
		return ret;
	ret = add_guard(sandbox, &profile) ?: add_profile(sandbox, &profile);
	return ret < 0 ?
		       complain(why, ret, "cannot compile its seccomp filter: %s", strerror(-ret)) :
		       0;
}
