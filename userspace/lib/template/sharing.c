// SPDX-License-Identifier: MIT
/* Telling which descriptors have state that jobs would share, and naming them. */
#include <fcntl.h>
#include <limits.h>
#include <netdb.h>
#include <stdarg.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/un.h>

#include "lib/template/embryo.h"

/* /dev/null, /dev/urandom and their like. */
#define MEMORY_DEVICES 1

union address {
	struct sockaddr any;
	struct sockaddr_un local;
	char with_end[sizeof(struct sockaddr_storage) + 1];
};

static PRINTF(1, 2) char *text_of(const char *format, ...)
{
	va_list args;
	char *text;
	int ret;

	va_start(args, format);
	ret = vasprintf(&text, format, args);
	va_end(args);
	if (ret < 0)
		template_fail("out of memory");
	return text;
}

static int socket_option(int fd, int name)
{
	socklen_t size = sizeof(int);
	int value = 0;

	getsockopt(fd, SOL_SOCKET, name, &value, &size);
	return value;
}

static const char *socket_kind(int fd)
{
	switch (socket_option(fd, SO_DOMAIN)) {
	case AF_UNIX:
		return "a Unix socket";
	case AF_NETLINK:
		return "a netlink socket";
	case AF_INET:
	case AF_INET6:
		if (socket_option(fd, SO_PROTOCOL) == IPPROTO_TCP)
			return "a TCP socket";
		return socket_option(fd, SO_PROTOCOL) == IPPROTO_UDP ? "a UDP socket" :
								       "an IP socket";
	default:
		return "a socket";
	}
}

static char *name_address(const union address *address, socklen_t size)
{
	const char *path = address->with_end + offsetof(struct sockaddr_un, sun_path);
	char host[NI_MAXHOST], port[NI_MAXSERV];

	if (address->any.sa_family == AF_UNIX && (path[0] || path[1]))
		return path[0] ? text_of("%s", path) : text_of("@%s", path + 1);
	if (address->any.sa_family == AF_UNIX ||
	    getnameinfo(&address->any, size, host, sizeof(host), port, sizeof(port),
			NI_NUMERICHOST | NI_NUMERICSERV) != 0)
		return NULL;
	return strchr(host, ':') ? text_of("[%s]:%s", host, port) : text_of("%s:%s", host, port);
}

static char *name_socket(int fd)
{
	CLEANUP(free_pointer) char *name = NULL;
	union address address = { .with_end = "" };
	socklen_t size = sizeof(struct sockaddr_storage);
	bool connected = getpeername(fd, &address.any, &size) == 0;

	if (connected || getsockname(fd, &address.any, &size) == 0)
		name = name_address(&address, size);
	if (connected)
		return text_of("%s connected to %s", socket_kind(fd), name ?: "an unnamed peer");
	return text_of("%s%s%s", socket_kind(fd), name ? " bound to " : "", name ?: "");
}

static bool holds_lock(int fd)
{
	CLEANUP(free_pointer) char *path = text_of("/proc/self/fdinfo/%d", fd);
	CLEANUP(close_file) FILE *info = fopen(path, "re");
	char line[256];

	while (info && fgets(line, sizeof(line), info))
		if (starts_with(line, "lock:"))
			return true;
	return false;
}

char *sharing_describe(int fd, const struct stat *status)
{
	CLEANUP(free_pointer) char *own = text_of("/proc/%d/", getpid());
	int flags = fcntl(fd, F_GETFL);
	char path[PATH_MAX];

	if (path_of_fd(fd, path) < 0)
		template_fail("cannot examine descriptor %d: %m", fd);
	if (starts_with(path, own))
		template_never_warm("the preload keeps /proc/self/%s open", path + strlen(own));
	if (flags & O_PATH)
		return NULL;
	if (S_ISSOCK(status->st_mode))
		return name_socket(fd);
	if (S_ISFIFO(status->st_mode))
		return path[0] == '/' ? text_of("the FIFO %s", path) : text_of("a pipe");
	if (starts_with(path, "anon_inode:"))
		return text_of("the kernel object %s", strchr(path, ':') + 1);
	if (S_ISCHR(status->st_mode) && major(status->st_rdev) == MEMORY_DEVICES)
		return NULL;
	if (!S_ISREG(status->st_mode) && !S_ISDIR(status->st_mode))
		return text_of("the device %s", path);
	if (!status->st_nlink && (flags & O_ACCMODE) != O_RDONLY)
		return text_of("the writable file %s", path);
	return holds_lock(fd) ? text_of("the locked file %s", path) : NULL;
}
