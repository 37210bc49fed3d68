// SPDX-License-Identifier: MIT
/*
 * A socket outlives its template until the end of the turn, so that a reload can hand it to another
 * without a gap. One from init stays until the daemon drains, or its clients would wait for ever.
 */
#include "daemon/android.h"

#include <limits.h>
#include <sys/stat.h>

#include "daemon/activation.h"
#include "daemon/listener.h"

struct android_socket {
	struct list link;
	struct template *template;	 /* may be NULL */
	const struct init_socket *given; /* NULL for one of our own */
	char address[SOCKET_NAME_SIZE + 1];
	struct stat file; /* that we made, if any */
	struct acceptor acceptor;
	struct loop_task expiry;
};

/* Where a configuration wants its socket. */
struct place {
	char address[2 * PATH_MAX];
	struct init_socket *given;
};

static struct list sockets = LIST_INIT(sockets);

static bool is_file_of(const struct android_socket *socket, const char *path)
{
	struct stat status;

	return S_ISSOCK(socket->file.st_mode) && lstat(path, &status) == 0 &&
	       status.st_dev == socket->file.st_dev && status.st_ino == socket->file.st_ino;
}

static void stop(struct android_socket *socket)
{
	if (socket->template)
		socket->template->android_socket = NULL;
	socket->template = NULL;
	if (is_file_of(socket, socket->address))
		unlink(socket->address);
	task_cancel(&socket->expiry);
	list_remove(&socket->link);
	acceptor_stop(&socket->acceptor);
}

static void expire(struct loop_task *task)
{
	struct android_socket *socket = container_of(task, struct android_socket, expiry);

	if (!socket->template && !socket->given)
		stop(socket);
}

static void closed(struct acceptor *acceptor)
{
	free(container_of(acceptor, struct android_socket, acceptor));
}

static void open_connection(struct acceptor *acceptor, int fd)
{
	struct android_socket *socket = container_of(acceptor, struct android_socket, acceptor);

	if (socket->template)
		return android_connection_open(fd, socket->template->config->name);
	log_line("closing a connection: no template has the socket %s any more", socket->address);
	loop_close_foreign(&fd);
}

static int resolve(const struct template_config *config, struct place *place, struct complaint *why)
{
	const char *name = config->android_socket.data;
	char link[32], base[PATH_MAX] = "";

	if (*name != '/' && *name != '@') {
		snprintf(link, sizeof(link), "/proc/self/fd/%d", config->base_fd);
		if (readlink(link, base, sizeof(base) - 1) < 0)
			return complain(why, -errno, "cannot find the directory of %s: %m", name);
	}
	snprintf(place->address, sizeof(place->address), "%s%s%s", base, *base ? "/" : "", name);
	return 0;
}

/* 1 if @config has a socket, and 0 if it has none. */
static int find_place(const struct template_config *config, struct place *place,
		      struct complaint *why)
{
	int ret;

	if (!config->android_socket.size) {
		place->given = config->personal ? NULL : activation_named(config->name);
		return place->given && place->given->type == SOCK_STREAM;
	}
	ret = resolve(config, place, why);
	if (ret < 0)
		return ret;
	place->given =
		activation_at(place->address) ?: activation_named(config->android_socket.data);
	return 1;
}

static bool is_at(const struct android_socket *socket, const struct place *place)
{
	if (socket->given || place->given)
		return socket->given == place->given;
	if (*place->address == '@')
		return streq(socket->address, place->address);
	return is_file_of(socket, place->address);
}

static struct android_socket *socket_at(const struct place *place)
{
	struct android_socket *socket;

	list_for_each(socket, &sockets, link)
		if (is_at(socket, place))
			return socket;
	return NULL;
}

static int socket_new(const struct place *place, struct android_socket **out, struct complaint *why)
{
	const char *address = place->given ? place->given->address : place->address;
	struct android_socket *socket = calloc(1, sizeof(*socket));
	int fd;

	if (!socket)
		return complain(why, -ENOMEM, "out of memory");
	fd = place->given ? activation_take(place->given, SOCK_STREAM, why) :
			    listener_bind(address, SOCK_STREAM, why);
	if (fd < 0) {
		free(socket);
		return fd;
	}
	socket->given = place->given;
	memcpy(socket->address, address, strnlen(address, SOCKET_NAME_SIZE));
	if (!socket->given && *address != '@')
		lstat(address, &socket->file);
	listener_accept(&socket->acceptor, fd, address, ENTRANCE_ANDROID);
	socket->acceptor.open = open_connection;
	socket->acceptor.closed = closed;
	task_init(&socket->expiry, expire);
	list_append(&sockets, &socket->link);
	*out = socket;
	return 0;
}

int android_socket_update(struct template *template, const struct template_config *config,
			  struct complaint *why)
{
	struct android_socket *socket;
	struct place place = { 0 };
	int ret = find_place(config, &place, why);

	if (ret == 0)
		android_socket_close(template);
	if (ret <= 0)
		return ret;
	socket = socket_at(&place);
	if (socket && socket->template == template)
		return 0;
	if (socket && socket->template)
		return complain(why, -EADDRINUSE, "template '%s' has the socket %s already",
				socket->template->config->name, socket->address);
	ret = socket ? 0 : socket_new(&place, &socket, why);
	if (ret < 0 || !socket)
		return ret;
	android_socket_close(template);
	template->android_socket = socket;
	socket->template = template;
	log_line("template '%s': Android's protocol on %s", config->name, socket->address);
	return 0;
}

void android_socket_close(struct template *template)
{
	struct android_socket *socket = template->android_socket;

	if (!socket)
		return;
	template->android_socket = NULL;
	socket->template = NULL;
	task_queue(&socket->expiry);
}

void android_sockets_stop(void)
{
	struct android_socket *socket;

	while ((socket = list_pop(&sockets, struct android_socket, link)))
		stop(socket);
}
