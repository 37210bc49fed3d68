// SPDX-License-Identifier: MIT
/*
 * Shared memory that has no name belongs to one cold run and its children. So each embryo gets a
 * copy: one memfd for each object, which keeps two mappings of the same page together.
 */
#include <dirent.h>
#include <sys/mman.h>
#include <sys/param.h>

#include "lib/template/embryo.h"
#include "lib/template/maps.h"

#define MAX_COPIED (256U << 20)
#define DELETED " (deleted)"

/* Sorted by object. Their names are not kept. */
static struct mapping *views;
static size_t nr_views;

/* sem_open() maps a file under one name, and links it to another. */
static bool has_other_name(const struct mapping *mapping)
{
	DIR *directory = starts_with(mapping->name, "/dev/shm/") ? opendir("/dev/shm") : NULL;
	const struct dirent *entry;
	bool found = false;

	if (!directory)
		return false;
	while (!found && (entry = readdir(directory)))
		found = entry->d_ino == mapping->inode;
	closedir(directory);
	return found;
}

static bool is_nameless(const struct mapping *mapping)
{
	const char *name = mapping->name;
	size_t length = strlen(name);

	if (starts_with(name, "[anon_shmem:"))
		return true;
	/* Others can find a System V segment by its key, and the kernel writes to an aio ring. */
	if (starts_with(name, "/SYSV") || starts_with(name, "/[aio]"))
		return starts_with(name, "/SYSV00000000");
	return length > strlen(DELETED) && streq(name + length - strlen(DELETED), DELETED) &&
	       !has_other_name(mapping);
}

static void add_view(const struct mapping *mapping, void *unused)
{
	if (!mapping->shared || !is_nameless(mapping) ||
	    descriptors_share_file(mapping->device, mapping->inode))
		return;
	views = reallocarray(views, nr_views + 1, sizeof(*views));
	if (!views)
		template_fail("out of memory");
	views[nr_views] = *mapping;
	views[nr_views++].name = NULL;
}

static int compare_objects(const void *first, const void *second)
{
	const struct mapping *a = first, *b = second;

	if (a->device != b->device)
		return a->device < b->device ? -1 : 1;
	return (a->inode > b->inode) - (a->inode < b->inode);
}

/* How many views, from @first on, are of one object; 0 in *@size if none can write to it. */
static size_t measure_object(size_t first, uint64_t *size)
{
	bool writable = false;
	size_t end = first;

	for (*size = 0; end < nr_views && !compare_objects(&views[first], &views[end]); end++) {
		*size = MAX(*size, views[end].offset + views[end].end - views[end].start);
		writable |= views[end].writable;
	}
	if (!writable)
		*size = 0;
	return end - first;
}

void memory_survey(void)
{
	uint64_t total = 0, size;

	nr_views = 0;
	maps_survey(add_view, NULL);
	if (nr_views)
		qsort(views, nr_views, sizeof(*views), compare_objects);
	for (size_t i = 0; i < nr_views; total += size)
		i += measure_object(i, &size);
	if (total <= MAX_COPIED)
		return;
	template_never_warm("the preload has more than %u MiB of writable shared memory",
			    MAX_COPIED >> 20);
	nr_views = 0;
}

static int move_view(const struct mapping *view, int copy)
{
	int protection = (view->readable ? PROT_READ : 0) | (view->writable ? PROT_WRITE : 0) |
			 (view->executable ? PROT_EXEC : 0);
	size_t size = view->end - view->start;
	void *start = (void *)view->start;
	off_t offset = (off_t)view->offset;

	/* It is gone: by a prepare handler, or MADV_DONTFORK. */
	if (mprotect(start, size, PROT_READ) < 0)
		return 0;
	/* This stops at the end of a short file, where reading it here would raise SIGBUS. */
	if (pwrite(copy, start, size, offset) < 0 && errno != EFAULT)
		return -errno;
	if (mmap(start, size, protection, MAP_SHARED | MAP_FIXED, copy, offset) == MAP_FAILED)
		return -errno;
	return 0;
}

static int copy_object(const struct mapping *first, size_t count, uint64_t size)
{
	CLEANUP(close_fd) int copy = memfd_create("shared", MFD_CLOEXEC);
	int ret = copy < 0 ? -errno : or_errno(ftruncate(copy, (off_t)size));

	for (size_t i = 0; ret == 0 && i < count; i++)
		ret = move_view(&first[i], copy);
	return ret;
}

void memory_unshare(void)
{
	for (size_t i = 0, count; i < nr_views; i += count) {
		uint64_t size;
		int ret;

		count = measure_object(i, &size);
		ret = size ? copy_object(&views[i], count, size) : 0;
		if (ret < 0)
			template_fail("cannot copy the preload's shared memory: %s",
				      strerrordesc_np(-ret));
	}
}
