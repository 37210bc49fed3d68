// SPDX-License-Identifier: MIT
/* Making room in the base cgroup. All of this waits, so none of it runs in the daemon's loop. */
#include <fcntl.h>
#include <sys/file.h>

#include "daemon/cgroup_tree.h"
#include "daemon/cgroupfs.h"
#include "daemon/procfs.h"

#define PAUSE_US 5000
#define PATIENCE_NS (2 * NSEC_PER_SEC)

struct move {
	int base;
	const char *path;
	pid_t daemon;
	struct complaint *why;
};

static uint64_t deadline_ns;

static bool wait_a_little(void)
{
	if (now_ns() >= deadline_ns)
		return false;
	usleep(PAUSE_US);
	return true;
}

/*
 * The daemon is a subreaper, so even orphans descend from it. A @pid of 0 is in another namespace.
 * Returns 1 if a death has kept it from telling.
 */
static int refuse_stranger(const struct move *move, pid_t pid)
{
	struct kinship kinship = { .parent = pid };

	while (kinship.parent != move->daemon) {
		if (!kinship.parent)
			return complain(move->why, -EBUSY,
					"the cgroup %s has other processes than the daemon's, such "
					"as pid %d; " CGROUP_REMEDY,
					move->path, pid);
		if (!procfs_kinship(kinship.parent, &kinship))
			return 1;
	}
	return 0;
}

static int move_to_leaf(const struct move *move, pid_t pid)
{
	int ret = refuse_stranger(move, pid);
	char number[16];

	if (ret)
		return ret;
	snprintf(number, sizeof(number), "%d", pid);
	ret = cgroupfs_write(move->base, CGROUP_LEAF, "cgroup.procs", number);
	if (ret == 0 || ret == -ESRCH)
		return 0;
	return complain(move->why, ret,
			"cannot move pid %d to %s/" CGROUP_LEAF ": %s; " CGROUP_REMEDY, pid,
			move->path, strerror(-ret));
}

/* How many processes the base had, or the first error. */
static int for_each_member(const struct move *move, int (*act)(const struct move *, pid_t))
{
	int fd = cgroupfs_open(move->base, ".", "cgroup.procs", O_RDONLY);
	CLEANUP(close_file) FILE *file = fd < 0 ? NULL : fdopen(fd, "r");
	int count = 0, ret = 0;
	char line[32];

	if (!file)
		return complain(move->why, -errno, "cannot read %s/cgroup.procs: %m", move->path);
	for (; ret >= 0 && fgets(line, sizeof(line), file); count++)
		ret = act(move, (pid_t)strtol(line, NULL, 10));
	return ret < 0 ? ret : count;
}

int cgroup_base_count(int base, const char *path, pid_t daemon, struct complaint *why)
{
	const struct move move = { base, path, daemon, why };

	/* The machine's root, which alone has no type, is exempt from the rule. */
	return cgroupfs_has(base, ".", "cgroup.type") ? for_each_member(&move, refuse_stranger) : 0;
}

int cgroup_base_vacate(int base, const char *path, pid_t daemon, struct complaint *why)
{
	const struct move move = { base, path, daemon, why };
	int ret = cgroup_base_count(base, path, daemon, why);

	if (ret <= 0)
		return ret;
	if (mkdirat(base, CGROUP_LEAF, 0755) < 0 && errno != EEXIST)
		return complain(why, -errno, "cannot make %s/" CGROUP_LEAF ": %m; " CGROUP_REMEDY,
				path);
	ret = for_each_member(&move, move_to_leaf);
	/* Some may have forked meanwhile. */
	deadline_ns = now_ns() + PATIENCE_NS;
	while (ret > 0 && (ret = for_each_member(&move, move_to_leaf)) > 0)
		if (!wait_a_little())
			return complain(why, -EBUSY, "cannot move all processes out of %s", path);
	return ret;
}

static bool is_detached(int at, const char *name)
{
	struct stat status;

	return fstatat(at, name, &status, 0) == 0 && (status.st_mode & CGROUP_DETACHED);
}

static void kill_job(int at, const char *name)
{
	if (is_detached(at, name) || cgroupfs_write(at, name, "cgroup.kill", "1") < 0)
		return;
	while (cgroupfs_is_populated(at, name) && wait_a_little())
		continue;
}

static void kill_jobs(int at, const char *nursery)
{
	cgroupfs_visit(at, nursery, kill_job);
}

void cgroup_base_clear(int base, const char *name)
{
	deadline_ns = now_ns() + PATIENCE_NS;
	cgroupfs_visit(base, name, kill_jobs);
	cgroupfs_remove(base, name);
}

static void clear_if_abandoned(int base, const char *name)
{
	CLEANUP(close_fd) int fd = -1;

	if (!starts_with(name, CGROUP_TREE_PREFIX) || strlen(name) != strlen(CGROUP_TREE_PATTERN))
		return;
	fd = cgroupfs_open(base, name, ".", O_RDONLY | O_DIRECTORY);
	if (fd >= 0 && flock(fd, LOCK_EX | LOCK_NB) == 0)
		cgroup_base_clear(base, name);
}

void cgroup_base_clear_leftovers(int base)
{
	cgroupfs_visit(base, ".", clear_if_abandoned);
}
