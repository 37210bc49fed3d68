// SPDX-License-Identifier: MIT
/*
 * libc's functions, with a note of what the preload asked of them. Afterwards they only pass on.
 *
 * An allocator may call them while it starts, and before any constructor has run. So nothing here
 * allocates or takes a lock. dlsym() does not allocate when it succeeds.
 */
#undef _FORTIFY_SOURCE
#undef _FILE_OFFSET_BITS
#undef _TIME_BITS
#include "runtime/observe.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <limits.h>
#include <link.h>
#include <locale.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <sys/resource.h>
#include <sys/stat.h>

/* What _FORTIFY_SOURCE turns open() into. */
int __open_2(const char *path, int flags);
int __open64_2(const char *path, int flags);
int __openat_2(int at, const char *path, int flags);
int __openat64_2(int at, const char *path, int flags);

/* clang-format off */
#define FUNCTIONS(X)									\
	X(getenv) X(secure_getenv) X(setenv) X(unsetenv) X(putenv) X(clearenv)		\
	X(setlocale) X(newlocale)							\
	X(open) X(open64) X(openat) X(openat64) X(fopen) X(fopen64)			\
	X(__open_2) X(__open64_2) X(__openat_2) X(__openat64_2)				\
	X(mkdir) X(mkdtemp) X(mkstemp) X(mkstemp64) X(mkostemp) X(mkostemp64)		\
	X(mkstemps) X(mkstemps64) X(mkostemps) X(mkostemps64)				\
	X(umask) X(chdir) X(nice) X(setpriority) X(setrlimit) X(setrlimit64) X(isatty)
/* clang-format on */

#define DECLARE(name) void *next_##name;
#define NEXT(name) ((typeof(name) *)find_next(&self.next_##name, #name))
#define RESOLVE(name) (void)NEXT(name);

static struct {
	bool stopped;
	bool cold_in_job_directory;
	_Atomic bool used_relative_path;
	_Atomic unsigned int asked_if_terminal; /* a bit for each standard stream */
	FUNCTIONS(DECLARE)
} self;

static void *find_next(void **function, const char *name)
{
	if (!*function)
		*function = dlsym(RTLD_NEXT, name);
	return *function;
}

void observe_init(bool cold_in_job_directory)
{
	self.cold_in_job_directory = cold_in_job_directory;
	FUNCTIONS(RESOLVE)
}

static int note_object(struct dl_phdr_info *object, size_t size, void *unused)
{
	if (object->dlpi_name[0] != '/' && strchr(object->dlpi_name, '/'))
		self.used_relative_path = true;
	return 0;
}

void observe_stop(void)
{
	self.stopped = true;
	dl_iterate_phdr(note_object, NULL);
	if (self.used_relative_path && self.cold_in_job_directory)
		template_track_trait(TEMPLATE_TRAIT_DIRECTORY);
}

void observe_resume(void)
{
	made_resume();
	self.stopped = false;
}

bool observe_differs(struct template_reason *reason)
{
	for (int fd = 0; self.asked_if_terminal >> fd; fd++)
		if ((self.asked_if_terminal & 1U << fd) && isatty(fd))
			return template_because(
				reason, "the preload asks whether descriptor %d is a terminal", fd);
	return false;
}

/* A loop that asks for the same thing must not fill the notebook. */
static bool is_repeat(const char *text)
{
	static _Atomic uint64_t recent[256];
	uint64_t hash = 0xcbf29ce484222325ULL;

	while (*text)
		hash = (hash ^ (unsigned char)*text++) * 0x100000001b3ULL;
	return atomic_exchange(&recent[hash % ARRAY_SIZE(recent)], hash) == hash;
}

static void note_variable(const char *name)
{
	int saved = errno;

	if (name && !is_repeat(name))
		template_track_variable(name);
	errno = saved;
}

static void note_locale(const char *locale)
{
	if (!locale || *locale)
		return;
	note_variable("LANG");
	note_variable("LC_*");
	note_variable("LOCPATH");
}

static bool make_absolute(char full[PATH_MAX], int at, const char *path)
{
	ssize_t length = 0;

	if (*path != '/' && at == AT_FDCWD) {
		self.used_relative_path = true;
		length = getcwd(full, PATH_MAX) ? (ssize_t)strlen(full) : -1;
	} else if (*path != '/') {
		length = path_of_fd(at, full) < 0 ? -1 : (ssize_t)strlen(full);
	}
	if (length < 0 || length + strlen(path) + 2 > PATH_MAX)
		return false;
	stpcpy(stpcpy(full + length, length ? "/" : ""), path);
	return true;
}

static bool is_in_temporary_place(const char *path)
{
	const char *own = NEXT(getenv)("TMPDIR");

	return starts_with(path, "/tmp/") || starts_with(path, "/var/tmp/") ||
	       starts_with(path, "/dev/shm/") || (own && *own && starts_with(path, own));
}

enum use {
	FAILED,
	READ,
	WRITTEN,
	CREATED, /* it was not there before */
	TEMPORARY
};

static void note_full_path(const char *path, enum use use)
{
	if (use > READ)
		made_note(path,
			  use == TEMPORARY || (use == CREATED && is_in_temporary_place(path)));
	else if (streq(path, "/proc/self/cmdline"))
		template_never_warm("the preload reads its command line from /proc");
	else if (streq(path, "/proc/self/environ"))
		note_variable("*");
	else if (!is_repeat(path) && !made_by_preload(path))
		template_track_file(path);
}

/* Not inlined, so that a job's calls need no room for a path on their stack. */
__attribute__((noinline)) static void note_path(int at, const char *path, enum use use)
{
	char full[PATH_MAX];
	int saved = errno;

	if (!(use == FAILED && saved == EFAULT) && make_absolute(full, at, path) && use != FAILED)
		note_full_path(full, use);
	errno = saved;
}

static enum use use_of_flags(int flags)
{
	if ((flags & O_TMPFILE) == O_TMPFILE)
		return FAILED;
	if ((flags & O_CREAT) && (flags & O_EXCL))
		return CREATED;
	return (flags & O_ACCMODE) == O_WRONLY || (flags & (O_TRUNC | O_APPEND)) ? WRITTEN : READ;
}

static enum use use_of_mode(const char *mode)
{
	return *mode == 'r' ? READ : strchr(mode, 'x') ? CREATED : WRITTEN;
}

/* Define @name: call the next one with @arguments, and do @note while the preload runs. */
#define OBSERVE(type, name, parameters, arguments, note) \
	PUBLIC type name parameters                      \
	{                                                \
		type result;                             \
                                                         \
		if (self.stopped)                        \
			return NEXT(name) arguments;     \
		result = NEXT(name) arguments;           \
		note;                                    \
		return result;                           \
	}

/* What the preload sets counts too: it may be the value that the template had, but not a job. */
OBSERVE(char *, getenv, (const char *name), (name), note_variable(name))
OBSERVE(char *, secure_getenv, (const char *name), (name), note_variable(name))
OBSERVE(int, setenv, (const char *name, const char *value, int replace), (name, value, replace),
	note_variable(name))
OBSERVE(int, unsetenv, (const char *name), (name), note_variable(name))
OBSERVE(int, putenv, (char *string), (string), note_variable(string))
OBSERVE(int, clearenv, (void), (), note_variable("*"))
OBSERVE(char *, setlocale, (int category, const char *locale), (category, locale),
	note_locale(locale))
OBSERVE(locale_t, newlocale, (int mask, const char *locale, locale_t base), (mask, locale, base),
	note_locale(locale))

#define NOTE_OPEN(at) note_path(at, path, result < 0 ? FAILED : use_of_flags(flags))
#define NOTE_FOPEN note_path(AT_FDCWD, path, result ? use_of_mode(mode) : FAILED)

#define OBSERVE_OPEN(name, at, parameters, arguments)                      \
	PUBLIC int name parameters                                         \
	{                                                                  \
		mode_t mode = 0;                                           \
		va_list args;                                              \
		int result;                                                \
                                                                           \
		va_start(args, flags);                                     \
		if ((flags & O_CREAT) || (flags & O_TMPFILE) == O_TMPFILE) \
			mode = va_arg(args, mode_t);                       \
		va_end(args);                                              \
		result = NEXT(name) arguments;                             \
		if (!self.stopped)                                         \
			NOTE_OPEN(at);                                     \
		return result;                                             \
	}

OBSERVE_OPEN(open, AT_FDCWD, (const char *path, int flags, ...), (path, flags, mode))
OBSERVE_OPEN(open64, AT_FDCWD, (const char *path, int flags, ...), (path, flags, mode))
OBSERVE_OPEN(openat, at, (int at, const char *path, int flags, ...), (at, path, flags, mode))
OBSERVE_OPEN(openat64, at, (int at, const char *path, int flags, ...), (at, path, flags, mode))
OBSERVE(int, __open_2, (const char *path, int flags), (path, flags), NOTE_OPEN(AT_FDCWD))
OBSERVE(int, __open64_2, (const char *path, int flags), (path, flags), NOTE_OPEN(AT_FDCWD))
OBSERVE(int, __openat_2, (int at, const char *path, int flags), (at, path, flags), NOTE_OPEN(at))
OBSERVE(int, __openat64_2, (int at, const char *path, int flags), (at, path, flags), NOTE_OPEN(at))
OBSERVE(FILE *, fopen, (const char *path, const char *mode), (path, mode), NOTE_FOPEN)
OBSERVE(FILE *, fopen64, (const char *path, const char *mode), (path, mode), NOTE_FOPEN)

#define NOTE_MKSTEMP note_path(AT_FDCWD, path, result < 0 ? FAILED : TEMPORARY)

OBSERVE(int, mkdir, (const char *path, mode_t mode), (path, mode),
	note_path(AT_FDCWD, path, result < 0 ? FAILED : CREATED))
OBSERVE(char *, mkdtemp, (char *path), (path),
	note_path(AT_FDCWD, path, result ? TEMPORARY : FAILED))
OBSERVE(int, mkstemp, (char *path), (path), NOTE_MKSTEMP)
OBSERVE(int, mkstemp64, (char *path), (path), NOTE_MKSTEMP)
OBSERVE(int, mkostemp, (char *path, int flags), (path, flags), NOTE_MKSTEMP)
OBSERVE(int, mkostemp64, (char *path, int flags), (path, flags), NOTE_MKSTEMP)
OBSERVE(int, mkstemps, (char *path, int suffix), (path, suffix), NOTE_MKSTEMP)
OBSERVE(int, mkstemps64, (char *path, int suffix), (path, suffix), NOTE_MKSTEMP)
OBSERVE(int, mkostemps, (char *path, int suffix, int flags), (path, suffix, flags), NOTE_MKSTEMP)
OBSERVE(int, mkostemps64, (char *path, int suffix, int flags), (path, suffix, flags), NOTE_MKSTEMP)

OBSERVE(mode_t, umask, (mode_t mask), (mask), template_track_trait(TEMPLATE_TRAIT_UMASK))
OBSERVE(int, chdir, (const char *path), (path), template_track_trait(TEMPLATE_TRAIT_DIRECTORY))
OBSERVE(int, nice, (int increment), (increment), template_track_trait(TEMPLATE_TRAIT_NICE))
OBSERVE(int, setpriority, (__priority_which_t which, id_t who, int value), (which, who, value),
	template_track_trait(TEMPLATE_TRAIT_NICE))
OBSERVE(int, setrlimit, (__rlimit_resource_t resource, const struct rlimit *limit),
	(resource, limit), template_track_trait(TEMPLATE_TRAIT_LIMIT + resource))
OBSERVE(int, setrlimit64, (__rlimit_resource_t resource, const struct rlimit64 *limit),
	(resource, limit), template_track_trait(TEMPLATE_TRAIT_LIMIT + resource))
OBSERVE(int, isatty, (int fd), (fd),
	self.asked_if_terminal |= fd >= 0 && fd <= STDERR_FILENO ? 1U << fd : 0)
