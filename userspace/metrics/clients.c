// SPDX-License-Identifier: MIT
#include "metrics/clients.h"

#include <sys/param.h>
#include <sys/socket.h>

/* For all of an exchange, so that to trickle bytes gains nothing. */
#define PATIENCE_NS (5 * NSEC_PER_SEC)

enum stage {
	UNUSED,
	READING,
	WANTING, /* metrics that are no older than its request */
	ASKED_FOR,
	WRITING,
	/* To close with bytes unread would reset the connection, and could lose the response. */
	LINGERING,
};

static struct client {
	enum stage stage;
	int fd;
	uint64_t due_ns;
	struct response *response;
	size_t sent;
	size_t received;
	char request[MAX_REQUEST];
} clients[MAX_CLIENTS];

#define for_each_client(client) \
	for (struct client * (client) = clients; (client) < clients + MAX_CLIENTS; (client)++)

static void drop(struct client *client)
{
	if (client->stage != UNUSED)
		close(client->fd);
	response_put(&client->response);
	client->stage = UNUSED;
}

static void respond(struct client *client, struct response *response)
{
	if (!response)
		return drop(client);
	response->refs++;
	client->response = response;
	client->sent = 0;
	client->stage = WRITING;
}

static void write_some(struct client *client)
{
	const struct response *response = client->response;
	size_t size = http_wants_body(client->request, client->received) ? response->size :
									   response->head_size;
	ssize_t sent =
		send(client->fd, response->bytes + client->sent, size - client->sent, MSG_NOSIGNAL);

	if (sent < 0 && errno != EAGAIN)
		return drop(client);
	client->sent += MAX(sent, 0);
	if (client->sent < size)
		return;
	response_put(&client->response);
	shutdown(client->fd, SHUT_WR);
	client->stage = LINGERING;
}

/* Into its request, from @at. Gives how much. */
static size_t receive(struct client *client, size_t at)
{
	ssize_t size = recv(client->fd, client->request + at, MAX_REQUEST - at, 0);

	if (size == 0 || (size < 0 && errno != EAGAIN))
		drop(client);
	return MAX(size, 0);
}

static void read_some(struct client *client)
{
	CLEANUP(response_put) struct response *refusal = NULL;
	size_t size = receive(client, client->received);
	enum http_status status;

	client->received += size;
	status = size ? http_judge(client->request, client->received) : HTTP_INCOMPLETE;
	if (status == HTTP_OK) {
		client->stage = WANTING;
	} else if (status != HTTP_INCOMPLETE) {
		refusal = response_new(status, NULL);
		respond(client, refusal);
	}
}

void clients_serve(const struct pollfd fds[MAX_CLIENTS])
{
	for_each_client(client) {
		if (!fds[client - clients].revents)
			continue;
		if (client->stage == READING)
			read_some(client);
		else if (client->stage == WRITING)
			write_some(client);
		else if (client->stage == LINGERING)
			receive(client, 0);
	}
}

int clients_prepare(struct pollfd fds[MAX_CLIENTS])
{
	uint64_t now = now_ns(), due_ns = UINT64_MAX;

	for_each_client(client) {
		struct pollfd *fd = &fds[client - clients];

		if (client->due_ns <= now)
			drop(client);
		if (client->stage != UNUSED)
			due_ns = MIN(due_ns, client->due_ns);
		*fd = (struct pollfd){ client->fd, client->stage == WRITING ? POLLOUT : POLLIN, 0 };
		if (client->stage == UNUSED || client->stage == WANTING ||
		    client->stage == ASKED_FOR)
			fd->fd = -1;
	}
	return due_ns == UINT64_MAX ? -1 : (int)((due_ns - now) / NSEC_PER_MSEC) + 1;
}

/* An unused place, or else the oldest that is owed nothing: silent ones cannot keep others out. */
static struct client *find_room(void)
{
	struct client *oldest = NULL;

	for_each_client(client) {
		if (client->stage == UNUSED)
			return client;
		if ((client->stage == READING || client->stage == LINGERING) &&
		    (!oldest || client->due_ns < oldest->due_ns))
			oldest = client;
	}
	return oldest;
}

bool clients_have_room(void)
{
	return find_room();
}

int clients_accept(int listener)
{
	struct client *client = find_room();
	int fd = client ? or_errno(accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC)) :
			  -EAGAIN;

	if (fd < 0)
		return fd;
	drop(client);
	client->stage = READING;
	client->fd = fd;
	client->due_ns = now_ns() + PATIENCE_NS;
	client->received = 0;
	return 0;
}

bool clients_take_questions(void)
{
	bool any = false;

	for_each_client(client) {
		if (client->stage == WANTING) {
			client->stage = ASKED_FOR;
			any = true;
		}
	}
	return any;
}

void clients_answer(struct response *response)
{
	for_each_client(client)
		if (client->stage == ASKED_FOR)
			respond(client, response);
}
