// SPDX-License-Identifier: MIT
#include "daemon/listener.h"

#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <sys/file.h>
#include <sys/stat.h>

#include "daemon/activation.h"
#include "daemon/android.h"
#include "daemon/handover.h"
#include "daemon/peer_log.h"

#define PROBE_EVERY_US 100000
/* A killed daemon's socket outlives it until the kernel has taken its ring apart. */
#define LINGER_NS (2 * NSEC_PER_SEC)

static struct {
	const char *path; /* NULL for a socket from init */
	const char *address;
	char *real_path;
	mode_t mode;
	uint64_t patient_until_ns; /* 0 once the loop runs, where nothing may wait */
	char lock_path[sizeof(struct sockaddr_un) + sizeof(".lock")];
	int lock;
	struct acceptor acceptor;
} listener = { .lock = -1 };

/* Whoever holds the lock owns the path. An owner that leaves unlinks it, so look again after. */
static void take_lock(const char *path)
{
	struct stat held, named;

	snprintf(listener.lock_path, sizeof(listener.lock_path), "%s.lock", path);
	do {
		close_fd(&listener.lock);
		listener.lock =
			open(listener.lock_path, O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0600);
		if (listener.lock < 0 || fstat(listener.lock, &held) < 0)
			log_fatal("cannot open %s: %m", listener.lock_path);
		if (flock(listener.lock, LOCK_EX | LOCK_NB) == 0)
			continue;
		if (errno == EWOULDBLOCK)
			log_fatal("another daemon is listening on %s", path);
		log_fatal("cannot lock %s: %m", listener.lock_path);
	} while (stat(listener.lock_path, &named) < 0 || named.st_ino != held.st_ino);
}

static int check_size(const char *name, struct complaint *why)
{
	if (*name && !streq(name, "@") && strlen(name) < SOCKET_NAME_SIZE)
		return 0;
	return complain(why, -EINVAL,
			"cannot listen on '%.200s': a socket's path has 1 to %zu bytes", name,
			SOCKET_NAME_SIZE - 1);
}

/* If this fails and matters, what is then done there says so. */
static void make_directory_for(const char *path)
{
	char directory[SOCKET_NAME_SIZE];

	snprintf(directory, sizeof(directory), "%s", path);
	mkdir(dirname(directory), listener.mode & 0077 ? 0755 : 0700);
}

static int remove_stale_socket(const struct sockaddr_un *address, int type, struct complaint *why)
{
	CLEANUP(close_fd) int probe = socket(AF_UNIX, type, 0);
	const char *path = address->sun_path;
	struct stat status;

	if (lstat(path, &status) < 0)
		return 0;
	if (!S_ISSOCK(status.st_mode))
		return complain(why, -EEXIST, "cannot listen on %s: it exists, and is no socket",
				path);
	if (connect(probe, (const struct sockaddr *)address, sizeof(*address)) == 0 ||
	    errno != ECONNREFUSED)
		return complain(why, -EADDRINUSE, "another process is listening on %s", path);
	if (unlink(path) < 0)
		return complain(why, -errno, "cannot remove the stale socket %s: %m", path);
	return 0;
}

static int bind_once(const char *name, int type, struct complaint *why)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	socklen_t size = offsetof(struct sockaddr_un, sun_path) + strlen(name);
	CLEANUP(close_fd) int fd = socket(AF_UNIX, type, 0);
	mode_t old_mask;
	int ret = 0;

	if (fd < 0)
		return complain(why, -errno, "cannot listen on %s: %m", name);
	memcpy(address.sun_path, name, strlen(name));
	if (*name == '@')
		address.sun_path[0] = '\0';
	else
		ret = remove_stale_socket(&address, type, why);
	if (ret < 0)
		return ret;
	old_mask = umask(~listener.mode & 0777);
	ret = or_errno(bind(fd, (struct sockaddr *)&address, size) ?: listen(fd, INT_MAX));
	umask(old_mask);
	return ret < 0 ? complain(why, ret, "cannot listen on %s: %s", name, strerror(-ret)) :
			 take_fd(&fd);
}

int listener_bind(const char *name, int type, struct complaint *why)
{
	int ret = check_size(name, why);

	if (ret < 0)
		return ret;
	if (*name != '@')
		make_directory_for(name);
	while ((ret = bind_once(name, type | SOCK_CLOEXEC | SOCK_NONBLOCK, why)) == -EADDRINUSE &&
	       now_ns() < listener.patient_until_ns)
		usleep(PROBE_EVERY_US);
	return ret;
}

/* Whether @peer could write to a file of the daemon's that has its socket's mode. */
static bool mode_admits(const struct peer *peer)
{
	const struct peer *self = policy_self();
	bool in_group = peer->gid == self->gid;

	for (size_t i = 0; i < peer->nr_groups; i++)
		in_group |= peer->groups[i] == self->gid;
	if (peer->uid == self->uid)
		return !peer->uid || (listener.mode & S_IWUSR);
	return !peer->uid || (listener.mode & (in_group ? S_IWGRP : S_IWOTH));
}

static bool admits_to_abstract(int fd)
{
	CLEANUP(peer_clear) struct peer peer = { 0 };
	struct complaint why;

	if (peer_init(&peer, fd) == 0 && mode_admits(&peer))
		return true;
	complain(&why, 0, "socket-mode %04o keeps it out", listener.mode);
	log_refusal(&peer, why.text);
	return false;
}

void listener_accept(struct acceptor *acceptor, int fd, const char *name, enum entrance entrance)
{
	acceptor_adopt(acceptor, fd, entrance);
	acceptor->foreign = activation_at(name);
	if (*name == '@')
		acceptor->admits = admits_to_abstract;
}

static int bind_own(const char *path, struct complaint *why)
{
	if (*path == '@')
		return complain(why, -EINVAL, "cannot listen on %s: this socket needs a path",
				path);
	if (check_size(path, why) < 0)
		return -EINVAL;
	make_directory_for(path);
	take_lock(path);
	listener.path = path;
	return listener_bind(path, SOCK_SEQPACKET, why);
}

const char *listener_open(const char *path, bool only_there, mode_t mode)
{
	struct init_socket *given = activation_at(path);
	struct complaint why;
	int fd;

	listener.mode = mode;
	listener.patient_until_ns = now_ns() + LINGER_NS;
	if (!given && !only_there)
		given = activation_of_type(SOCK_SEQPACKET);
	fd = given ? activation_take(given, SOCK_SEQPACKET, &why) : bind_own(path, &why);
	if (fd < 0)
		log_fatal("%s", why.text);
	if (given)
		path = given->address;
	listener_accept(&listener.acceptor, fd, path, ENTRANCE_MAIN);
	listener.address = path;
	listener.real_path = realpath(path, NULL);
	return path;
}

const char *listener_path(void)
{
	return listener.real_path;
}

void listener_ready(void)
{
	struct complaint why;

	listener.patient_until_ns = 0;
	if (activation_check_taken(&why) == 0)
		return;
	listener_close();
	loop_settle(NSEC_PER_SEC);
	log_fatal("%s", why.text);
}

void listener_close(void)
{
	android_sockets_stop();
	if (listener.path) {
		unlink(listener.path);
		unlink(listener.lock_path);
	}
	close_fd(&listener.lock);
	acceptor_stop(&listener.acceptor);
}

static const struct field listener_fields[] = {
	FIELD(text, typeof(listener), path),	   FIELD(text, typeof(listener), address),
	FIELD(text, typeof(listener), real_path),  FIELD(number, typeof(listener), mode),
	FIELD(chars, typeof(listener), lock_path), FIELD(fd, typeof(listener), lock),
	FIELD(fd, typeof(listener), acceptor.fd),  { 0 },
};

void listener_save(const char *name)
{
	image_put_record(name, listener_fields, &listener);
}

void listener_load(const struct item *record)
{
	image_get_fields(record, listener_fields, &listener);
	listener_accept(&listener.acceptor, listener.acceptor.fd, listener.address, ENTRANCE_MAIN);
}
