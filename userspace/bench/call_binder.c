// SPDX-License-Identifier: MIT
/*
 * Calls on the kernel's binder driver, with no library in between. The server is the context
 * manager. Each side frees its last message, sends and reads in one BINDER_WRITE_READ. The server
 * needs a second, because the driver returns at once to say that a reply is complete.
 */
#include <fcntl.h>
#include <linux/android/binder.h>
#include <sys/ioctl.h>
#include <sys/mman.h>

#include "bench/call.h"

#define DEVICE "/dev/binder"
#define BUFFER_SIZE (4 << 20) /* the driver's most, and the channel's default */
#define RELEASE_PATIENCE_NS (2 * NSEC_PER_SEC)

struct commands {
	uint32_t free;
	binder_uintptr_t buffer;
	uint32_t send;
	struct binder_transaction_data message;
} __attribute__((packed));

static int binder = -1;
static struct commands next = { .free = BC_FREE_BUFFER };

static int open_binder(void)
{
	struct binder_version version;

	binder = open(DEVICE, O_RDWR | O_CLOEXEC);
	if (binder < 0)
		return skip("cannot open " DEVICE ": %m");
	if (ioctl(binder, BINDER_VERSION, &version) < 0 ||
	    version.protocol_version != BINDER_CURRENT_PROTOCOL_VERSION)
		return skip(DEVICE " does not speak protocol %d", BINDER_CURRENT_PROTOCOL_VERSION);
	if (mmap(NULL, BUFFER_SIZE, PROT_READ, MAP_PRIVATE | MAP_NORESERVE, binder, 0) ==
	    MAP_FAILED)
		return fail(-errno, "cannot map " DEVICE ": %m");
	return 0;
}

/* 1 if there was a message, which always comes last. */
static int find_message(const char *at, size_t size, struct binder_transaction_data *message)
{
	uint32_t code;

	for (const char *end = at + size; at < end; at += sizeof(code)) {
		memcpy(&code, at, sizeof(code));
		if (code == BR_TRANSACTION || code == BR_REPLY) {
			memcpy(message, at + sizeof(code), sizeof(*message));
			return 1;
		}
		if (code != BR_NOOP && code != BR_TRANSACTION_COMPLETE)
			return fail(-EPROTO, "binder returned %#x in place of a message", code);
	}
	return 0;
}

/* Write @size bytes of commands, and wait for a message, which the next commands will free. */
static int exchange(const void *commands, size_t size, struct binder_transaction_data *message)
{
	char returns[128];
	struct binder_write_read io = {
		.write_buffer = (uintptr_t)commands,
		.write_size = size,
		.read_buffer = (uintptr_t)returns,
		.read_size = sizeof(returns),
	};
	int ret;

	do {
		io.read_consumed = 0;
		if (ioctl(binder, BINDER_WRITE_READ, &io) < 0 && errno != EINTR)
			return fail(-errno, "cannot use " DEVICE ": %m");
		if (io.write_consumed == io.write_size)
			io.write_size = io.write_consumed = 0;
		ret = find_message(returns, io.read_consumed, message);
	} while (ret == 0);
	if (ret < 0)
		return ret;
	next.buffer = message->data.ptr.buffer;
	return 0;
}

static void prepare(uint32_t command, const void *payload, size_t size)
{
	next.send = command;
	next.message.data.ptr.buffer = (uintptr_t)payload;
	next.message.data_size = size;
}

/* The driver releases the previous scenario's server in the background. */
static int become_manager(void)
{
	uint64_t deadline = now_ns() + RELEASE_PATIENCE_NS;
	int unused = 0;

	while (ioctl(binder, BINDER_SET_CONTEXT_MGR, &unused) < 0) {
		if (errno != EBUSY || now_ns() > deadline)
			return skip("cannot be the context manager of " DEVICE ": %m");
		usleep(100 * 1000);
	}
	return 0;
}

static int serve(void *data, int link)
{
	static const uint32_t enter = BC_ENTER_LOOPER;
	struct conversation *conversation = data;
	struct binder_transaction_data request = { 0 };
	int ret = open_binder() ?: become_manager() ?: process_report(link, 0);

	if (ret < 0)
		return ret;
	prepare(BC_REPLY, conversation->reply, conversation->work->reply_size);
	ret = exchange(&enter, sizeof(enter), &request);
	while (ret == 0) {
		ret = answer(conversation, (void *)request.data.ptr.buffer, request.data_size,
			     conversation->reply);
		if (ret == 0)
			ret = exchange(&next, sizeof(next), &request);
	}
	return ret;
}

static int binder_connect(struct conversation *conversation)
{
	int ret = process_start(&conversation->server, serve, conversation);

	if (ret < 0)
		return ret;
	prepare(BC_TRANSACTION, conversation->request, conversation->work->request_size);
	return open_binder();
}

static int binder_call(struct conversation *conversation)
{
	size_t from = next.buffer ? 0 : offsetof(struct commands, send);
	struct binder_transaction_data reply = { 0 };
	int ret;

	write_request(conversation, conversation->request);
	ret = exchange((char *)&next + from, sizeof(next) - from, &reply);
	return ret ?: check_reply(conversation, (void *)reply.data.ptr.buffer, reply.data_size);
}

const struct transport binder_transport = { .connect = binder_connect, .call = binder_call };
