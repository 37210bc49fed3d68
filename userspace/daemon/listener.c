// SPDX-License-Identifier: MIT
#include "daemon/listener.h"

#include <fcntl.h>
#include <libgen.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/un.h>

#include "daemon/acceptor.h"

#define PROBE_EVERY_US 100000
/* A killed daemon's socket outlives it until the kernel has taken its ring apart. */
#define LINGER_NS (2 * NSEC_PER_SEC)

static struct {
	struct sockaddr_un address;
	char lock_path[sizeof(struct sockaddr_un) + sizeof(".lock")];
	int lock;
	struct acceptor acceptor;
} listener = { .lock = -1 };

/* Whoever holds the lock owns the path. An owner that leaves unlinks it, so look again after. */
static void take_lock(void)
{
	struct stat held, named;

	do {
		close_fd(&listener.lock);
		listener.lock =
			open(listener.lock_path, O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0600);
		if (listener.lock < 0 || fstat(listener.lock, &held) < 0)
			log_fatal("cannot open %s: %m", listener.lock_path);
		if (flock(listener.lock, LOCK_EX | LOCK_NB) == 0)
			continue;
		if (errno == EWOULDBLOCK)
			log_fatal("another daemon is listening on %s", listener.address.sun_path);
		log_fatal("cannot lock %s: %m", listener.lock_path);
	} while (stat(listener.lock_path, &named) < 0 || named.st_ino != held.st_ino);
}

static bool has_listener(void)
{
	const struct sockaddr_un *address = &listener.address;
	CLEANUP(close_fd) int probe = socket(AF_UNIX, ACCEPTOR_SOCKET_TYPE, 0);

	return connect(probe, (const struct sockaddr *)address, sizeof(*address)) == 0 ||
	       errno != ECONNREFUSED;
}

static void remove_stale_socket(const char *path)
{
	uint64_t deadline = now_ns() + LINGER_NS;
	struct stat status;

	if (lstat(path, &status) < 0)
		return;
	if (!S_ISSOCK(status.st_mode))
		log_fatal("cannot listen on %s: it exists, and is no socket", path);
	while (has_listener()) {
		if (now_ns() > deadline)
			log_fatal("another process is listening on %s", path);
		usleep(PROBE_EVERY_US);
	}
	if (unlink(path) < 0)
		log_fatal("cannot remove the stale socket %s: %m", path);
}

void listener_open(const char *path, mode_t mode)
{
	struct sockaddr_un *address = &listener.address;
	char directory[sizeof(address->sun_path)];
	mode_t old_mask;
	int ret;

	if (!*path || strlen(path) >= sizeof(address->sun_path))
		log_fatal("cannot listen on '%s': a socket's path has 1 to %zu bytes", path,
			  sizeof(address->sun_path) - 1);
	address->sun_family = AF_UNIX;
	memcpy(address->sun_path, path, strlen(path));
	memcpy(directory, address->sun_path, sizeof(directory));
	snprintf(listener.lock_path, sizeof(listener.lock_path), "%s.lock", path);
	/* If this fails and matters, taking the lock says so. */
	mkdir(dirname(directory), mode & 0077 ? 0755 : 0700);
	take_lock();
	remove_stale_socket(path);

	old_mask = umask(~mode & 0777);
	ret = acceptor_start(&listener.acceptor, address, sizeof(*address), ENTRANCE_MAIN);
	umask(old_mask);
	if (ret < 0)
		log_fatal("cannot listen on %s: %s", path, strerror(-ret));
}

void listener_close(void)
{
	unlink(listener.address.sun_path);
	unlink(listener.lock_path);
	close_fd(&listener.lock);
	acceptor_stop(&listener.acceptor);
}
