// SPDX-License-Identifier: MIT
#include "bench/call.h"

#include <inttypes.h>

#define PAGE 4096

struct client {
	struct conversation conversation;
	const struct transport *transport;
	clockid_t server_clock;
};

/*
 * A message has its number in its last eight bytes, and a byte that depends on number and place at
 * the start of each page. The rest is carried but not touched, which would only time memset().
 */
static void stamp(uint8_t *message, size_t size, uint64_t number)
{
	uint8_t mark = number;

	for (size_t at = 0; at < size; at += PAGE)
		message[at] = mark++;
	memcpy(message + size - sizeof(number), &number, sizeof(number));
}

static bool has_stamp(const uint8_t *message, size_t size, uint64_t number)
{
	uint8_t mark = number;

	for (size_t at = 0; at < size; at += PAGE)
		if (message[at] != mark++)
			return false;
	return memcmp(message + size - sizeof(number), &number, sizeof(number)) == 0;
}

void write_request(struct conversation *conversation, void *request)
{
	stamp(request, conversation->work->request_size, ++conversation->round);
}

int answer(struct conversation *conversation, const void *request, size_t size, void *reply)
{
	uint64_t round = ++conversation->round;

	if (size != conversation->work->request_size || !has_stamp(request, size, round))
		return fail(-EBADMSG, "request %" PRIu64 " is not what was sent", round);
	stamp(reply, conversation->work->reply_size, ~round);
	return 0;
}

int check_reply(const struct conversation *conversation, const void *reply, size_t size)
{
	uint64_t round = conversation->round;

	if (size != conversation->work->reply_size || !has_stamp(reply, size, ~round))
		return fail(-EBADMSG, "reply %" PRIu64 " is not what was sent", round);
	return 0;
}

static void *new_message(size_t size)
{
	void *message = aligned_alloc(PAGE, ALIGN_UP(size, PAGE));

	return message ? memset(message, 0, size) : NULL;
}

static int client_connect(struct client *client)
{
	struct conversation *conversation = &client->conversation;
	int ret;

	conversation->request = new_message(conversation->work->request_size);
	conversation->reply = new_message(conversation->work->reply_size);
	if (!conversation->request || !conversation->reply)
		return fail_memory();
	ret = client->transport->connect(conversation);
	if (ret < 0)
		return ret;
	ret = clock_getcpuclockid(conversation->server.pid, &client->server_clock);
	return ret ? fail(-ret, "cannot find the server's CPU clock: %s", strerror(ret)) : 0;
}

static void client_stop(void *state)
{
	struct client *client = state;

	process_kill(&client->conversation.server);
	free(client->conversation.request);
	free(client->conversation.reply);
	free(client);
}

static int client_start(const void *work, const void *means, void **state)
{
	struct client *client = malloc(sizeof(*client));
	int ret;

	if (!client)
		return fail_memory();
	*client = (struct client){ .conversation.work = work, .transport = means };
	ret = client_connect(client);
	if (ret < 0)
		client_stop(client);
	else
		*state = client;
	return ret;
}

static int client_round(void *state, uint64_t *ns)
{
	struct client *client = state;
	uint64_t began = now_ns();
	int ret = client->transport->call(&client->conversation);

	*ns = now_ns() - began;
	return ret < 0 ? process_blame(&client->conversation.server, ret) : 0;
}

static int server_cpu(void *state, uint64_t *ns)
{
	const struct client *client = state;
	struct timespec used;

	if (clock_gettime(client->server_clock, &used) < 0)
		return fail(-errno, "cannot read the server's CPU clock: %m");
	*ns = used.tv_sec * NSEC_PER_SEC + used.tv_nsec;
	return 0;
}

static const struct variant_ops client_ops = {
	.start = client_start,
	.round = client_round,
	.others_cpu = server_cpu,
	.stop = client_stop,
};

static const struct variant by_channel = { "channel", &client_ops, &channel_transport };
static const struct variant by_binder = { "binder", &client_ops, &binder_transport };
static const struct variant by_unix = { "unix", &client_ops, &unix_transport };

const struct scenario call_64 = {
	.name = "call-64",
	.summary = "a round trip, 64 bytes each way",
	.work = &(const struct call_work){ .request_size = 64, .reply_size = 64 },
	.rounds = 10000,
	.variants = { &by_channel, &by_binder, &by_unix },
	.targets = { { &by_channel, &by_binder, 0.65 }, { &by_channel, &by_unix, 1, true } },
};

const struct scenario call_64k = {
	.name = "call-64k",
	.summary = "a round trip, 64 KiB each way",
	.work = &(const struct call_work){ .request_size = 64 << 10, .reply_size = 64 << 10 },
	.rounds = 2000,
	.variants = { &by_channel, &by_binder, &by_unix },
	.targets = { { &by_channel, &by_binder, 0.9 } },
};

const struct scenario call_1m = {
	.name = "call-1m",
	.summary = "1 MiB there, which the channel shares and others copy; 64 bytes back",
	.work = &(const struct call_work){ .request_size = 1 << 20,
					   .reply_size = 64,
					   .shared = true },
	.rounds = 500,
	.variants = { &by_channel, &by_binder, &by_unix },
	.targets = { { &by_channel, &by_binder, 0.2 } },
};
