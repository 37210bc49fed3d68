// SPDX-License-Identifier: MIT
/*
 * Watching what a template loaded. The daemon gets an inotify descriptor on which any event at all
 * means that the template is stale.
 *
 * Watches are on inodes, so that none needs a filter by name: a file that is replaced or removed
 * loses a link, which is an event of its own. Each directory and symbolic link on the way to it is
 * watched too, for deployments that move or repoint those.
 */
#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <link.h>
#include <search.h>
#include <sys/auxv.h>
#include <sys/inotify.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "lib/template/embryo.h"
#include "lib/template/maps.h"
#include "lib/template/notebook.h"

#define GONE (IN_DELETE_SELF | IN_MOVE_SELF)
#define CHANGED (GONE | IN_MODIFY | IN_ATTRIB)
#define ENTRIES_CHANGED (GONE | IN_MODIFY | IN_CREATE | IN_DELETE | IN_MOVE)
#define MAX_LINKS 40

/* A path's first letter in the notebook. */
#define PLAIN "p"
#define WITH_ENTRIES "e"

struct walk {
	struct watch *watch;
	FILE *names;
	void *seen; /* a tree of noted paths */
	uint64_t since_ns;
};

static struct notebook notes;
/* What it held, for a child template. */
static struct iovec earlier;

static void note(const char *kind, const char *path)
{
	char head[PATH_MAX + 2] = { *kind };
	int saved = errno;

	if (notes.closed || !*path || starts_with(path, "/proc/") || starts_with(path, "/sys/") ||
	    (starts_with(path, "/dev/") && !starts_with(path, "/dev/shm/")))
		return;
	if (*path == '/' || getcwd(head + 1, PATH_MAX)) {
		if (*path != '/')
			head[strlen(head)] = '/';
		notebook_add(&notes, head, path);
	}
	errno = saved;
}

void template_track_file(const char *path)
{
	note(PLAIN, path);
}

void template_track_directory(const char *path)
{
	note(WITH_ENTRIES, path);
}

static int note_object(struct dl_phdr_info *object, size_t size, void *unused)
{
	if (strchr(object->dlpi_name, '/'))
		template_track_file(object->dlpi_name);
	return 0;
}

static void note_mapping(const struct mapping *mapping, void *unused)
{
	if (mapping->has_file && mapping->name[0] == '/' &&
	    !starts_with(mapping->name, "/memfd:") && !(mapping->shared && mapping->writable))
		template_track_file(mapping->name);
}

static void note_loaded_code(void)
{
	const char *program = (const char *)getauxval(AT_EXECFN);

	if (program && program[0] == '/')
		template_track_file(program);
	template_track_file("/etc/ld.so.cache");
	dl_iterate_phdr(note_object, NULL);
	maps_survey(note_mapping, NULL);
}

static bool first_visit(struct walk *walk, bool with_entries, const char *path)
{
	char *key, **found;

	if (asprintf(&key, "%s%s", with_entries ? WITH_ENTRIES : PLAIN, path) < 0)
		template_fail("out of memory");
	found = tsearch(key, &walk->seen, (__compar_fn_t)strcmp);
	if (!found)
		template_fail("out of memory");
	if (*found == key)
		return true;
	free(key);
	return false;
}

static _Noreturn void fail_to_watch(const char *what)
{
	template_fail("cannot watch %s for changes: %m; raise fs.inotify.max_user_watches and "
		      "max_user_instances, or set reload-on-change = no",
		      what);
}

static void add_watch(struct walk *walk, const char *path, uint32_t events)
{
	int id =
		inotify_add_watch(walk->watch->fds[0], path, events | IN_DONT_FOLLOW | IN_MASK_ADD);

	if (id >= 0)
		fprintf(walk->names, "%d %s%c", id, path, '\0');
	/* A directory that may be passed through but not read, or a file that is already gone. */
	else if (errno != EACCES && errno != ENOENT)
		fail_to_watch(path);
}

static uint64_t to_ns(struct timespec time)
{
	return (uint64_t)time.tv_sec * NSEC_PER_SEC + (uint64_t)time.tv_nsec;
}

/*
 * The watch is in place, so a change is either in the time or in an event. A directory's two times
 * move together with its entries, and come apart when it is renamed.
 */
static void check_age(struct walk *walk, const char *path)
{
	struct timespec now;
	struct stat status;

	if (walk->watch->changed_early || lstat(path, &status) < 0 ||
	    clock_gettime(CLOCK_REALTIME, &now) < 0 || to_ns(status.st_ctim) < walk->since_ns ||
	    to_ns(status.st_ctim) > to_ns(now))
		return;
	if (S_ISDIR(status.st_mode) && to_ns(status.st_ctim) == to_ns(status.st_mtim))
		return;
	walk->watch->changed_early = true;
	dprintf(STDERR_FILENO, "%s has just changed\n", path);
}

/* Something is missing from @directory. It may have been there when the preload looked. */
static void check_loss(struct walk *walk, const char *directory)
{
	struct stat status;

	if (stat(*directory ? directory : "/", &status) == 0 &&
	    to_ns(status.st_mtim) >= walk->since_ns)
		walk->watch->lost_file = true;
}

static void watch_path(struct walk *walk, const char *path, bool with_entries, int nr_links);

/* NOLINTNEXTLINE(misc-no-recursion): as deep as a path has parts, and MAX_LINKS */
static void watch_target(struct walk *walk, const char *link, const char *parent, bool with_entries,
			 int nr_links)
{
	CLEANUP(free_pointer) char *target = calloc(1, PATH_MAX);
	CLEANUP(free_pointer) char *path = NULL;

	if (!target || readlink(link, target, PATH_MAX - 1) < 0 || nr_links == MAX_LINKS)
		return;
	if (*target != '/' && asprintf(&path, "%s/%s", parent, target) < 0)
		template_fail("out of memory");
	watch_path(walk, path ? path : target, with_entries, nr_links + 1);
}

/* NOLINTNEXTLINE(misc-no-recursion): see watch_target() */
static void watch_path(struct walk *walk, const char *path, bool with_entries, int nr_links)
{
	CLEANUP(free_pointer) char *parent = NULL;
	struct stat status;

	if (!*path || !first_visit(walk, with_entries, path))
		return;
	parent = strndup(path, strrchr(path, '/') - path);
	if (!parent)
		template_fail("out of memory");
	watch_path(walk, parent, false, nr_links);

	if (lstat(path, &status) < 0)
		return check_loss(walk, parent);
	if (S_ISDIR(status.st_mode))
		add_watch(walk, path, with_entries ? ENTRIES_CHANGED : GONE);
	else if (S_ISREG(status.st_mode) || S_ISLNK(status.st_mode))
		add_watch(walk, path, CHANGED);
	else
		return;
	check_age(walk, path);
	if (faccessat(AT_FDCWD, path, F_OK, AT_SYMLINK_NOFOLLOW) < 0)
		check_loss(walk, parent);
	if (S_ISLNK(status.st_mode))
		watch_target(walk, path, parent, with_entries, nr_links);
}

static void watch_noted(struct watch *watch, const char *noted, size_t size, uint64_t since_ns)
{
	struct walk walk = { .watch = watch, .since_ns = since_ns };
	const char *entry;

	watch->fds[0] = inotify_init1(IN_CLOEXEC | IN_NONBLOCK);
	watch->fds[1] = memfd_create("zygote-watches", MFD_CLOEXEC);
	walk.names = watch->fds[1] < 0 ? NULL : fdopen(dup(watch->fds[1]), "w");
	if (watch->fds[0] < 0 || !walk.names)
		fail_to_watch("the preloaded files");
	watch->nr_fds = ARRAY_SIZE(watch->fds);

	for_each_string(entry, noted, size)
		watch_path(&walk, entry + 1, *entry == *WITH_ENTRIES, 0);
	fclose(walk.names);
	tdestroy(walk.seen, free);
}

/* The entries of a directory count one by one too, for a change that came during the preload. */
static void note_configured(const char *path)
{
	DIR *directory = opendir(path);
	const struct dirent *entry;
	char inside[PATH_MAX];

	if (access(path, F_OK) < 0)
		template_fail("cannot watch %s: %m", path);
	template_track_directory(path);
	if (!directory)
		return;
	while ((entry = readdir(directory)))
		if (entry->d_type != DT_DIR &&
		    snprintf(inside, sizeof(inside), "%s/%s", path, entry->d_name) < PATH_MAX)
			template_track_file(inside);
	closedir(directory);
}

void watch_prepare(const struct setup *setup, struct watch *watch)
{
	const char *path, *noted, *directory = getenv("PWD");
	size_t size;

	for_each_option(path, setup, TEMPLATE_OPTION_WATCH)
		note_configured(path);
	if (directory && (setup->head.flags & TEMPLATE_WATCH_PWD))
		template_track_file(directory);
	note_loaded_code();
	noted = notebook_close(&notes, &size);
	if (setup->head.flags & TEMPLATE_WATCH)
		watch_noted(watch, noted, size, setup->head.launch_time_ns);
	earlier = (struct iovec){ malloc(size), size };
	if (!earlier.iov_base)
		template_fail("out of memory");
	memcpy(earlier.iov_base, noted, size);
	notebook_discard(&notes);
}

void watch_resume(void)
{
	const char *entry, *noted = earlier.iov_base;

	notebook_reopen(&notes);
	for_each_string(entry, noted, earlier.iov_len)
		notebook_add(&notes, entry, "");
	free(earlier.iov_base);
	earlier = (struct iovec){ 0 };
}
