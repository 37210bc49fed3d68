/* SPDX-License-Identifier: MIT */
/* Small helpers that all of user space shares. */
#ifndef ZYGOTE_UTIL_H
#define ZYGOTE_UTIL_H

#include <errno.h>
#include <limits.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define ZYGOTE_VERSION "0.1.0"

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))
#define ALIGN_UP(value, to) (((value) + (to)-1) / (to) * (to))
#define ALIGN_DOWN(value, to) ((value) / (to) * (to))
#define container_of(pointer, type, member) ((type *)((char *)(pointer)-offsetof(type, member)))

#define NSEC_PER_MSEC 1000000ULL
#define NSEC_PER_SEC 1000000000ULL

#define PUBLIC __attribute__((visibility("default")))
#define PRINTF(format_at, args_at) __attribute__((format(printf, format_at, args_at)))
#define CLEANUP(function) __attribute__((cleanup(function)))

/* Our own exit statuses, which are those of timeout(1) and env(1). */
enum {
	EXIT_TIMED_OUT = 124,
	EXIT_FAILED = 125,
	EXIT_REFUSED = 126,
	EXIT_NOT_FOUND = 127,
};

static inline void free_pointer(void *pointer)
{
	free(*(void **)pointer);
}

/* Close *@fd if it is open, and mark it closed. errno stays as it was. */
static inline void close_fd(int *fd)
{
	int saved = errno;

	if (*fd >= 0)
		close(*fd);
	*fd = -1;
	errno = saved;
}

static inline void close_file(FILE **file)
{
	if (*file)
		fclose(*file);
}

static inline int take_fd(int *fd)
{
	int taken = *fd;

	*fd = -1;
	return taken;
}

/* What the kernel calls the file that @fd is open on. -1 and errno on failure. */
static inline int path_of_fd(int fd, char path[PATH_MAX])
{
	char link[32];
	ssize_t length;

	snprintf(link, sizeof(link), "/proc/self/fd/%d", fd);
	length = readlink(link, path, PATH_MAX - 1);
	path[length < 0 ? 0 : length] = '\0';
	return length < 0 ? -1 : 0;
}

/* The path of @name from this program's directory. -1 and errno on failure. */
static inline int path_beside_self(char path[PATH_MAX], const char *name)
{
	ssize_t length = readlink("/proc/self/exe", path, PATH_MAX - strlen(name) - 1);
	char *slash = length > 0 ? memrchr(path, '/', length) : NULL;

	if (!slash)
		return -1;
	memcpy(slash + 1, name, strlen(name) + 1);
	return 0;
}

/* The result of a system call, in the -errno convention. */
static inline int or_errno(long result)
{
	return result < 0 ? -errno : (int)result;
}

static inline bool streq(const char *a, const char *b)
{
	return strcmp(a, b) == 0;
}

static inline bool starts_with(const char *text, const char *prefix)
{
	return strncmp(text, prefix, strlen(prefix)) == 0;
}

static inline uint64_t now_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec * NSEC_PER_SEC + (uint64_t)now.tv_nsec;
}

/* Each NUL-ended string in a block of @size bytes whose last byte is a NUL. */
#define for_each_string(string, block, size) \
	for ((string) = (block); (string) < (block) + (size); (string) += strlen(string) + 1)

#endif
