// SPDX-License-Identifier: MIT
/*
 * `preload-user`: the preload has that user's real and effective ids. The saved uid stays root's,
 * which keeps the user's debuggers out, and is the way back. A program that it starts loses that.
 *
 * This runs before libc's constructor, and so allocates nothing.
 */
#include <grp.h>
#include <linux/capability.h>
#include <linux/keyctl.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include "lib/template/embryo.h"

/* To view, read and search; the kernel's headers for user space lack these. */
#define POSSESSOR_MAY_LOOK 0x0b000000

struct groups {
	gid_t own[NGROUPS_MAX];
	gid_t users[NGROUPS_MAX];
};

static struct {
	struct groups *groups; /* NULL unless it is lowered */
	int nr_groups;
	uid_t uid;
	gid_t gid;
	pid_t parent;
} own;

/* A change of uid does the same, unless securebits say otherwise. */
static int use_capabilities(bool use)
{
	struct __user_cap_header_struct header = { .version = _LINUX_CAPABILITY_VERSION_3 };
	struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = { 0 };

	if (syscall(SYS_capget, &header, sets) < 0)
		return -1;
	for (size_t i = 0; i < ARRAY_SIZE(sets); i++)
		sets[i].effective = use ? sets[i].permitted : 0;
	return (int)syscall(SYS_capset, &header, sets);
}

/* A change of identity clears both. /proc/self is closed to a process that is not dumpable. */
static void restore_flags(void)
{
	if (prctl(PR_SET_DUMPABLE, 1UL) < 0 || prctl(PR_SET_PDEATHSIG, SIGKILL) < 0 ||
	    getppid() != own.parent)
		_exit(1);
}

static gid_t parse_gid(const char *digits)
{
	gid_t gid = 0;

	while (*digits)
		gid = 10 * gid + (*digits++ - '0');
	return gid;
}

void rights_lower(const struct setup *setup)
{
	uid_t uid = setup->head.preload_uid;
	gid_t gid = setup->head.preload_gid;
	const char *group;
	size_t count = 0;

	if (!(setup->head.flags & TEMPLATE_LOWER))
		return;
	own.groups = template_reserve(sizeof(*own.groups));
	own.nr_groups = getgroups(NGROUPS_MAX, own.groups->own);
	own.uid = geteuid();
	own.gid = getegid();
	own.parent = getppid();
	for_each_option(group, setup, TEMPLATE_OPTION_GROUP)
		if (count < NGROUPS_MAX)
			own.groups->users[count++] = parse_gid(group);
	if (own.nr_groups < 0 || setgroups(count, own.groups->users) < 0 ||
	    setresgid(gid, gid, gid) < 0 || setresuid(uid, uid, own.uid) < 0 ||
	    use_capabilities(false) < 0)
		template_fail("cannot preload as uid %u: %s; that takes a daemon that is root", uid,
			      strerrordesc_np(errno));
	restore_flags();
}

void rights_regain(void)
{
	if (!own.groups)
		return;
	if (setresuid(own.uid, own.uid, own.uid) < 0 || use_capabilities(true) < 0 ||
	    setresgid(own.gid, own.gid, own.gid) < 0 ||
	    setgroups(own.nr_groups, own.groups->own) < 0)
		template_fail(
			"cannot take root back after the preload: %m; if the preload gives it "
			"up, set 'user' too");
	restore_flags();
	munmap(own.groups, sizeof(*own.groups));
	own.groups = NULL;
}

int rights_leave_keyring(void)
{
	int ret = or_errno(syscall(SYS_keyctl, KEYCTL_JOIN_SESSION_KEYRING, NULL));

	/* Without keyrings, or under a filter that forbids them, there is none to share. */
	if (ret < 0 && ret != -EDQUOT &&
	    syscall(SYS_keyctl, KEYCTL_GET_KEYRING_ID, KEY_SPEC_SESSION_KEYRING, 0) < 0)
		return 0;
	return ret;
}

void rights_seal_keyring(void)
{
	int ret = rights_leave_keyring();

	if (ret > 0)
		ret = or_errno(syscall(SYS_keyctl, KEYCTL_SETPERM, ret, POSSESSOR_MAY_LOOK));
	if (ret < 0)
		template_fail("cannot make a session keyring: %s", strerror(-ret));
}
