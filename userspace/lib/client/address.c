// SPDX-License-Identifier: MIT
#include "lib/client/address.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include "lib/client/error.h"
#include "lib/client/files.h"
#include "lib/text.h"

#define SYSTEM_SOCKET "/run/zygote/zygote.sock"
#define PATIENCE_NS (3 * NSEC_PER_SEC)
#define MAX_PAUSE_MS 32

int address_find(struct address *address, const char *path)
{
	const char *runtime = secure_getenv("XDG_RUNTIME_DIR");
	const char *named = secure_getenv("ZYGOTE_SOCKET");
	int length;

	if (!path && named && *named)
		path = named;
	if (!path && access(SYSTEM_SOCKET, F_OK) == 0)
		path = SYSTEM_SOCKET;
	address->personal = !path;
	if (path)
		length = snprintf(address->path, PATH_MAX, "%s", path);
	else if (runtime && runtime[0] == '/')
		length = snprintf(address->path, PATH_MAX, "%s/zygote/zygote.sock", runtime);
	else
		length = snprintf(address->path, PATH_MAX, "/tmp/zygote-%u/zygote.sock", geteuid());
	if (length >= PATH_MAX)
		return fail(-ENAMETOOLONG, "the socket's path is over %d bytes", PATH_MAX - 1);
	return length ? 0 : fail(-EINVAL, "the socket's path is empty");
}

void address_directory(const struct address *address, char directory[PATH_MAX])
{
	int length = (int)(strrchr(address->path, '/') - address->path);

	snprintf(directory, PATH_MAX, "%.*s", length, address->path);
}

int address_check_directory(const struct address *address, bool create)
{
	char directory[PATH_MAX];
	struct stat status;
	int ret;

	address_directory(address, directory);
	ret = create ? or_errno(mkdir(directory, 0700)) : 0;
	if (!ret || ret == -EEXIST)
		ret = or_errno(lstat(directory, &status));
	if (ret == -ENOENT && !create)
		return 0;
	if (ret < 0)
		return fail(ret, "cannot use %s: %s", ESCAPED(directory), strerror(-ret));
	if (!S_ISDIR(status.st_mode) || status.st_uid != geteuid() || (status.st_mode & 0077))
		return fail(-EPERM,
			    "cannot use %s: it is not a directory of yours with mode 0700; "
			    "remove it, or set ZYGOTE_SOCKET",
			    ESCAPED(directory));
	return 0;
}

/* Whoever listens is handed descriptors and an environment, and the directory can be swapped. */
static int check_listener(const struct address *address, int fd)
{
	struct ucred peer;
	socklen_t size = sizeof(peer);

	if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) < 0)
		return fail(-errno, "cannot tell whose the daemon is: %m");
	if (peer.uid != geteuid())
		return fail(-EPERM, "the daemon at %s is not yours, but that of uid %u",
			    ESCAPED(address->path), peer.uid);
	return 0;
}

static int connect_path(int fd, const char *path)
{
	struct sockaddr_un name = { .sun_family = AF_UNIX };
	CLEANUP(close_fd) int file = -1;

	if (strlen(path) < sizeof(name.sun_path)) {
		memcpy(name.sun_path, path, strlen(path) + 1);
	} else {
		file = private_fd(open(path, O_PATH | O_CLOEXEC));
		if (file < 0)
			return file;
		snprintf(name.sun_path, sizeof(name.sun_path), "/proc/thread-self/fd/%d", file);
	}
	if (connect(fd, (struct sockaddr *)&name, sizeof(name)) == 0)
		return 0;
	return file >= 0 && errno == ENOENT ? -ENAMETOOLONG : -errno;
}

bool nobody_listens(int error)
{
	return error == -ENOENT || error == -ECONNREFUSED;
}

static int connect_once(int fd, const char *path)
{
	struct address address;
	const char *remedy = "";
	int ret;

	ret = address_find(&address, path);
	if (!ret && address.personal)
		ret = address_check_directory(&address, false);
	if (ret < 0)
		return ret;
	ret = connect_path(fd, address.path);
	if (!ret)
		return address.personal ? check_listener(&address, fd) : 0;
	if (nobody_listens(ret))
		remedy = address.personal ? "; 'zygote start' starts one" : "; is zygoted running?";
	if (ret == -EACCES)
		remedy =
			"; ask its owner to let you in ('socket-mode', and the directories above it), or set ZYGOTE_SOCKET to a daemon of your own";
	return fail_as(failure_of(ret), ret, "cannot connect to the daemon at %s: %s%s",
		       ESCAPED(address.path), strerror(-ret), remedy);
}

int address_connect(const char *path, bool retry)
{
	CLEANUP(close_fd) int fd = -1;
	uint64_t deadline = 0;
	int pause_ms = 1, ret;

	fd = private_fd(socket(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
	if (fd < 0)
		return fail(fd, "cannot make a socket: %s", strerror(-fd));
	while ((ret = connect_once(fd, path)) < 0) {
		/* EAGAIN is a daemon that listens, with its backlog full. */
		if (ret != -EAGAIN && !(retry && nobody_listens(ret)))
			return ret;
		if (!deadline)
			deadline = now_ns() + PATIENCE_NS;
		if (now_ns() >= deadline)
			return ret;
		poll(NULL, 0, pause_ms);
		if (pause_ms < MAX_PAUSE_MS)
			pause_ms *= 2;
	}
	return take_fd(&fd);
}
