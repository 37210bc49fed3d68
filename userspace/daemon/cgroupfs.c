// SPDX-License-Identifier: MIT
#include "daemon/cgroupfs.h"

#include <dirent.h>
#include <fcntl.h>

#include "daemon/limits.h"

#define MAX_DEPTH 32

int cgroupfs_open(int at, const char *name, const char *file, int flags)
{
	char path[NAME_MAX + 64];

	snprintf(path, sizeof(path), "%s/%s", name, file);
	return or_errno(openat(at, path, flags | O_CLOEXEC));
}

int cgroupfs_write(int at, const char *name, const char *file, const char *value)
{
	CLEANUP(close_fd) int fd = cgroupfs_open(at, name, file, O_WRONLY);

	if (fd < 0)
		return fd;
	return write(fd, value, strlen(value)) < 0 ? -errno : 0;
}

/* What follows @word in the file, which is read into @text. NULL if it has no such word. */
static const char *find_word(int fd, const char *word, char *text, size_t room)
{
	ssize_t size = pread(fd, text, room - 1, 0);
	const char *found;

	if (size <= 0)
		return NULL;
	text[size] = '\0';
	if (!*word)
		return text;
	while ((found = strsep(&text, " \n")))
		if (streq(found, word))
			return text;
	return NULL;
}

bool cgroupfs_number_in(int fd, const char *key, uint64_t *value)
{
	char text[1024];
	const char *number = find_word(fd, key, text, sizeof(text));

	if (number)
		*value = strtoull(number, NULL, 10);
	return number;
}

bool cgroupfs_number(int at, const char *name, const char *file, const char *key, uint64_t *value)
{
	CLEANUP(close_fd) int fd = cgroupfs_open(at, name, file, O_RDONLY);

	return cgroupfs_number_in(fd, key, value);
}

bool cgroupfs_has(int at, const char *name, const char *file)
{
	char path[NAME_MAX + 64];

	snprintf(path, sizeof(path), "%s/%s", name, file);
	return faccessat(at, path, F_OK, 0) == 0;
}

bool cgroupfs_is_populated(int at, const char *name)
{
	uint64_t populated;

	if (cgroupfs_number(at, name, "cgroup.events", "populated", &populated))
		return populated;
	return cgroupfs_has(at, name, ".");
}

void cgroupfs_visit(int at, const char *name, void (*visit)(int at, const char *name))
{
	int fd = cgroupfs_open(at, name, ".", O_RDONLY | O_DIRECTORY);
	DIR *directory = fd < 0 ? NULL : fdopendir(fd);
	const struct dirent *entry;

	if (!directory)
		return close_fd(&fd);
	while ((entry = readdir(directory)))
		if (entry->d_type == DT_DIR && !streq(entry->d_name, ".") &&
		    !streq(entry->d_name, ".."))
			visit(fd, entry->d_name);
	closedir(directory);
}

static void remove_inner(int at, const char *name)
{
	static unsigned int depth;

	if (++depth <= MAX_DEPTH)
		cgroupfs_remove(at, name);
	depth--;
}

int cgroupfs_remove(int at, const char *name)
{
	if (unlinkat(at, name, AT_REMOVEDIR) == 0 || errno == ENOENT)
		return 0;
	if (errno != EBUSY)
		return -errno;
	cgroupfs_visit(at, name, remove_inner);
	return or_errno(unlinkat(at, name, AT_REMOVEDIR));
}

const char *cgroupfs_controller(enum limit limit)
{
	static const char *const controllers[NR_LIMITS] = {
		[LIMIT_MEMORY] = "memory",
		[LIMIT_PIDS] = "pids",
		[LIMIT_CPU] = "cpu",
	};

	return controllers[limit];
}

bool cgroupfs_can_limit(int at, const char *name, enum limit limit)
{
	CLEANUP(close_fd) int fd = cgroupfs_open(at, name, "cgroup.controllers", O_RDONLY);
	char text[256];

	return find_word(fd, cgroupfs_controller(limit), text, sizeof(text));
}

/* One at a time: whoever needs one that has failed finds it missing below. */
void cgroupfs_hand_down(int at, const char *name)
{
	char change[16];

	for_each_cgroup_limit(limit) {
		snprintf(change, sizeof(change), "+%s", cgroupfs_controller(limit));
		cgroupfs_write(at, name, "cgroup.subtree_control", change);
	}
}
