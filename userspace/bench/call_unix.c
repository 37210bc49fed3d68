// SPDX-License-Identifier: MIT
/* Calls over a socket pair. Sizes are known, so there is no header: one send and one receive. */
#include <sys/socket.h>

#include "bench/call.h"

/*
 * Packets are faster than a stream. But a large one needs a privileged limit on the socket's buffer
 * and that much contiguous kernel memory, which no program can count on.
 */
#define MAX_PACKET (64 << 10)

static int client_end = -1, server_end = -1;

static int transmit(int fd, const char *message, size_t size)
{
	while (size) {
		ssize_t sent = send(fd, message, size, 0);

		if (sent < 0)
			return fail(-errno, "cannot send: %m");
		message += sent;
		size -= sent;
	}
	return 0;
}

static int receive(int fd, char *message, size_t size)
{
	while (size) {
		ssize_t got = recv(fd, message, size, MSG_WAITALL);

		if (got < 0)
			return fail(-errno, "cannot receive: %m");
		if (got == 0)
			return fail(-EPIPE, "the other side has closed the socket");
		message += got;
		size -= got;
	}
	return 0;
}

static int serve(void *data, int link)
{
	struct conversation *conversation = data;
	const struct call_work *work = conversation->work;
	void *request = conversation->request, *reply = conversation->reply;
	int ret = process_report(link, 0);

	close_fd(&client_end);
	while (ret == 0) {
		ret = receive(server_end, request, work->request_size);
		if (ret == 0)
			ret = answer(conversation, request, work->request_size, reply);
		if (ret == 0)
			ret = transmit(server_end, reply, work->reply_size);
	}
	return ret;
}

/* Room for a whole request, so that the sender need not sleep; or as much as this user may have. */
static void widen(int fd, int size)
{
	if (setsockopt(fd, SOL_SOCKET, SO_SNDBUFFORCE, &size, sizeof(size)) < 0)
		setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &size, sizeof(size));
}

static int unix_connect(struct conversation *conversation)
{
	size_t size = conversation->work->request_size;
	int type = size <= MAX_PACKET ? SOCK_SEQPACKET : SOCK_STREAM;
	int ends[2], ret;

	if (socketpair(AF_UNIX, type | SOCK_CLOEXEC, 0, ends) < 0)
		return fail(-errno, "cannot make a socket pair: %m");
	client_end = ends[0];
	server_end = ends[1];
	if (size > MAX_PACKET)
		widen(client_end, size);
	ret = process_start(&conversation->server, serve, conversation);
	close_fd(&server_end);
	return ret;
}

static int unix_call(struct conversation *conversation)
{
	const struct call_work *work = conversation->work;
	int ret;

	write_request(conversation, conversation->request);
	ret = transmit(client_end, conversation->request, work->request_size);
	if (ret == 0)
		ret = receive(client_end, conversation->reply, work->reply_size);
	return ret ?: check_reply(conversation, conversation->reply, work->reply_size);
}

const struct transport unix_transport = { .connect = unix_connect, .call = unix_call };
