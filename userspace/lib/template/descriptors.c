// SPDX-License-Identifier: MIT
/* Descriptors that the preload left open stay open in every job, as they would in a cold run. */
#include <dirent.h>
#include <fcntl.h>
#include <sys/stat.h>

#include "lib/template/embryo.h"

static int kept[ZYGOTE_MAX_FDS];
static bool has_offset[ZYGOTE_MAX_FDS];
static size_t nr_kept;

static void keep(int fd)
{
	struct stat status;

	if (nr_kept == ARRAY_SIZE(kept))
		template_fail("the preload left more than %zu descriptors open", ARRAY_SIZE(kept));
	if (fstat(fd, &status) < 0)
		template_fail("cannot examine descriptor %d: %m", fd);
	has_offset[nr_kept] = (S_ISREG(status.st_mode) || S_ISDIR(status.st_mode)) &&
			      !(fcntl(fd, F_GETFL) & O_PATH);
	kept[nr_kept++] = fd;
}

void descriptors_survey(const struct setup *setup, struct zygote_await *await)
{
	DIR *directory = opendir("/proc/self/fd");
	const struct dirent *entry;

	if (!directory)
		template_fail("cannot read /proc/self/fd: %m");
	/* The kernel lists them in rising order, as the await wants them. */
	while ((entry = readdir(directory))) {
		int fd = (int)strtol(entry->d_name, NULL, 10);

		if (fd > STDERR_FILENO && fd != TEMPLATE_CONTROL_FD && fd != setup->engine_fd &&
		    fd != dirfd(directory))
			keep(fd);
	}
	closedir(directory);
	await->keep_fds = (uintptr_t)kept;
	await->nr_keep_fds = nr_kept;
}

static int reopen(int fd)
{
	int flags = fcntl(fd, F_GETFL), fd_flags = fcntl(fd, F_GETFD);
	off_t offset = lseek(fd, 0, SEEK_CUR);
	CLEANUP(close_fd) int fresh = -1;
	char path[32];

	/* A prepare handler has closed it, or it has no offset after all. */
	if (flags < 0 || offset < 0)
		return 0;
	if ((flags & O_TMPFILE) == O_TMPFILE)
		flags &= ~O_TMPFILE;
	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	fresh = open(path, (flags & ~O_NOFOLLOW) | O_CLOEXEC);
	if (fresh < 0 || lseek(fresh, offset, SEEK_SET) < 0)
		return -errno;
	return or_errno(dup3(fresh, fd, fd_flags & FD_CLOEXEC ? O_CLOEXEC : 0));
}

void descriptors_unshare(void)
{
	for (size_t i = 0; i < nr_kept; i++) {
		int ret = has_offset[i] ? reopen(kept[i]) : 0;

		if (ret < 0)
			template_fail(
				"cannot reopen descriptor %d, which the preload left open: %s",
				kept[i], strerrordesc_np(-ret));
	}
}

void descriptors_close(void)
{
	for (size_t i = 0; i < nr_kept; i++)
		close(kept[i]);
}
