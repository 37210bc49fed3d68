// SPDX-License-Identifier: GPL-2.0
/*
 * Faults in the channel's calls. Each trial has a new bus, so that what is allocated on first use
 * is allocated again, and so that closing it shows whether anything has kept an endpoint alive.
 */
#include "sweep.h"

#define SERVER_FD (pair.server.fd)
#define CLIENT_FD (pair.client.fd)

static struct pair pair;
static struct zygote_attachment cargo[2];
static char bytes[5000]; /* more than a page */

/* Adds a payload, a descriptor and a handle. */
static struct zygote_send laden(struct peer *sender, struct zygote_send send)
{
	memset(bytes, attempt->nth, sizeof(bytes));
	cargo[0] = FD(STDIN_FILENO);
	cargo[1] = HANDLE(object_new(sender, 0, 0));
	send.payload = (uintptr_t)bytes;
	send.payload_size = sizeof(bytes);
	send.attachments = (uintptr_t)cargo;
	send.nr_attachments = 2;
	return send;
}

static void unload(struct peer *receiver, struct zygote_received message)
{
	must(!message.error && message.payload_size == sizeof(bytes));
	must(!memcmp(payload(receiver, message), bytes, sizeof(bytes)));
	must(!close(attached(receiver, message, 0).value));
	must(!use(receiver, ZYGOTE_HANDLE_ACQUIRE, attached(receiver, message, 1).value));
	must(!discard(receiver, message.id));
}

static void unload_only_message(struct peer *receiver)
{
	unload(receiver, next(receiver));
	must(is_quiet(receiver));
}

void try_bus(void)
{
	struct zygote_new_bus arg = { .size = sizeof(arg) };
	int device = open("/dev/zygote", O_RDWR);

	must(!close(whole_call(device, ZYGOTE_IOC_BUS, &arg)) && !close(device));
}

void try_invite(void)
{
	struct zygote_invite arg = { .size = sizeof(arg) };

	pair_open(&pair);
	must(!close(whole_call(pair.bus, ZYGOTE_IOC_INVITE, &arg)));
	pair_close(&pair);
}

void try_attach(void)
{
	struct zygote_attach arg = { .size = sizeof(arg), .buffer_size = BUFFER_SIZE };
	struct peer peer;

	pair_open(&pair);
	peer.fd = invite(pair.bus, 0);
	must(!whole_call(peer.fd, ZYGOTE_IOC_ATTACH, &arg) && is_quiet(&peer) && !close(peer.fd));
	pair_close(&pair);
}

/* The kernel repeats a page fault that found no memory. */
void try_mmap(void)
{
	int fault, error;
	char *buffer;

	pair_open(&pair);
	fault = arm(getpid(), 0);
	buffer = mmap(NULL, BUFFER_SIZE, PROT_READ, MAP_SHARED | MAP_POPULATE, SERVER_FD, 0);
	error = errno;
	disarm(fault);
	if (buffer == MAP_FAILED)
		must(is_fault(-error));
	else
		must(!memcmp(buffer, zeroes, BUFFER_SIZE) && !munmap(buffer, BUFFER_SIZE));
	pair_close(&pair);
}

static int sealed_memfd(void)
{
	int fd = memfd_create("shared", MFD_ALLOW_SEALING);

	must(!fcntl(fd, F_ADD_SEALS, F_SEAL_SHRINK));
	return fd;
}

void try_objects(void)
{
	struct zygote_new_object registry = { sizeof(registry), ZYGOTE_OBJECT_REGISTRY };
	struct zygote_new_object memory = { sizeof(memory), ZYGOTE_OBJECT_MEMORY };

	pair_open(&pair);
	memory.memory_fd = sealed_memfd();
	must(!use(&pair.server, ZYGOTE_HANDLE_DESTROY, pair.service));
	must(whole_call(SERVER_FD, ZYGOTE_IOC_OBJECT, &registry) == pair.service + 1);
	must(whole_call(SERVER_FD, ZYGOTE_IOC_OBJECT, &memory) == pair.service + 2);
	must(counter(SERVER_FD, "objects") == 3 && !close(memory.memory_fd));
	pair_close(&pair);
}

static int use_wholly(uint32_t op, uint32_t handle)
{
	struct zygote_use_handle arg = { sizeof(arg), op, handle };

	return whole_call(CLIENT_FD, ZYGOTE_IOC_HANDLE, &arg);
}

void try_handles(void)
{
	int memfd = sealed_memfd(), handle;

	pair_open(&pair);
	handle = memory_new(&pair.client, memfd);
	must(!close(use_wholly(ZYGOTE_HANDLE_OPEN, handle)) && !close(memfd));
	use_wholly(ZYGOTE_HANDLE_ACQUIRE, handle);
	use_wholly(ZYGOTE_HANDLE_WATCH, handle);
	use_wholly(ZYGOTE_HANDLE_UNWATCH, handle);
	use_wholly(ZYGOTE_HANDLE_DESTROY, handle);
	use_wholly(ZYGOTE_HANDLE_RELEASE, handle);
	must(is_quiet(&pair.client) && !use(&pair.client, ZYGOTE_HANDLE_RELEASE, handle));
	must(next(&pair.client).type == ZYGOTE_MESSAGE_RELEASED);
	pair_close(&pair);
}

void try_cancel(void)
{
	struct zygote_cancel arg = { .size = sizeof(arg) };

	pair_open(&pair);
	bystander = SERVER_FD;
	arg.call = post(&pair.client, CALL());
	whole_call(CLIENT_FD, ZYGOTE_IOC_CANCEL, &arg);
	must(next_for(&pair.client, arg.call).error == ECANCELED && is_quiet(&pair.server));
	pair_close(&pair);
}

void try_threads(void)
{
	struct zygote_threads arg = { .size = sizeof(arg), .count = 3 };

	pair_open(&pair);
	whole_call(SERVER_FD, ZYGOTE_IOC_THREADS, &arg);
	must(counter(SERVER_FD, "threads_allowed") == 3);
	pair_close(&pair);
}

void try_call(void)
{
	struct zygote_transact arg = { .size = sizeof(arg) };

	pair_open(&pair);
	bystander = SERVER_FD;
	arg.send = laden(&pair.client, CALL(.timeout_ns = 3600000 * MS));
	whole_call(CLIENT_FD, ZYGOTE_IOC_TRANSACT, &arg);
	must(arg.done == ZYGOTE_DONE_SEND && is_pending(&pair.client, arg.call));
	unload_only_message(&pair.server);
	must(!cancel(&pair.client, 0, arg.call));
	pair_close(&pair);
}

void try_oneway(void)
{
	struct zygote_transact arg = { .size = sizeof(arg) };

	pair_open(&pair);
	must(!post(&pair.client, ONEWAY(.handle = object_new(&pair.client, 0, 0))));
	arg.free = next(&pair.client).id;
	bystander = SERVER_FD;
	arg.send = laden(&pair.client, ONEWAY());
	whole_call(CLIENT_FD, ZYGOTE_IOC_TRANSACT, &arg);
	must(arg.done == (ZYGOTE_DONE_SEND | ZYGOTE_DONE_FREE) && !counter(CLIENT_FD, "held"));
	unload_only_message(&pair.server);
	pair_close(&pair);
}

/* A reply that fails has either not touched the call, or given its caller the same error. */
void try_reply(void)
{
	struct zygote_transact arg = { .size = sizeof(arg) };
	struct zygote_received request;
	int64_t id;
	int ret;

	pair_open(&pair);
	id = post(&pair.client, CALL(.flags = ZYGOTE_SEND_ACCEPT_FDS));
	request = next(&pair.server);
	arg.send = laden(&pair.server, REPLY(.call = request.call));
	arg.free = request.id;
	ret = faulty_call(SERVER_FD, ZYGOTE_IOC_TRANSACT, &arg);
	must(!ret || (is_fault(ret) && !arg.done && counter(SERVER_FD, "held") == 1));
	if (ret && counter(SERVER_FD, "serving"))
		ret = transact(&pair.server, &arg);
	if (ret)
		must(next_for(&pair.client, id).error == -ret);
	else
		unload(&pair.client, next_for(&pair.client, id));
	must(!counter(CLIENT_FD, "buffer_used") && !counter(CLIENT_FD, "calls"));
	pair_close(&pair);
}

/* Where the receiving part fails, @done says that the message went out. */
void try_round_trip(void)
{
	struct zygote_transact arg = { .size = sizeof(arg), .receive = ZYGOTE_RECEIVE_ANY };
	int ret;

	pair_open(&pair);
	arg.send = ONEWAY(TEXT("to itself"));
	ret = faulty_call(SERVER_FD, ZYGOTE_IOC_TRANSACT, &arg);
	must(ret ? is_fault(ret) : arg.message.type == ZYGOTE_MESSAGE_ONEWAY && arg.done);
	must(counter(SERVER_FD, "held") == !ret);
	must(counter(SERVER_FD, "queued") == (ret && arg.done == ZYGOTE_DONE_SEND));
	pair_close(&pair);
}

static struct zygote_transact without_waiting(int64_t id)
{
	return (struct zygote_transact){
		.size = sizeof(struct zygote_transact),
		.flags = ZYGOTE_TRANSACT_NONBLOCK | ZYGOTE_TRANSACT_POOL,
		.receive = id ? ZYGOTE_RECEIVE_REPLY : ZYGOTE_RECEIVE_ANY,
		.call = id,
	};
}

/* One that could not be delivered must still be there. The type is 0 if it was refused. */
static struct zygote_received receive(struct peer *receiver, int64_t id)
{
	struct zygote_transact arg = without_waiting(id);
	int ret;

	remember_state(receiver->fd);
	ret = faulty_call(receiver->fd, ZYGOTE_IOC_TRANSACT, &arg);
	if (ret && ret != -EAGAIN) {
		must(is_fault(ret) && state_is_unchanged(receiver->fd));
		must(!transact(receiver, &arg));
	}
	return arg.message;
}

/* Without memory for its attachments, a message loses all of its contents. */
static void unload_or_miss(struct peer *receiver, struct zygote_received message)
{
	if (!message.error) {
		unload(receiver, message);
		return;
	}
	must(is_fault(-message.error) && !message.payload_size && !message.nr_attachments);
	must(!discard(receiver, message.id) && !counter(receiver->fd, "buffer_used"));
}

void try_receiving_call(void)
{
	struct zygote_received message;
	int64_t id;

	pair_open(&pair);
	must(!allow_threads(&pair.server, 1));
	id = post(&pair.client, laden(&pair.client, CALL()));
	message = receive(&pair.server, 0);
	if (message.type) {
		must(message.flags == ZYGOTE_MESSAGE_NEED_THREAD && is_pending(&pair.client, id));
		unload(&pair.server, message);
	} else {
		must(is_fault(-next_for(&pair.client, id).error));
		must(counter(SERVER_FD, "handles") == 1 && !counter(SERVER_FD, "buffer_used"));
	}
	pair_close(&pair);
}

void try_receiving_oneway(void)
{
	pair_open(&pair);
	must(!post(&pair.client, laden(&pair.client, ONEWAY())));
	unload_or_miss(&pair.server, receive(&pair.server, 0));
	pair_close(&pair);
}

void try_receiving_reply(void)
{
	int64_t id;

	pair_open(&pair);
	id = post(&pair.client, CALL(.flags = ZYGOTE_SEND_ACCEPT_FDS));
	must(!post(&pair.server, laden(&pair.server, REPLY(.call = next(&pair.server).call))));
	unload_or_miss(&pair.client, receive(&pair.client, id));
	must(!counter(CLIENT_FD, "calls"));
	pair_close(&pair);
}

void try_receiving_notices(void)
{
	int handle;

	pair_open(&pair);
	handle = object_new(&pair.client, 0, 0);
	must(!watch(&pair.client, handle, 0) && !use(&pair.client, ZYGOTE_HANDLE_DESTROY, handle));
	must(receive(&pair.client, 0).type == ZYGOTE_MESSAGE_DEAD);
	must(!use(&pair.client, ZYGOTE_HANDLE_RELEASE, handle));
	must(receive(&pair.client, 0).type == ZYGOTE_MESSAGE_RELEASED && is_quiet(&pair.client));
	pair_close(&pair);
}

/* The one free descriptor goes to the fault. However it ends, the one-way is received once. */
void try_receiving_without_room(void)
{
	struct zygote_transact arg = without_waiting(0);
	struct rlimit limit;
	int ret;

	pair_open(&pair);
	must(!post(&pair.client, laden(&pair.client, ONEWAY())));
	must(!getrlimit(RLIMIT_NOFILE, &limit));
	limit_fds(1);
	ret = faulty_call(SERVER_FD, ZYGOTE_IOC_TRANSACT, &arg);
	limit_fds(0);
	must(!ret || (is_fault(ret) && !transact(&pair.server, &arg)));
	must(!setrlimit(RLIMIT_NOFILE, &limit));
	must(arg.message.error == EMFILE || is_fault(-arg.message.error));
	must(!discard(&pair.server, arg.message.id) && is_quiet(&pair.server));
	pair_close(&pair);
}

/* A ring's command that has waited receives as task work. */
void try_waking(void)
{
	struct zygote_transact arg = { .size = sizeof(arg), .receive = ZYGOTE_RECEIVE_ANY };
	int ret;

	pair_open(&pair);
	queue_cmd(&ring, SERVER_FD, ZYGOTE_IOC_TRANSACT, &arg);
	must(io_uring_submit(&ring) == 1 && counter(SERVER_FD, "waiting") == 1);
	must(!post(&pair.client, laden(&pair.client, ONEWAY())));
	ret = faulty_wait(ZYGOTE_IOC_TRANSACT);
	must(!ret || is_fault(ret));
	unload_or_miss(&pair.server, ret ? next(&pair.server) : arg.message);
	pair_close(&pair);
}
