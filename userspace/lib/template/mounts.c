// SPDX-License-Identifier: MIT
/* A job's view of the files: the machine's own, with some places covered. */
#include <fcntl.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include "lib/template/sandbox.h"

#define MAX_SCRATCHES 3
#define MAX_TREES (SANDBOX_MAX_BINDS + 1) /* with the daemon's socket */
#define PLAIN_FILES (MS_NOSUID | MS_NODEV)

/* The file systems that are this job's alone, in which a mount point may be made. */
static dev_t scratches[MAX_SCRATCHES];
static size_t nr_scratches;

const char *mounts_target(char target[PATH_MAX], const char *option)
{
	snprintf(target, PATH_MAX, "%.*s", (int)strcspn(option, ":"), option);
	return target;
}

static const char *source_of(const char *option)
{
	return strchr(option, ':') + 1;
}

/* A copy of what is mounted at and under @path, for attach(). */
static int detach(int directory, const char *path, uint64_t attributes)
{
	struct mount_attr change = { .attr_set = attributes };
	int tree = open_tree(directory, path,
			     OPEN_TREE_CLONE | OPEN_TREE_CLOEXEC | AT_RECURSIVE | AT_EMPTY_PATH);

	if (tree >= 0 && attributes &&
	    mount_setattr(tree, "", AT_EMPTY_PATH | AT_RECURSIVE, &change, sizeof(change)) < 0)
		close_fd(&tree);
	return tree;
}

static int attach(int tree, const char *target)
{
	return move_mount(tree, "", AT_FDCWD, target,
			  MOVE_MOUNT_F_EMPTY_PATH | MOVE_MOUNT_T_SYMLINKS);
}

/* What is not there needs no cover. */
static int cover(const char *target, const char *source, uint64_t attributes)
{
	CLEANUP(close_fd) int tree = -1;

	if (access(target, F_OK) < 0)
		return 0;
	tree = detach(AT_FDCWD, source, attributes);
	return tree < 0 || attach(tree, target) < 0 ? sandbox_fail("cannot cover %s", target) : 0;
}

static int add_scratch(const char *target)
{
	struct stat status;

	if (access(target, F_OK) < 0)
		return 0;
	if (mount("tmpfs", target, "tmpfs", PLAIN_FILES, "mode=1777") < 0 ||
	    stat(target, &status) < 0)
		return sandbox_fail("cannot mount a private %s", target);
	scratches[nr_scratches++] = status.st_dev;
	return 0;
}

static bool is_in_scratch(char *path, char *last_slash)
{
	struct stat status;
	bool found;

	*last_slash = '\0';
	found = stat(path, &status) == 0;
	*last_slash = '/';
	for (size_t i = 0; found && i < nr_scratches; i++)
		if (scratches[i] == status.st_dev)
			return true;
	return false;
}

/* Anywhere else it would be made for the whole machine. If it is missing, the mount says so. */
static void make_mount_point(char *path, int tree)
{
	struct stat source;

	for (char *slash = path, *next; *slash && fstat(tree, &source) == 0; slash = next) {
		bool ours = is_in_scratch(path, slash);
		char separator;

		next = strchrnul(slash + 1, '/');
		separator = *next;
		*next = '\0';
		if (ours && !separator && !S_ISDIR(source.st_mode))
			mknod(path, S_IFREG | 0644, 0);
		else if (ours && mkdir(path, 0755) == 0)
			chmod(path, 0755);
		*next = separator;
	}
}

static int bind_tree(int tree, const char *option)
{
	char target[PATH_MAX];

	mounts_target(target, option);
	make_mount_point(target, tree);
	if (attach(tree, target) < 0)
		return sandbox_fail("cannot bind %s to %s", source_of(option), target);
	return 0;
}

/* Before anything is covered, so that a source means what it does outside. */
static int open_sources(const struct setup *setup, int trees[MAX_TREES])
{
	const char *option, *storage = setup_next(setup, TEMPLATE_OPTION_STORAGE, NULL);
	CLEANUP(close_fd) int fd = -1;

	for_each_option(option, setup, TEMPLATE_OPTION_BIND) {
		*trees =
			detach(AT_FDCWD, source_of(option), *option == 'r' ? MOUNT_ATTR_RDONLY : 0);
		if (*trees++ < 0)
			return sandbox_fail("cannot bind %s", source_of(option));
	}
	if (!storage)
		return 0;
	fd = open(source_of(storage), O_PATH | O_DIRECTORY | O_CLOEXEC);
	if (fd < 0 || dup3(fd, STORAGE_FD, O_CLOEXEC) < 0)
		return sandbox_fail("cannot open the storage %s", source_of(storage));
	return 0;
}

static int add_private_places(uint32_t sandbox)
{
	int ret = sandbox & SANDBOX_TMP ? add_scratch("/tmp") ?: add_scratch("/var/tmp") : 0;

	if (ret == 0 && (sandbox & SANDBOX_IPC))
		ret = add_scratch("/dev/shm");
	if (ret == 0 && (sandbox & SANDBOX_IPC) && access("/dev/mqueue", F_OK) == 0 &&
	    mount("mqueue", "/dev/mqueue", "mqueue", PLAIN_FILES | MS_NOEXEC, NULL) < 0)
		ret = sandbox_fail("cannot mount a private /dev/mqueue");
	if (ret == 0 && (sandbox & SANDBOX_PIDS) &&
	    mount("proc", "/proc", "proc", PLAIN_FILES | MS_NOEXEC, NULL) < 0)
		ret = sandbox_fail("cannot mount a private /proc");
	return ret;
}

/* Their owner can write these with no capability: the kernel's settings, and its own cgroup's. */
static int protect_kernel(uint32_t sandbox)
{
	static const char *const places[] = { "/proc/sys", "/proc/sysrq-trigger", "/proc/irq",
					      "/proc/bus" };
	struct mount_attr read_only = { .attr_set = MOUNT_ATTR_RDONLY };
	int ret = 0;

	for (size_t i = 0; !ret && i < ARRAY_SIZE(places); i++)
		ret = cover(places[i], places[i], MOUNT_ATTR_RDONLY);
	/* EINVAL: nothing is mounted there. */
	if (!ret &&
	    mount_setattr(AT_FDCWD, "/sys", AT_RECURSIVE, &read_only, sizeof(read_only)) < 0 &&
	    errno != ENOENT && errno != EINVAL)
		ret = sandbox_fail("cannot make /sys read-only");
	if (!ret && (sandbox & SANDBOX_HIDE_DEVICE))
		ret = cover("/dev/zygote", "/dev/null", MOUNT_ATTR_NODEV);
	return ret;
}

/* After a failure the process ends, and so needs to close nothing. */
int mounts_apply(const struct setup *setup)
{
	const char *option = setup_next(setup, TEMPLATE_OPTION_STORAGE, NULL);
	int trees[MAX_TREES] = { 0 }, *tree = trees, ret;
	char target[PATH_MAX];

	if (mount(NULL, "/", NULL, MS_REC | MS_SLAVE, NULL) < 0)
		return sandbox_fail("cannot keep the job's mounts to itself");
	ret = open_sources(setup, trees) ?: add_private_places(setup->head.sandbox);
	if (ret == 0 && option) {
		mounts_target(target, option);
		make_mount_point(target, STORAGE_FD);
	}
	for_each_option(option, setup, TEMPLATE_OPTION_BIND) {
		if (ret)
			return ret;
		ret = bind_tree(*tree, option + 1);
		close(*tree++);
	}
	return ret ?: protect_kernel(setup->head.sandbox);
}

/* Its owner is checked, since others may be able to write the directory that it is in. */
static int open_users_directory(const char *parent)
{
	CLEANUP(close_fd) int fd = -1;
	struct stat status;
	char name[16];
	mode_t mask;
	int ret;

	snprintf(name, sizeof(name), "%u", geteuid());
	mask = umask(0077);
	ret = mkdirat(STORAGE_FD, name, 0700);
	umask(mask);
	if (ret < 0 && errno != EEXIST)
		return sandbox_fail("cannot make %s/%s", parent, name);
	fd = openat(STORAGE_FD, name, O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
	if (fd < 0 || fstat(fd, &status) < 0)
		return sandbox_fail("cannot open %s/%s", parent, name);
	if (status.st_uid == geteuid())
		return take_fd(&fd);
	errno = EACCES;
	return sandbox_fail("%s/%s belongs to uid %u", parent, name, status.st_uid);
}

int mounts_add_storage(const char *option)
{
	CLEANUP(close_fd) int directory = open_users_directory(source_of(option));
	CLEANUP(close_fd) int tree = -1;
	char target[PATH_MAX];

	close(STORAGE_FD);
	if (directory < 0)
		return directory;
	tree = detach(directory, "", MOUNT_ATTR_NOSUID | MOUNT_ATTR_NODEV);
	if (tree < 0 || attach(tree, mounts_target(target, option)) < 0)
		return sandbox_fail("cannot bind the storage to %s", mounts_target(target, option));
	return 0;
}
