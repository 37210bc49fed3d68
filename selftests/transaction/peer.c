// SPDX-License-Identifier: GPL-2.0
#include <sys/prctl.h>

#include "peer.h"

const char zeroes[BUFFER_SIZE];

int bus_new(void)
{
	struct zygote_new_bus arg = { .size = sizeof(arg) };
	int device = open("/dev/zygote", O_RDWR | O_CLOEXEC);
	int bus = call(device, ZYGOTE_IOC_BUS, &arg);

	must(bus >= 0);
	close(device);
	return bus;
}

int invite(int bus, uint32_t flags)
{
	struct zygote_invite arg = { .size = sizeof(arg), .flags = flags };

	return call(bus, ZYGOTE_IOC_INVITE, &arg);
}

int attach(int fd, uint32_t size)
{
	struct zygote_attach arg = { .size = sizeof(arg), .buffer_size = size };

	return call(fd, ZYGOTE_IOC_ATTACH, &arg);
}

struct peer peer_of(int fd, uint32_t size)
{
	struct peer peer = { .fd = fd, .size = size };

	must(!attach(fd, size));
	peer.buffer = mmap(NULL, size, PROT_READ, MAP_SHARED, fd, 0);
	must(peer.buffer != MAP_FAILED);
	return peer;
}

struct peer peer_new(int bus)
{
	return peer_of(invite(bus, 0), BUFFER_SIZE);
}

void peer_close(struct peer *peer)
{
	if (peer->fd < 0)
		return;
	must(!munmap((void *)peer->buffer, peer->size) && !close(peer->fd));
	peer->fd = -1;
}

void pair_open(struct pair *pair)
{
	pair->bus = bus_new();
	pair->server = peer_of(invite(pair->bus, ZYGOTE_INVITE_REGISTRY), BUFFER_SIZE);
	pair->client = peer_new(pair->bus);
	pair->service = object_new(&pair->server, ZYGOTE_OBJECT_REGISTRY | ZYGOTE_OBJECT_ACCEPT_FDS,
				   SERVICE_COOKIE);
	must(pair->service > 0);
}

/* Whatever leaks holds an endpoint, which the bus then counts among its remains. */
void pair_close(struct pair *pair)
{
	peer_close(&pair->server);
	peer_close(&pair->client);
	if (pair->bus < 0)
		return;
	must(eventually(!counter(pair->bus, "endpoints") && !counter(pair->bus, "remains")));
	close(pair->bus);
}

int object_new(struct peer *peer, uint32_t flags, uint64_t cookie)
{
	struct zygote_new_object arg = { .size = sizeof(arg), .flags = flags, .cookie = cookie };

	return call(peer->fd, ZYGOTE_IOC_OBJECT, &arg);
}

int memory_new(struct peer *peer, int memfd)
{
	struct zygote_new_object arg = { sizeof(arg), ZYGOTE_OBJECT_MEMORY, .memory_fd = memfd };

	return call(peer->fd, ZYGOTE_IOC_OBJECT, &arg);
}

int use(struct peer *peer, uint32_t op, uint32_t handle)
{
	struct zygote_use_handle arg = { sizeof(arg), op, handle };

	return call(peer->fd, ZYGOTE_IOC_HANDLE, &arg);
}

int watch(struct peer *peer, uint32_t handle, uint64_t cookie)
{
	struct zygote_use_handle arg = { sizeof(arg), ZYGOTE_HANDLE_WATCH, handle, 0, cookie };

	return call(peer->fd, ZYGOTE_IOC_HANDLE, &arg);
}

int cancel(struct peer *peer, uint32_t flags, uint64_t id)
{
	struct zygote_cancel arg = { sizeof(arg), flags, id };

	return call(peer->fd, ZYGOTE_IOC_CANCEL, &arg);
}

int allow_threads(struct peer *peer, uint32_t count)
{
	struct zygote_threads arg = { sizeof(arg), count };

	return call(peer->fd, ZYGOTE_IOC_THREADS, &arg);
}

int transact(struct peer *peer, struct zygote_transact *arg)
{
	arg->size = sizeof(*arg);
	return call(peer->fd, ZYGOTE_IOC_TRANSACT, arg);
}

int64_t post(struct peer *peer, struct zygote_send send)
{
	struct zygote_transact arg = { .send = send };
	int err = transact(peer, &arg);

	must(arg.done == (err ? 0 : ZYGOTE_DONE_SEND));
	return err ?: (int64_t)arg.call;
}

int discard(struct peer *peer, uint64_t id)
{
	return transact(peer, &(struct zygote_transact){ .free = id });
}

static struct zygote_transact receiving(int64_t id)
{
	must(id >= 0);
	return (struct zygote_transact){
		.receive = id ? ZYGOTE_RECEIVE_REPLY : ZYGOTE_RECEIVE_ANY,
		.call = id,
	};
}

struct zygote_received next_for(struct peer *peer, int64_t id)
{
	struct zygote_transact arg = receiving(id);
	int err;

	do {
		err = transact(peer, &arg);
	} while (err == -EINTR);
	must(!err);
	return arg.message;
}

struct zygote_received next(struct peer *peer)
{
	return next_for(peer, 0);
}

bool is_pending(struct peer *peer, int64_t id)
{
	struct zygote_transact arg = receiving(id);

	arg.flags = ZYGOTE_TRANSACT_NONBLOCK;
	return transact(peer, &arg) == -EAGAIN && arg.message.type == ZYGOTE_MESSAGE_NONE;
}

bool is_quiet(struct peer *peer)
{
	return is_pending(peer, 0);
}

const char *payload(const struct peer *peer, struct zygote_received message)
{
	must(message.payload_offset % 8 == 0);
	return peer->buffer + message.payload_offset;
}

struct zygote_attachment attached(const struct peer *peer, struct zygote_received message, int i)
{
	must(i < message.nr_attachments);
	return ((const struct zygote_attachment *)(peer->buffer + message.attachments_offset))[i];
}

int hand_out(struct pair *pair, struct peer *client, int handle)
{
	int64_t id = post(client, CALL());
	struct zygote_received message = next(&pair->server);

	must(!post(&pair->server, REPLY(.call = message.call, WITH(HANDLE(handle)))));
	must(!discard(&pair->server, message.id));
	message = next_for(client, id);
	handle = attached(client, message, 0).value;
	must(!use(client, ZYGOTE_HANDLE_ACQUIRE, handle) && !discard(client, message.id));
	return handle;
}

long counter(int fd, const char *name)
{
	char key[64], *line;

	snprintf(key, sizeof(key), "\n%s:\t", name);
	line = strstr(read_text("/proc/self/fdinfo/%d", fd), key);
	must(line);
	return strtol(line + strlen(key), NULL, 10);
}

pid_t fork_child(void)
{
	pid_t pid = fork();

	must(pid >= 0);
	if (!pid)
		must(!prctl(PR_SET_PDEATHSIG, SIGKILL));
	return pid;
}

pthread_t start_thread(void *(*fn)(void *), void *arg)
{
	pthread_t thread;

	must(!pthread_create(&thread, NULL, fn, arg));
	return thread;
}

void *join_thread(pthread_t thread)
{
	void *result;

	must(!pthread_join(thread, &result));
	return result;
}
