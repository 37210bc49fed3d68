// SPDX-License-Identifier: MIT
/*
 * Descriptors that the preload left open stay open in every job, as they would in a cold run. A
 * file is opened again for each. What cannot be is refused, unless a fork handler sees to it.
 */
#include <dirent.h>
#include <fcntl.h>
#include <sys/stat.h>

#include "lib/template/sandbox.h"

struct descriptor {
	dev_t device;
	ino_t inode;
	bool has_offset;
	int twin;     /* a lower one that it is a dup() of, or -1 */
	char *shared; /* what it is, if jobs would share its state */
};

static int kept[ZYGOTE_MAX_FDS];
static struct descriptor details[ZYGOTE_MAX_FDS];
static size_t nr_kept;
static bool may_share;

/* In rising order. It needs no allocator. */
static void visit_open(void (*visit)(int fd, void *data), void *data)
{
	CLEANUP(close_fd) int list = open("/proc/self/fd", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	const struct dirent64 *entry;
	struct dirent64 entries[4];
	ssize_t size;

	while ((size = getdents64(list, entries, sizeof(entries))) > 0) {
		for (ssize_t at = 0; at < size; at += entry->d_reclen) {
			int fd;

			entry = (const void *)((const char *)entries + at);
			fd = (int)strtol(entry->d_name, NULL, 10);
			if (fd > STDERR_FILENO && fd != list)
				visit(fd, data);
		}
	}
	if (size < 0)
		template_fail("cannot read /proc/self/fd: %s", strerrordesc_np(errno));
}

static bool is_open_on(int fd, const struct descriptor *file)
{
	struct stat status;

	return fstat(fd, &status) == 0 && status.st_dev == file->device &&
	       status.st_ino == file->inode;
}

/* Twins have their flags in common. kcmp() would tell too, but containers forbid it. */
static bool are_twins(int fd, const struct descriptor *file, int other)
{
	int flags = fcntl(fd, F_GETFL);
	bool follows;

	if (!is_open_on(other, file) || fcntl(other, F_GETFL) != flags ||
	    fcntl(fd, F_SETFL, flags ^ O_NONBLOCK) < 0)
		return false;
	follows = fcntl(other, F_GETFL) != flags;
	fcntl(fd, F_SETFL, flags);
	return follows;
}

static void examine(int fd, struct descriptor *file)
{
	struct stat status;

	if (fstat(fd, &status) < 0)
		template_fail("cannot examine descriptor %d: %m", fd);
	*file = (struct descriptor){ .device = status.st_dev, .inode = status.st_ino, .twin = -1 };
	if (are_twins(fd, file, STDIN_FILENO) ||
	    (S_ISFIFO(status.st_mode) && is_open_on(STDERR_FILENO, file)))
		return template_never_warm("the preload keeps a copy of a standard stream");

	file->shared = sharing_describe(fd, &status);
	file->has_offset = !file->shared && (S_ISREG(status.st_mode) || S_ISDIR(status.st_mode)) &&
			   !(fcntl(fd, F_GETFL) & O_PATH);
	for (size_t i = 0; file->has_offset && file->twin < 0 && i < nr_kept; i++)
		if (are_twins(fd, file, kept[i]))
			file->twin = kept[i];
}

static void keep(int fd, void *data)
{
	const struct setup *setup = data;
	bool is_storage = fd == STORAGE_FD && setup_next(setup, TEMPLATE_OPTION_STORAGE, NULL);

	if ((fd == TEMPLATE_CONTROL_FD && !is_storage) || fd == setup->engine_fd)
		return;
	if (nr_kept == ARRAY_SIZE(kept))
		template_fail("the preload left more than %zu descriptors open", ARRAY_SIZE(kept));
	if (fd != setup->report_fd && !is_storage)
		examine(fd, &details[nr_kept]);
	kept[nr_kept++] = fd;
}

void descriptors_survey(struct setup *setup, struct zygote_await *await)
{
	may_share = setup->head.flags & TEMPLATE_SHARE_DESCRIPTORS;
	while (nr_kept)
		free(details[--nr_kept].shared);
	memset(details, 0, await->nr_keep_fds * sizeof(details[0]));
	visit_open(keep, setup);
	await->keep_fds = (uintptr_t)kept;
	await->nr_keep_fds = nr_kept;
}

bool descriptors_share_file(dev_t device, ino_t inode)
{
	for (size_t i = 0; may_share && i < nr_kept; i++)
		if (details[i].shared && details[i].device == device && details[i].inode == inode)
			return true;
	return false;
}

bool descriptors_refuse_shared(void)
{
	bool refused = false;

	for (size_t i = 0; !may_share && i < nr_kept; i++) {
		if (!details[i].shared || !is_open_on(kept[i], &details[i]))
			continue;
		dprintf(STDERR_FILENO, "the preload left descriptor %d open: %s\n", kept[i],
			details[i].shared);
		refused = true;
	}
	if (refused)
		dprintf(STDERR_FILENO, "all jobs would share that; open it in the job, or set "
				       "share-descriptors = yes\n");
	return refused;
}

static void mix_in(int fd, void *data)
{
	uint64_t *digest = data;

	*digest = (*digest ^ (uint64_t)fd) * 0x100000001b3ULL;
}

uint64_t descriptors_digest(void)
{
	uint64_t digest = 0;

	visit_open(mix_in, &digest);
	return digest;
}

static int reopen(int fd, int twin)
{
	int flags = fcntl(fd, F_GETFL), dup_flags = fcntl(fd, F_GETFD) & FD_CLOEXEC ? O_CLOEXEC : 0;
	off_t offset = lseek(fd, 0, SEEK_CUR);
	CLEANUP(close_fd) int fresh = -1;
	char path[32];

	/* A prepare handler has closed it, or it has no offset after all. */
	if (flags < 0 || offset < 0)
		return 0;
	if (twin >= 0 && dup3(twin, fd, dup_flags) >= 0)
		return 0;
	if ((flags & O_TMPFILE) == O_TMPFILE)
		flags &= ~O_TMPFILE;
	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	fresh = open(path, (flags & ~O_NOFOLLOW) | O_CLOEXEC);
	if (fresh < 0 || lseek(fresh, offset, SEEK_SET) < 0)
		return -errno;
	return or_errno(dup3(fresh, fd, dup_flags));
}

void descriptors_unshare(void)
{
	if (fallback_is_certain())
		return;
	for (size_t i = 0; i < nr_kept; i++) {
		int ret = details[i].has_offset ? reopen(kept[i], details[i].twin) : 0;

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
