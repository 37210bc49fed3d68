// SPDX-License-Identifier: MIT
#include <fcntl.h>
#include <linux/capability.h>
#include <net/if.h>
#include <sched.h>
#include <sys/ioctl.h>

#include "lib/template/sandbox.h"

static const struct namespace_kind {
	uint32_t wanted;
	int flag;
	const char *name;
} kinds[] = {
	{ SANDBOX_MOUNTS, CLONE_NEWNS, "mount" }, { SANDBOX_NETWORK, CLONE_NEWNET, "network" },
	{ SANDBOX_IPC, CLONE_NEWIPC, "IPC" },	  { SANDBOX_UTS, CLONE_NEWUTS, "UTS" },
	{ SANDBOX_PIDS, CLONE_NEWPID, "pid" },
};

static int write_own(const char *path, const char *text)
{
	CLEANUP(close_fd) int fd = open(path, O_WRONLY | O_CLOEXEC);

	if (fd < 0 || write(fd, text, strlen(text)) < 0)
		return sandbox_fail("cannot write %s for a user namespace", path);
	return 0;
}

static int map_to_itself(const char *path, unsigned int id)
{
	char line[32];

	snprintf(line, sizeof(line), "%u %u 1", id, id);
	return write_own(path, line);
}

int namespaces_gain_privilege(const struct setup *setup)
{
	unsigned int uid = geteuid(), gid = getegid();
	bool wanted = false;

	for (size_t i = 0; i < ARRAY_SIZE(kinds); i++)
		wanted |= setup->head.sandbox & kinds[i].wanted;
	if (!wanted || privileges_have(CAP_SYS_ADMIN))
		return 0;
	if (unshare(CLONE_NEWUSER) < 0)
		return sandbox_fail(
			"without root the sandbox needs a user namespace, and cannot make one");
	return write_own("/proc/self/setgroups", "deny")	?:
		       map_to_itself("/proc/self/gid_map", gid) ?:
		       map_to_itself("/proc/self/uid_map", uid);
}

/* One at a time, so that a failure has a name. */
int namespaces_unshare(const struct setup *setup)
{
	for (size_t i = 0; i < ARRAY_SIZE(kinds); i++)
		if ((setup->head.sandbox & kinds[i].wanted) && unshare(kinds[i].flag) < 0)
			return sandbox_fail("cannot make a new %s namespace", kinds[i].name);
	return 0;
}

static int raise_loopback(void)
{
	CLEANUP(close_fd) int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	struct ifreq request = { .ifr_name = "lo", .ifr_flags = IFF_UP };

	if (fd < 0 || ioctl(fd, SIOCSIFFLAGS, &request) < 0)
		return sandbox_fail("cannot bring up the job's own loopback device");
	return 0;
}

int namespaces_furnish(const struct setup *setup)
{
	const char *hostname = setup_next(setup, TEMPLATE_OPTION_HOSTNAME, NULL);

	if (hostname && sethostname(hostname, strlen(hostname)) < 0)
		return sandbox_fail("cannot set the hostname '%s'", hostname);
	return setup->head.sandbox & SANDBOX_NETWORK ? raise_loopback() : 0;
}
