// SPDX-License-Identifier: MIT
/*
 * A socket keeps the ids that its peer had at connect(). All else has to come from the process,
 * which may since have ended, left its pid to another, run a privileged program, or made a user
 * namespace in which it has every capability. None of that may gain it anything.
 */
#include "daemon/peer.h"

#include <fcntl.h>
#include <sys/capability.h>
#include <sys/pidfd.h>
#include <sys/socket.h>
#include <sys/stat.h>

#ifndef SO_PEERPIDFD
#define SO_PEERPIDFD 77
#endif

/* Of a line of /proc/PID/limits. */
#define HARD_LIMIT_COLUMN 47
#define LOWEST_PRIORITY 19

struct process {
	int directory; /* in /proc: it stays this process's, whoever gets the pid next */
	uid_t uids[3]; /* real, effective and saved */
	uint64_t effective;
	uint64_t ambient;
};

static struct {
	ino_t inode;	/* 0 on a kernel without user namespaces */
	uid_t unmapped; /* what every uid that it lacks looks like; -1 if it has them all */
} own_namespace;

static FILE *open_in(int directory, const char *name)
{
	int fd = openat(directory, name, O_RDONLY | O_CLOEXEC);
	FILE *file = fd < 0 ? NULL : fdopen(fd, "r");

	if (!file)
		close_fd(&fd);
	return file;
}

/* The @nth number in a short file, from 0; or @otherwise. */
static unsigned long number_in(const char *path, int nth, unsigned long otherwise)
{
	CLEANUP(close_file) FILE *file = fopen(path, "re");
	char line[64], *at = line;

	if (!file || !fgets(line, sizeof(line), file))
		return otherwise;
	while (nth--)
		strtoul(at, &at, 10);
	return strtoul(at, NULL, 10);
}

static void read_own_namespace(void)
{
	struct stat file;

	own_namespace.unmapped = -1;
	if (stat("/proc/self/ns/user", &file) < 0)
		return;
	own_namespace.inode = file.st_ino;
	if (number_in("/proc/self/uid_map", 2, 0) != UINT32_MAX)
		own_namespace.unmapped = number_in("/proc/sys/kernel/overflowuid", 0, 65534);
}

void peer_init_self(struct peer *self)
{
	struct __user_cap_header_struct header = { .version = _LINUX_CAPABILITY_VERSION_3 };
	struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3];
	int count = getgroups(0, NULL);
	struct rlimit limit;

	*self = (struct peer){ .uid = geteuid(), .gid = getegid(), .nr_groups = count };
	self->groups = calloc(count + 1, sizeof(gid_t));
	if (!self->groups || getgroups(count, self->groups) != count || capget(&header, sets) < 0)
		log_fatal("cannot read the daemon's groups and capabilities: %m");
	groups_sort(self->groups, self->nr_groups);
	self->reach = REACH_DAEMON;
	self->caps = sets[0].permitted | (uint64_t)sets[1].permitted << 32;
	self->nice = getpriority(PRIO_PROCESS, 0);
	for (int resource = 0; resource < RLIM_NLIMITS; resource++)
		if (getrlimit(resource, &limit) == 0)
			self->hard_limits[resource] = limit.rlim_max;
	read_own_namespace();
}

int peer_init(struct peer *peer, int socket)
{
	socklen_t size = sizeof(struct ucred);
	struct ucred credentials;

	if (getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &credentials, &size) < 0)
		return -errno;
	*peer = (struct peer){ .pid = credentials.pid,
			       .uid = credentials.uid,
			       .gid = credentials.gid,
			       .nice = LOWEST_PRIORITY };

	size = 0;
	if (getsockopt(socket, SOL_SOCKET, SO_PEERGROUPS, NULL, &size) == 0)
		return 0;
	if (errno != ERANGE)
		return -errno;
	peer->groups = malloc(size);
	if (!peer->groups || getsockopt(socket, SOL_SOCKET, SO_PEERGROUPS, peer->groups, &size) < 0)
		return -errno;
	peer->nr_groups = size / sizeof(gid_t);
	groups_sort(peer->groups, peer->nr_groups);
	return 0;
}

int peer_copy(struct peer *copy, const struct peer *peer)
{
	gid_t *groups = calloc(peer->nr_groups + 1, sizeof(*groups));

	peer_clear(copy);
	*copy = groups ? *peer : (struct peer){ .uid = peer->uid, .gid = peer->gid };
	copy->groups = groups;
	for (size_t i = 0; groups && i < peer->nr_groups; i++)
		groups[i] = peer->groups[i];
	return groups ? 0 : -ENOMEM;
}

void peer_clear(struct peer *peer)
{
	free(peer->groups);
	peer->groups = NULL;
}

/* prlimit() would need CAP_SYS_RESOURCE to read another user's. */
static int read_limits(const struct process *process, uint64_t hard[RLIM_NLIMITS])
{
	CLEANUP(close_file) FILE *file = open_in(process->directory, "limits");
	char line[128], *column = line + HARD_LIMIT_COLUMN;

	if (!file)
		return -errno;
	for (int row = -1; row < RLIM_NLIMITS; row++) {
		if (!fgets(line, sizeof(line), file) || strlen(line) <= HARD_LIMIT_COLUMN)
			return -ESRCH;
		if (row >= 0)
			hard[row] = *column == 'u' ? UINT64_MAX : strtoull(column, NULL, 10);
	}
	return 0;
}

static int read_status(struct process *process)
{
	CLEANUP(close_file) FILE *file = open_in(process->directory, "status");
	CLEANUP(free_pointer) char *line = NULL;
	size_t size;

	if (!file)
		return -errno;
	while (getline(&line, &size, file) > 0) {
		char *value = line + strcspn(line, "\t");

		for (int i = 0; i < 3 && starts_with(line, "Uid:"); i++)
			process->uids[i] = strtoul(value, &value, 10);
		if (starts_with(line, "CapEff:"))
			process->effective = strtoull(value, NULL, 16);
		if (starts_with(line, "CapAmb:")) {
			process->ambient = strtoull(value, NULL, 16);
			return 0;
		}
	}
	return errno == ENOMEM ? -ENOMEM : -ESRCH;
}

/* Ask after reading the capabilities: no process comes back up from a namespace below ours. */
static bool shares_namespace(const struct process *process)
{
	struct stat file;

	return !own_namespace.inode || (fstatat(process->directory, "ns/user", &file, 0) == 0 &&
					file.st_ino == own_namespace.inode);
}

/* Whether the pid was still the peer's when @process was opened. */
static int confirm(const struct peer *peer, int socket, const struct process *process)
{
	CLEANUP(close_fd) int pidfd = -1;
	socklen_t size = sizeof(pidfd);

	if (getsockopt(socket, SOL_SOCKET, SO_PEERPIDFD, &pidfd, &size) == 0)
		return pidfd_send_signal(pidfd, 0, NULL, 0) == 0 || errno == EPERM ? 0 : -errno;
	if (errno != ENOPROTOOPT)
		return errno == EINVAL ? -ESRCH : -errno;
	/* Before Linux 6.5, all that can be told is whether it is the same user's. */
	for (size_t i = 0; i < ARRAY_SIZE(process->uids); i++)
		if (process->uids[i] == peer->uid)
			return 0;
	return -ESRCH;
}

/* An exec can add to a user's other sets, but never to the ambient one. */
static uint64_t capabilities_of(const struct peer *peer, const struct process *process)
{
	uint64_t caps = process->effective & (peer->uid ? process->ambient : UINT64_MAX);

	return caps && shares_namespace(process) ? caps : 0;
}

static int read_process(struct peer *peer, int socket, struct process *process)
{
	uint64_t limits[RLIM_NLIMITS] = { 0 };
	int nice, ret;

	errno = 0;
	nice = getpriority(PRIO_PROCESS, peer->pid);
	if (errno)
		return -errno;
	ret = read_limits(process, limits) ?: read_status(process);
	if (ret < 0 || (ret = confirm(peer, socket, process)) < 0)
		return ret;
	peer->reach = limits[RLIMIT_LOCKS] < REACH_DAEMON ? limits[RLIMIT_LOCKS] : REACH_DAEMON;
	/* What it has under another uid is not what it connected with. */
	if (process->uids[1] != peer->uid)
		return 0;
	peer->caps = capabilities_of(peer, process);
	peer->nice = nice;
	memcpy(peer->hard_limits, limits, sizeof(limits));
	return 0;
}

int peer_inspect(struct peer *peer, int socket, struct complaint *why)
{
	CLEANUP(close_fd) int directory = -1;
	struct process process = { .directory = -1 };
	char path[32];
	int ret = 0;

	if (peer->pid) {
		snprintf(path, sizeof(path), "/proc/%d", peer->pid);
		process.directory = directory = open(path, O_PATH | O_DIRECTORY | O_CLOEXEC);
		ret = directory < 0 ? -errno : read_process(peer, socket, &process);
	} else {
		/* No job can leave the daemon's pid namespace. */
		peer->reach = REACH_DAEMON;
	}
	if (ret == -ESRCH || ret == -ENOENT)
		return complain(why, -EPERM,
				"the process that connected is gone, and may have been in a "
				"sandbox; connect from one that stays");
	if (ret < 0)
		return complain(why, ret, "cannot look at the process that connected: %s",
				strerror_own(-ret));
	if (peer->uid == own_namespace.unmapped && !shares_namespace(&process))
		return complain(why, -EPERM,
				"the caller has no uid in the daemon's user namespace");
	return 0;
}
