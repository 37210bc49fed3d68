// SPDX-License-Identifier: GPL-2.0
/* Moves on the channel. */
#include <sys/uio.h>

#include "player.h"

#define NR_RECENT 2

/* What an endpoint was last told of. It may be out of date, or of the endpoint before. */
enum number {
	HANDLES,
	OWN_CALLS,
	SERVED_CALLS,
	HELD,
	NR_NUMBERS
};
static uint64_t recent[2][NR_NUMBERS][NR_RECENT];

static void note(int endpoint, enum number kind, uint64_t number)
{
	__atomic_store_n(&recent[endpoint % 2][kind][below(NR_RECENT)], number, __ATOMIC_RELAXED);
}

static uint64_t recall(int endpoint, enum number kind)
{
	return __atomic_load_n(&recent[endpoint % 2][kind][below(NR_RECENT)], __ATOMIC_RELAXED);
}

void make_bus(void)
{
	adopt(OWN_BUS, make(new_move(any(DEVICE), ZYGOTE_IOC_BUS, sizeof(struct zygote_new_bus))));
	adopt(MEMFD, memfd_create("shared", MFD_ALLOW_SEALING));
	fcntl(any(MEMFD), F_ADD_SEALS, F_SEAL_SHRINK);
}

static void note_handle(struct move *move, int handle)
{
	note(move->fd, HANDLES, handle);
}

static void make_object_on(int endpoint, uint32_t flags)
{
	struct move *move = new_move(endpoint, ZYGOTE_IOC_OBJECT, sizeof(move->arg.object));

	move->arg.object.flags = flags;
	move->arg.object.memory_fd = flags & ZYGOTE_OBJECT_MEMORY ? any(MEMFD) : 0;
	move->then = note_handle;
	make(move);
}

void make_object(void)
{
	make_object_on(any(ENDPOINT), below(2) ? ZYGOTE_OBJECT_ACCEPT_FDS : below(8));
}

void join_bus(void)
{
	int bus = below(4) ? COMMON_BUS_FD : any(OWN_BUS), endpoint;
	struct move *move = new_move(bus, ZYGOTE_IOC_INVITE, sizeof(move->arg.invite));

	move->arg.invite.flags = ZYGOTE_INVITE_REGISTRY;
	endpoint = adopt(ENDPOINT, make(move));
	move = new_move(endpoint, ZYGOTE_IOC_ATTACH, sizeof(move->arg.attach));
	move->arg.attach.buffer_size = ZYGOTE_MIN_BUFFER;
	make(move);
	make_object_on(endpoint, ZYGOTE_OBJECT_REGISTRY | ZYGOTE_OBJECT_ACCEPT_FDS);
	for (int i = 0; i < NR_RECENT; i++)
		make_object_on(endpoint, ZYGOTE_OBJECT_ACCEPT_FDS);
}

static void use_handle_on(int endpoint, uint32_t op, uint32_t handle)
{
	struct move *move = new_move(endpoint, ZYGOTE_IOC_HANDLE, sizeof(move->arg.handle));

	move->arg.handle.op = op;
	move->arg.handle.handle = handle;
	make(move);
}

void use_handle(void)
{
	int endpoint = any(ENDPOINT);

	use_handle_on(endpoint, below(ZYGOTE_HANDLE_OPEN + 1), recall(endpoint, HANDLES));
}

/* Through the kernel, because whatever now has the endpoint's number may give SIGBUS. */
static void keep_first_handle(int endpoint, uint32_t offset)
{
	char *buffer = mmap(NULL, ZYGOTE_MIN_BUFFER, PROT_READ, MAP_SHARED, endpoint, 0);
	struct zygote_attachment first = {};
	struct iovec to = { &first, sizeof(first) };

	if (buffer == MAP_FAILED)
		return;
	process_vm_readv(getpid(), &to, 1, &(struct iovec){ buffer + offset, sizeof(first) }, 1, 0);
	munmap(buffer, ZYGOTE_MIN_BUFFER);
	if (first.type != ZYGOTE_ATTACHMENT_HANDLE)
		return;
	use(&(struct peer){ .fd = endpoint }, ZYGOTE_HANDLE_ACQUIRE, first.value);
	note(endpoint, HANDLES, first.value);
}

static void take_message(struct move *move, int ret)
{
	struct zygote_received message = move->arg.transact.message;

	if (move->arg.transact.send.type == ZYGOTE_MESSAGE_CALL)
		note(move->fd, OWN_CALLS, move->arg.transact.call);
	if (!message.type)
		return;
	count(events[MESSAGES]);
	if (message.type == ZYGOTE_MESSAGE_CALL)
		note(move->fd, SERVED_CALLS, message.call);
	if (message.nr_attachments && below(2))
		keep_first_handle(move->fd, message.attachments_offset);
	if (below(4))
		discard(&(struct peer){ .fd = move->fd }, message.id);
	else
		note(move->fd, HELD, message.id);
}

static void fill_send(struct move *move, struct zygote_send *send)
{
	send->flags = below(4);
	send->handle = below(2) ? ZYGOTE_HANDLE_REGISTRY : recall(move->fd, HANDLES);
	if (send->type == ZYGOTE_MESSAGE_REPLY || !below(4))
		send->call = recall(move->fd, SERVED_CALLS);
	send->timeout_ns = below(2) ? 0 : 1 + below(below(4) ? 50 * MS : 1000);
	send->payload = (uintptr_t)&move->spec;
	send->payload_size = below(below(8) ? 100 : sizeof(move->spec));

	move->attachments[0] = HANDLE(recall(move->fd, HANDLES));
	move->attachments[1] = FD(below(2) ? STDIN_FILENO : any(below(NR_KINDS)));
	move->attachments[2] = HANDLE(recall(move->fd, HANDLES));
	spoil(move->attachments, sizeof(move->attachments));
	send->attachments = (uintptr_t)move->attachments;
	send->nr_attachments = below(2) ? 0 : below(4);
}

void send_or_receive(void)
{
	struct move *move =
		new_move(any(ENDPOINT), ZYGOTE_IOC_TRANSACT, sizeof(move->arg.transact));
	struct zygote_transact *arg = &move->arg.transact;

	arg->flags = below(8);
	arg->receive = below(2) ? ZYGOTE_RECEIVE_ANY : below(3);
	arg->call = recall(move->fd, OWN_CALLS);
	arg->free = below(6) ? 0 : recall(move->fd, HELD);
	arg->wait_ns = 1 + below(below(4) ? 2 * MS : 40 * MS);
	arg->send.type = below(4) ? below(4) : ZYGOTE_MESSAGE_NONE;
	fill_send(move, &arg->send);
	move->then = take_message;
	make(move);
}

void cancel_call(void)
{
	struct move *move = new_move(any(ENDPOINT), ZYGOTE_IOC_CANCEL, sizeof(move->arg.cancel));

	move->arg.cancel.flags = below(4) ? 0 : ZYGOTE_CANCEL_QUERY;
	move->arg.cancel.call = recall(move->fd, move->arg.cancel.flags ? SERVED_CALLS : OWN_CALLS);
	make(move);
}

void allow_more_threads(void)
{
	struct move *move = new_move(any(ENDPOINT), ZYGOTE_IOC_THREADS, sizeof(move->arg.threads));

	move->arg.threads.count = below(4);
	make(move);
}
