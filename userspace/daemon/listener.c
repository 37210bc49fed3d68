// SPDX-License-Identifier: MIT
#include "daemon/listener.h"

#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/un.h>

#include "daemon/connection.h"

#define SOCKET_TYPE (SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK)
#define PAUSE_NS (100 * NSEC_PER_MSEC)
/* A killed daemon's socket outlives it until the kernel has taken its ring apart. */
#define LINGER_NS (2 * NSEC_PER_SEC)

static struct {
	struct sockaddr_un address;
	char lock_path[sizeof(struct sockaddr_un) + sizeof(".lock")];
	int fd;
	int lock;
	int last_error;
	struct loop_op op;
	struct loop_timer pause;
} listener = { .fd = -1, .lock = -1 };

static void accept_next(struct loop_timer *timer)
{
	loop_accept(&listener.op, listener.fd);
}

static void accepted(struct loop_op *op, int result)
{
	if (result >= 0)
		connection_open(result);
	if (listener.lock < 0)
		return loop_close(&listener.fd);
	if (result >= 0 || result == -ECONNABORTED) {
		listener.last_error = 0;
		return accept_next(NULL);
	}
	/* Out of descriptors or memory. The client waits in the backlog. */
	if (result != listener.last_error)
		log_line("cannot accept a connection: %s", strerror(-result));
	listener.last_error = result;
	timer_start(&listener.pause, PAUSE_NS);
}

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
	CLEANUP(close_fd) int probe = socket(AF_UNIX, SOCKET_TYPE, 0);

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
		usleep(PAUSE_NS / 1000);
	}
	if (unlink(path) < 0)
		log_fatal("cannot remove the stale socket %s: %m", path);
}

void listener_open(const char *path, mode_t mode)
{
	struct sockaddr_un *address = &listener.address;
	char directory[sizeof(address->sun_path)];
	mode_t old_mask;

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

	listener.fd = socket(AF_UNIX, SOCKET_TYPE, 0);
	old_mask = umask(~mode & 0777);
	if (listener.fd < 0 ||
	    bind(listener.fd, (struct sockaddr *)address, sizeof(*address)) < 0 ||
	    listen(listener.fd, INT_MAX) < 0)
		log_fatal("cannot listen on %s: %m", path);
	umask(old_mask);

	listener.op.done = accepted;
	timer_init(&listener.pause, accept_next);
	accept_next(NULL);
}

void listener_close(void)
{
	unlink(listener.address.sun_path);
	unlink(listener.lock_path);
	close_fd(&listener.lock);
	timer_stop(&listener.pause);
	if (listener.op.busy)
		loop_cancel(&listener.op);
	else
		loop_close(&listener.fd);
}
