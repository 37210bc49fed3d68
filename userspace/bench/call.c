// SPDX-License-Identifier: MIT
#include "bench/call.h"

#include <inttypes.h>

#include "bench/machine.h"

#define PAGE 4096

struct client {
	struct conversation conversation;
	const struct transport *transport;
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

	conversation->request = new_message(conversation->work->request_size);
	conversation->reply = new_message(conversation->work->reply_size);
	if (!conversation->request || !conversation->reply)
		return fail_memory();
	return client->transport->connect(conversation);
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

static int client_turn(void *state, struct turn *turn)
{
	struct client *client = state;

	while (turn_begin(turn, 1)) {
		uint64_t began = now_ns();
		int ret = client->transport->call(&client->conversation);

		turn_record(turn, now_ns() - began);
		if (ret < 0)
			return process_blame(&client->conversation.server, ret);
	}
	return 0;
}

static int server_cpu(void *state, struct cpu_time *used)
{
	const struct client *client = state;

	used->processes_ns = cpu_of(client->conversation.server.pid);
	return 0;
}

static const struct variant_ops client_ops = {
	.start = client_start,
	.take_turn = client_turn,
	.others_cpu = server_cpu,
	.stop = client_stop,
};

static const struct variant by_channel = { "channel", &client_ops, &channel_transport, 1 };
static const struct variant by_binder = { "binder", &client_ops, &binder_transport, 1 };
static const struct variant by_unix = { "unix", &client_ops, &unix_transport, 1 };

/* clang-format off */
const struct scenario call_scenarios[] = { {
	.name = "call-64",
	.summary = "a round trip, 64 bytes each way",
	.work = &(const struct call_work){ .request_size = 64, .reply_size = 64 },
	.rounds = 10000, .turns = 20,
	.variants = { &by_channel, &by_binder, &by_unix },
	.targets = { { &by_channel, &by_binder, 0.65, AIM_AT_MOST },
		     { &by_channel, &by_unix, 1, AIM_BELOW } },
}, {
	.name = "call-64k",
	.summary = "a round trip, 64 KiB each way",
	.work = &(const struct call_work){ .request_size = 64 << 10, .reply_size = 64 << 10 },
	.rounds = 2000, .turns = 20,
	.variants = { &by_channel, &by_binder, &by_unix },
	.targets = { { &by_channel, &by_binder, 0.9, AIM_AT_MOST } },
}, {
	.name = "call-1m",
	.summary = "1 MiB there, which the channel shares and others copy; 64 bytes back",
	.work = &(const struct call_work){ .request_size = 1 << 20, .reply_size = 64,
					   .shared = true },
	.rounds = 500, .turns = 20,
	.variants = { &by_channel, &by_binder, &by_unix },
	.targets = { { &by_channel, &by_binder, 0.2, AIM_AT_MOST } },
}, { 0 } };
/* clang-format on */
