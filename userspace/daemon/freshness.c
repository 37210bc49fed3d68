// SPDX-License-Identifier: MIT
#include "daemon/freshness.h"

#include <fcntl.h>
#include <limits.h>
#include <sys/inotify.h>
#include <sys/ioctl.h>

int freshness_adopt(struct freshness *freshness, int fds[2], bool dropped)
{
	char kind[PATH_MAX];

	if (path_of_fd(fds[0], kind) < 0 || !streq(kind, "anon_inode:inotify"))
		return -EPROTO;
	freshness->events = take_fd(&fds[0]);
	/* Without the names nothing is read, and a dropped template could make a read block. */
	if (!dropped)
		freshness->names = take_fd(&fds[1]);
	return 0;
}

bool freshness_is_lost(const struct freshness *freshness)
{
	int queued = 0;

	return freshness->events >= 0 && ioctl(freshness->events, FIONREAD, &queued) == 0 && queued;
}

void freshness_explain(struct freshness *freshness, struct complaint *why)
{
	CLEANUP(close_file) FILE *names = fdopen(freshness->names, "r");
	CLEANUP(free_pointer) char *entry = NULL;
	union {
		struct inotify_event event;
		char with_name[sizeof(struct inotify_event) + NAME_MAX + 1];
	} first;
	size_t capacity = 0;
	char *path;

	complain(why, 0, "a preloaded file has changed");
	if (!names)
		return;
	freshness->names = -1;
	if (read(freshness->events, &first, sizeof(first)) <= 0 || fseek(names, 0, SEEK_SET) < 0)
		return;
	while (getdelim(&entry, &capacity, '\0', names) > 0)
		if (strtol(entry, &path, 10) == first.event.wd && *path)
			return (void)complain(why, 0, "%s has changed", path + 1);
}
