// SPDX-License-Identifier: MIT
/* To move a process waits for an RCU grace period, so a child of the daemon prepares the base. */
#include "daemon/cgroup_tree.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <poll.h>
#include <sys/file.h>
#include <sys/vfs.h>

#include "daemon/cgroupfs.h"
#include "daemon/handover.h"
#include "daemon/helper.h"

#define MOUNT_POINT "/sys/fs/cgroup"

struct verdict {
	int error;
	struct complaint why;
};

static const char *configured;
static char base_path[PATH_MAX], tree_path[PATH_MAX + sizeof(CGROUP_TREE_PATTERN)];
static int base = -1, tree = -1;

static struct list waiting = LIST_INIT(waiting); /* tasks */
static struct loop_op preparation;
static struct verdict last; /* of the last one */
static int verdicts = -1;

void cgroup_tree_init(const char *path)
{
	configured = path;
}

/* A daemon that is in a leaf already, by its own doing or another's, takes the leaf's parent. */
static int find_own(char own[PATH_MAX], struct complaint *why)
{
	CLEANUP(close_file) FILE *file = fopen("/proc/self/cgroup", "re");
	char line[PATH_MAX - sizeof(MOUNT_POINT)], *last_slash;

	do {
		if (!file || !fgets(line, sizeof(line), file))
			return complain(why, -ENOENT,
					"the daemon is in no cgroup v2; " CGROUP_REMEDY);
	} while (!starts_with(line, "0::/"));
	snprintf(own, PATH_MAX, MOUNT_POINT "%.*s", (int)strcspn(line + 3, "\n"), line + 3);
	last_slash = strrchr(own, '/');
	if (streq(last_slash + 1, CGROUP_LEAF))
		*last_slash = '\0';
	return 0;
}

/* Anywhere but under the mount point, a sandbox would leave it writable. */
static int open_base(struct complaint *why)
{
	char own[PATH_MAX];
	const char *path = configured ?: own;
	struct statfs system;

	if (!configured && find_own(own, why) < 0)
		return -ENOENT;
	close_fd(&base);
	base = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (base < 0 || path_of_fd(base, base_path) < 0 || fstatfs(base, &system) < 0)
		return complain(why, -errno, "cannot open the cgroup %.200s: %m; " CGROUP_REMEDY,
				path);
	if (system.f_type != CGROUP2_SUPER_MAGIC || !starts_with(base_path, MOUNT_POINT))
		return complain(why, -ENOTSUP,
				"%.200s is no cgroup v2 under " MOUNT_POINT "; " CGROUP_REMEDY,
				base_path);
	if (faccessat(base, ".", W_OK, AT_EACCESS) < 0 ||
	    faccessat(base, "cgroup.subtree_control", W_OK, AT_EACCESS) < 0)
		return complain(why, -errno,
				"the cgroup %.200s is not delegated to uid %u: %m; " CGROUP_REMEDY,
				base_path, geteuid());
	return 0;
}

static int check_controllers(int cgroup, const struct limits *limits, struct complaint *why)
{
	for_each_cgroup_limit(limit)
		if (limits->of[limit] && !cgroupfs_can_limit(cgroup, ".", limit))
			return complain(
				why, -EOPNOTSUPP,
				"'%s' needs the %s controller, which the cgroup %.200s cannot "
				"give; add it to its parent's cgroup.subtree_control "
				"(systemd's Delegate=yes), and start zygoted again",
				limit_name(limit), cgroupfs_controller(limit), base_path);
	return 0;
}

static _Noreturn void prepare_base(pid_t daemon)
{
	struct verdict verdict = { 0 };

	verdict.error = cgroup_base_vacate(STDIN_FILENO, base_path, daemon, &verdict.why);
	if (!verdict.error) {
		cgroupfs_hand_down(STDIN_FILENO, ".");
		cgroup_base_clear_leftovers(STDIN_FILENO);
	}
	_exit(write(STDOUT_FILENO, &verdict, sizeof(verdict)) < 0);
}

static int plant(struct complaint *why)
{
	CLEANUP(close_fd) int fd = -1;

	snprintf(tree_path, sizeof(tree_path), "%s/" CGROUP_TREE_PATTERN, base_path);
	if (mkdtemp(tree_path))
		fd = open(tree_path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	/* Runtimes read their own limits, to size their heaps and pools. */
	if (fd < 0 || flock(fd, LOCK_EX | LOCK_NB) < 0 || fchmod(fd, 0755) < 0)
		complain(why, 0, "cannot make a cgroup in %.200s: %m", base_path);
	else if (!cgroupfs_has(fd, ".", "cgroup.kill"))
		complain(why, 0, "a cgroup for each job needs Linux 5.14, for cgroup.kill");
	else
		tree = take_fd(&fd);
	if (tree < 0) {
		rmdir(tree_path);
		return -EOPNOTSUPP;
	}
	cgroupfs_hand_down(tree, ".");
	log_line("jobs' cgroups are in %s", tree_path);
	return 0;
}

static void prepared(struct loop_op *op, int events)
{
	struct loop_task *task;

	if (recv(verdicts, &last, sizeof(last), MSG_DONTWAIT) != sizeof(last))
		last.error = complain(&last.why, -ESRCH,
				      "the process that prepares cgroups died, or took over %d s",
				      HELPER_PATIENCE_SECONDS);
	loop_close(&verdicts);
	if (!last.error)
		last.error = plant(&last.why);
	while ((task = list_pop(&waiting, struct loop_task, link)))
		task_queue(task);
}

static int begin_preparation(struct complaint *why)
{
	pid_t daemon = getpid(), pid = helper_fork(base, &verdicts);

	if (pid == 0)
		prepare_base(daemon);
	if (pid < 0)
		return complain(why, pid, "cannot start a process to prepare cgroups: %s",
				strerror_own(-pid));
	preparation.done = prepared;
	loop_poll(&preparation, verdicts, POLLIN);
	return 0;
}

int cgroup_tree_make(const struct limits *limits, struct loop_task *task, struct complaint *why)
{
	int ret = 0;

	if (tree >= 0)
		return 0;
	if (!preparation.busy)
		ret = open_base(why)				   ?:
			      check_controllers(base, limits, why) ?:
								     begin_preparation(why);
	if (ret < 0)
		return ret;
	list_append(&waiting, &task->link);
	return 1;
}

bool cgroup_tree_is_being_made(void)
{
	return preparation.busy;
}

int cgroup_tree_get(const struct limits *limits, const char **path, struct complaint *why)
{
	if (tree < 0) {
		*why = last.why;
		return last.error;
	}
	*path = tree_path;
	return check_controllers(tree, limits, why) ?: tree;
}

int cgroup_tree_probe(pid_t daemon, struct complaint *what)
{
	struct limits all = { 0 };
	int ret;

	for_each_cgroup_limit(limit)
		all.of[limit] = 1;
	/* The daemon's descriptor is closed in its copy, and the number may be another's. */
	base = -1;
	ret = open_base(what) ?: check_controllers(base, &all, what);
	ret = ret ?: cgroup_base_count(base, base_path, daemon, what);
	return ret < 0 ? ret : complain(what, 0, "jobs can have their own in %.200s", base_path);
}

void cgroup_tree_remove(void)
{
	if (tree >= 0)
		cgroup_base_clear(base, strrchr(tree_path, '/') + 1);
}

static const struct field tree_fields[] = {
	FIELD_VARIABLE(fd, base),
	FIELD_VARIABLE(fd, tree),
	FIELD_VARIABLE(chars, base_path),
	FIELD_VARIABLE(chars, tree_path),
	{ 0 },
};

void cgroup_tree_save(const char *name)
{
	if (tree >= 0)
		image_put_record(name, tree_fields, NULL);
}

void cgroup_tree_load(const struct item *record)
{
	image_get_fields(record, tree_fields, NULL);
}
