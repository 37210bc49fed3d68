// SPDX-License-Identifier: MIT
/* Moving frames to and from the daemon, for any number of threads. */
#include "lib/client/connection.h"

#include <sys/eventfd.h>

#include "lib/client/address.h"
#include "lib/client/files.h"

static void client_free(struct zygote_client *client)
{
	watch_close(&client->watch);
	close_fd(&client->socket);
	close_fd(&client->kick);
	pthread_cond_destroy(&client->progress);
	pthread_mutex_destroy(&client->lock);
	free(client->lost_message);
	free(client->incoming);
	free(client->slots);
	free(client);
}

struct hold client_hold(const struct zygote_client *client)
{
	struct hold hold = { .client = (struct zygote_client *)client };

	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &hold.cancel_state);
	pthread_mutex_lock(&hold.client->lock);
	/* A wait lets go of the lock, and another thread may disconnect meanwhile. */
	hold.client->refs++;
	return hold;
}

void client_release(struct hold *hold)
{
	bool unused = --hold->client->refs == 0;

	pthread_mutex_unlock(&hold->client->lock);
	if (unused)
		client_free(hold->client);
	pthread_setcancelstate(hold->cancel_state, NULL);
}

static int client_open(struct zygote_client *client, const char *path, bool retry)
{
	client->incoming = malloc(sizeof(*client->incoming));
	if (!client->incoming)
		return fail_memory();
	client->kick = private_fd(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
	if (client->kick < 0)
		return fail(client->kick, "cannot make an eventfd: %s", strerror(-client->kick));
	client->socket = address_connect(path, retry);
	return client->socket < 0 ? client->socket : 0;
}

PUBLIC int zygote_connect(const char *path, unsigned int flags, struct zygote_client **client)
{
	struct zygote_client *fresh;
	int ret;

	if (flags & ~ZYGOTE_CONNECT_NO_RETRY)
		return fail(-EINVAL, "unknown flags for a connection: %#x", flags);
	fresh = malloc(sizeof(*fresh));
	if (!fresh)
		return fail_memory();
	*fresh = (struct zygote_client){
		.lock = PTHREAD_MUTEX_INITIALIZER,
		.progress = PTHREAD_COND_INITIALIZER,
		.refs = 1,
		.socket = -1,
		.kick = -1,
		.watch = { .epoll = -1, .changed = -1, .timer = -1 },
	};
	TAILQ_INIT(&fresh->changed);
	ret = client_open(fresh, path, !(flags & ZYGOTE_CONNECT_NO_RETRY));
	if (ret < 0) {
		client_free(fresh);
		return ret;
	}
	*client = fresh;
	return 0;
}

void client_notify(struct zygote_client *client)
{
	pthread_cond_broadcast(&client->progress);
	if (client->sleeper && !client->kicked)
		client->kicked = eventfd_write(client->kick, 1) == 0;
	watch_update(client);
}

static enum zygote_failure failure_of_loss(const struct zygote_client *client)
{
	return client->turned_away ? ZYGOTE_FAILURE_REFUSED : ZYGOTE_FAILURE_SYSTEM;
}

static void client_lose(struct zygote_client *client, int error, const char *what, const char *why)
{
	char message[MAX_MESSAGE];

	if (client->lost)
		return;
	snprintf(message, sizeof(message), "%s: %s", what, why);
	client->lost = error;
	client->lost_message = strdup(message);
	client->stalled = false;
	/* Not close(): a forked copy may hold the socket too, and others may be polling it. */
	shutdown(client->socket, SHUT_RDWR);
	wire_queue_clear(&client->outgoing);
	for (uint32_t i = 0; i < client->nr_slots; i++)
		if (client->slots[i].job)
			job_fail(client->slots[i].job, failure_of_loss(client), 0, error, message);
}

int client_error(const struct zygote_client *client)
{
	if (!client->lost)
		return 0;
	return fail_as(failure_of_loss(client), client->lost, "%s",
		       client->lost_message ? client->lost_message : "lost the daemon");
}

PUBLIC void zygote_disconnect(struct zygote_client *client)
{
	if (!client)
		return;
	HOLD(client);

	client_lose(client, -ECONNABORTED, "lost the daemon", "the client disconnected");
	client_notify(client);
	watch_close(&client->watch);
	if (!client->sleeper) {
		close_fd(&client->socket);
		close_fd(&client->kick);
	}
	client->refs--;
}

static void take_farewell(struct zygote_client *client, struct wire_frame *frame)
{
	struct wire_failed failed = { 0 };
	const char *why = NULL;

	if (wire_take_head(frame, &failed, sizeof(failed), false) == 0)
		why = wire_strings(frame);
	client->turned_away = failed.failure == ZYGOTE_FAILURE_REFUSED;
	client_lose(client, failed.error > 0 ? -failed.error : -EPROTO, "the daemon hung up",
		    why ? why : "it gave no reason");
}

static int take_frames(struct zygote_client *client, struct wire_reader *reader)
{
	struct wire_frame frame;
	int ret;

	while ((ret = wire_reader_next(reader, &frame))) {
		if (ret == -EMFILE || ret == -ENOMEM) {
			job_reply_cut(client, frame.id, ret);
			continue;
		}
		if (ret > 0 && frame.type == WIRE_FAILED && !frame.id)
			take_farewell(client, &frame);
		else if (ret > 0)
			ret = job_reply(client, &frame);
		if (ret < 0)
			return ret;
	}
	return 0;
}

static int receive_packet(struct zygote_client *client)
{
	struct wire_reader reader;
	int ret;

	ret = wire_receive(client->socket, client->incoming, MSG_DONTWAIT, &reader);
	/* A peer that left packets unread causes one reset, ahead of the last that it sent. */
	if (ret == -ECONNRESET)
		ret = wire_receive(client->socket, client->incoming, MSG_DONTWAIT, &reader);
	if (ret < 0)
		return ret;
	ret = take_frames(client, &reader);
	wire_reader_end(&reader);
	return ret;
}

static const char *explain_loss(int error)
{
	if (error == -ECONNRESET || error == -EPIPE)
		return "it closed the connection";
	return error == -EPROTONOSUPPORT ? "it speaks another version" : strerror(-error);
}

/* Whether anything came. */
static bool receive(struct zygote_client *client)
{
	bool any = false;
	int ret;

	while (!client->lost && (ret = receive_packet(client)) != -EAGAIN) {
		if (ret < 0)
			client_lose(client, ret, "lost the daemon", explain_loss(ret));
		any = true;
	}
	return any;
}

int client_queue(struct zygote_client *client, const struct wire_message *message)
{
	int ret = client_error(client);

	if (ret < 0)
		return ret;
	ret = wire_queue_add(&client->outgoing, message);
	if (ret < 0)
		return fail(ret, "cannot send the request: %s", strerror(-ret));
	watch_update(client);
	return 0;
}

void client_flush(struct zygote_client *client)
{
	int ret;

	if (!client->outgoing.first)
		return;
	ret = wire_queue_flush(&client->outgoing, client->socket);
	/* A user may have only RLIMIT_NOFILE descriptors in flight, over all of their sockets. */
	client->stalled = ret == -ETOOMANYREFS || ret == -ENOBUFS || ret == -ENOMEM;
	if (ret < 0 && ret != -EAGAIN && !client->stalled) {
		receive(client);
		client_lose(client, ret, "lost the daemon", explain_loss(ret));
	}
	client_notify(client);
}

PUBLIC int zygote_process(struct zygote_client *client)
{
	HOLD(client);

	if (receive(client))
		client_notify(client);
	client_flush(client);
	return client_error(client);
}

int client_pollfd(const struct zygote_client *client, struct pollfd *pollfd)
{
	bool wants_out = client->outgoing.first && !client->stalled;

	*pollfd = (struct pollfd){ client->socket, wants_out ? POLLIN | POLLOUT : POLLIN, 0 };
	return client->stalled ? STALL_MS : -1;
}

static void sleep_in_poll(struct zygote_client *client)
{
	struct pollfd fds[2] = { [1] = { client->kick, POLLIN, 0 } };
	int timeout = client_pollfd(client, &fds[0]);
	eventfd_t count;

	client->sleeper = true;
	pthread_mutex_unlock(&client->lock);
	poll(fds, ARRAY_SIZE(fds), timeout);
	pthread_mutex_lock(&client->lock);
	client->sleeper = false;
	if (client->kicked)
		eventfd_read(client->kick, &count);
	client->kicked = false;

	if (fds[0].revents & ~POLLOUT)
		receive(client);
	client_flush(client);
	/* Also if nothing came: this thread may be done, and another must take its place. */
	client_notify(client);
}

void client_wait(struct zygote_client *client, bool (*done)(const void *data), const void *data)
{
	client_flush(client);
	while (!done(data)) {
		if (client->sleeper)
			pthread_cond_wait(&client->progress, &client->lock);
		else
			sleep_in_poll(client);
	}
}

static bool all_sent(const void *client)
{
	return !((const struct zygote_client *)client)->outgoing.first;
}

bool client_drain(struct zygote_client *client)
{
	if (all_sent(client))
		return false;
	client_wait(client, all_sent, client);
	return true;
}
