// SPDX-License-Identifier: MIT
/* No sd_listen_fds(): libsystemd would add 0.8 MiB to the 2.2 that an idle daemon has resident. */
#include "daemon/activation.h"

#include <fcntl.h>
#include <limits.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include "daemon/handover.h"
#include "lib/text.h"

#define FIRST_FD 3
#define MAX_SOCKETS 1024
#define ANDROID_PREFIX "ANDROID_SOCKET_"

static struct list sockets = LIST_INIT(sockets);

static int socket_option(int fd, int option, const char *source)
{
	socklen_t size = sizeof(int);
	int value;

	if (getsockopt(fd, SOL_SOCKET, option, &value, &size) < 0)
		log_fatal("%s: cannot use descriptor %d: %m", source, fd);
	return value;
}

static void read_address(struct init_socket *socket, const char *source)
{
	struct sockaddr_un address = { 0 };
	socklen_t size = sizeof(address);

	if (socket_option(socket->fd, SO_DOMAIN, source) != AF_UNIX)
		log_fatal("%s: descriptor %d is no Unix socket; only those tell who a client is",
			  source, socket->fd);
	if (getsockname(socket->fd, (struct sockaddr *)&address, &size) < 0 ||
	    size <= offsetof(struct sockaddr_un, sun_path))
		log_fatal("%s: descriptor %d is not bound to an address", source, socket->fd);
	memcpy(socket->address, address.sun_path, sizeof(address.sun_path));
	if (!socket->address[0])
		socket->address[0] = '@';
}

/* Both conventions may tell of one descriptor. */
static struct init_socket *add(int fd, const char *source)
{
	struct init_socket *socket;

	list_for_each(socket, &sockets, link)
		if (socket->fd == fd)
			return socket;
	socket = calloc(1, sizeof(*socket));
	if (!socket)
		log_fatal("out of memory");
	list_append(&sockets, &socket->link);
	socket->fd = fd;
	socket->type = socket_option(fd, SO_TYPE, source);
	read_address(socket, source);
	fcntl(fd, F_SETFD, FD_CLOEXEC);
	return socket;
}

static int number_in(const char *variable, int min, int max)
{
	const char *text = getenv(variable) ?: "";
	int64_t number;

	if (parse_int(text, 10, min, max, &number) < 0)
		log_fatal("%s is '%.60s'; expected a number from %d to %d", variable, text, min,
			  max);
	return (int)number;
}

static void collect_from_systemd(void)
{
	const char *names = getenv("LISTEN_FDNAMES") ?: "";
	int count;

	/* With another pid, they were meant for an ancestor. */
	if (!getenv("LISTEN_PID") || number_in("LISTEN_PID", 1, INT_MAX) != getpid())
		return;
	count = number_in("LISTEN_FDS", 0, MAX_SOCKETS);
	for (int i = 0; i < count; i++) {
		struct init_socket *socket = add(FIRST_FD + i, "LISTEN_FDS");
		int length = (int)strcspn(names, ":");

		snprintf(socket->name, sizeof(socket->name), "%.*s", length, names);
		names += length + (names[length] == ':');
	}
}

static void collect_from_android(const char *pair)
{
	CLEANUP(free_pointer) char *variable = strndup(pair, strcspn(pair, "="));
	struct init_socket *socket;

	if (!variable)
		log_fatal("out of memory");
	socket = add(number_in(variable, FIRST_FD, INT_MAX), variable);
	snprintf(socket->name, sizeof(socket->name), "%s", variable + strlen(ANDROID_PREFIX));
	unsetenv(variable);
}

void activation_init(void)
{
	collect_from_systemd();
	unsetenv("LISTEN_PID");
	unsetenv("LISTEN_FDS");
	unsetenv("LISTEN_FDNAMES");
	/* Each that is collected is unset, and the next takes its place. */
	for (size_t i = 0; environ[i];) {
		if (starts_with(environ[i], ANDROID_PREFIX))
			collect_from_android(environ[i]);
		else
			i++;
	}
}

static bool same_address(const char *a, const char *b)
{
	struct stat of_a, of_b;

	if (*a == '@' || *b == '@' || stat(a, &of_a) < 0 || stat(b, &of_b) < 0)
		return streq(a, b);
	return of_a.st_dev == of_b.st_dev && of_a.st_ino == of_b.st_ino;
}

struct init_socket *activation_at(const char *address)
{
	struct init_socket *socket;

	list_for_each(socket, &sockets, link)
		if (same_address(socket->address, address))
			return socket;
	return NULL;
}

/* The sockets of one systemd unit share a name, and only a stream is ever asked for by name. */
struct init_socket *activation_named(const char *name)
{
	struct init_socket *socket, *found = NULL;

	list_for_each(socket, &sockets, link)
		if (streq(socket->name, name) && (!found || found->type != SOCK_STREAM))
			found = socket;
	return found;
}

struct init_socket *activation_of_type(int type)
{
	struct init_socket *socket;

	list_for_each(socket, &sockets, link)
		if (socket->type == type)
			return socket;
	return NULL;
}

static const char *type_name(int type)
{
	if (type == SOCK_SEQPACKET)
		return "seqpacket (ListenSequentialPacket=)";
	return type == SOCK_STREAM ? "stream (ListenStream=)" : "datagram";
}

int activation_take(struct init_socket *socket, int type, struct complaint *why)
{
	int fd = socket->fd, listens = socket_option(fd, SO_ACCEPTCONN, socket->address);

	if (socket->type != type)
		return complain(why, -EPROTOTYPE, "init's socket %s is of type %s, and must be %s",
				socket->address, type_name(socket->type), type_name(type));
	if (!listens && listen(fd, INT_MAX) < 0)
		return complain(why, -errno,
				"cannot listen on init's socket %s: %m; systemd needs Accept=no",
				socket->address);
	fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) | O_NONBLOCK);
	socket->taken = true;
	return fd;
}

int activation_check_taken(struct complaint *why)
{
	const struct init_socket *socket;

	list_for_each(socket, &sockets, link)
		if (!socket->taken)
			return complain(
				why, -EINVAL,
				"nothing uses init's socket %s, named '%s', of type %s: the "
				"daemon takes one seqpacket socket, at --socket if that is "
				"given, and each android-socket one stream",
				socket->address, socket->name, type_name(socket->type));
	return 0;
}

static const struct field socket_fields[] = {
	FIELD_ID,
	FIELD(number, struct init_socket, taken),
	FIELD(chars, struct init_socket, name),
	{ 0 },
};

void activation_save(const char *name)
{
	const struct init_socket *socket;

	list_for_each(socket, &sockets, link) {
		size_t begun = image_begin(name);

		image_put_fd("fd", socket->fd);
		image_put_fields(socket_fields, socket);
		image_end(begun);
	}
}

void activation_load(const struct item *record)
{
	struct item fd = image_need(record, "fd");

	image_get_fields(record, socket_fields, add(image_take_fd(&fd), "the saved state"));
}
