// SPDX-License-Identifier: GPL-2.0
/* The trials of the channel's calls, which a filtered task may make too. */
#include "world.h"

#define GUESSES 32
#define KERNEL_TEXT 0xffffffff81000000

static struct peer join(struct world *world)
{
	enter_filter(world);
	return peer_of(world->invitation, BUFFER_SIZE);
}

static struct peer roots_peer(const struct world *world)
{
	return (struct peer){ .fd = world->roots_endpoint };
}

static int roots_object(struct peer *peer)
{
	return attached(peer, next_for(peer, post(peer, CALL(.code = GET_OBJECT))), 0).value;
}

static long memory_in_use(void)
{
	return strtol(read_text(OWN_CGROUP "/memory.current"), NULL, 10);
}

void try_bus(struct world *world)
{
	struct peer peer;

	enter_filter(world);
	peer = peer_new(bus_new());
	must(post(&peer, CALL()) == -EPIPE);
	for (int handle = 1; handle < GUESSES; handle++)
		must(post(&peer, CALL(.handle = handle)) == -ENXIO);
}

void try_invite(struct world *world)
{
	struct peer guest = join(world), host;

	must(invite(guest.fd, ZYGOTE_INVITE_REGISTRY) == -ENOTTY);
	must(invite(world->roots_endpoint, 0) == -ENOTTY);
	host = peer_of(invite(bus_new(), ZYGOTE_INVITE_REGISTRY), BUFFER_SIZE);
	must(object_new(&host, ZYGOTE_OBJECT_REGISTRY, 0) > 0);
	must(!next_for(&guest, post(&guest, CALL())).error && is_quiet(&host));
}

void try_attach(struct world *world)
{
	struct peer peer = join(world);
	int memory = open("/proc/self/mem", O_RDWR);

	must(attach(world->roots_endpoint, BUFFER_SIZE) == -EBUSY);
	must(mmap(NULL, BUFFER_SIZE, PROT_READ, MAP_SHARED, world->roots_endpoint, 0) ==
	     MAP_FAILED);
	must(errno == EPERM);

	must(!memcmp(peer.buffer, zeroes, BUFFER_SIZE));
	must(mprotect((void *)peer.buffer, BUFFER_SIZE, PROT_WRITE) < 0 && errno == EACCES);
	must(memory >= 0 && pwrite(memory, "x", 1, (uintptr_t)peer.buffer) < 0);
	must(mremap((void *)peer.buffer, BUFFER_SIZE, 2 * BUFFER_SIZE, MREMAP_MAYMOVE) ==
	     MAP_FAILED);
}

void try_object(struct world *world)
{
	struct peer peer = join(world), roots = roots_peer(world);
	long before = memory_in_use();

	must(object_new(&peer, ZYGOTE_OBJECT_REGISTRY, 0) == -EACCES);
	must(object_new(&roots, 0, 0) == -EPERM);
	must(memory_new(&peer, open(HIDDEN_FILE, O_PATH)) == -EBADF);
	/* An object and its handle take over 200 bytes. */
	for (int i = 0; i < 8192; i++)
		must(object_new(&peer, 0, 0) > 0);
	must(memory_in_use() > before + 8192 * 100);
}

static void must_not_make_memory_writable(struct peer *peer)
{
	int memfd = memfd_create("", MFD_ALLOW_SEALING), handle;
	char path[32];

	must(!fcntl(memfd, F_ADD_SEALS, F_SEAL_SHRINK));
	snprintf(path, sizeof(path), "/proc/self/fd/%d", memfd);
	handle = memory_new(peer, open(path, O_RDONLY));
	must((fcntl(use(peer, ZYGOTE_HANDLE_OPEN, handle), F_GETFL) & O_ACCMODE) == O_RDONLY);
}

void try_handle(struct world *world)
{
	struct peer peer = join(world), roots = roots_peer(world);
	int given;

	for (uint32_t op = 0; op <= ZYGOTE_HANDLE_OPEN; op++) {
		must(use(&peer, op, ZYGOTE_HANDLE_REGISTRY) == -EINVAL);
		must(use(&roots, op, 1) == -EPERM);
		for (int handle = 1; handle < GUESSES; handle++)
			must(use(&peer, op, handle) == -ENXIO);
	}
	given = roots_object(&peer);
	must(use(&peer, ZYGOTE_HANDLE_DESTROY, given) == -EACCES);
	must(use(&peer, ZYGOTE_HANDLE_RELEASE, given) == -EINVAL);
	must(use(&peer, ZYGOTE_HANDLE_OPEN, given) == -EINVAL);
	must_not_make_memory_writable(&peer);
}

static int exchange(const struct world *world, struct peer *peer, struct zygote_transact *arg)
{
	arg->size = sizeof(*arg);
	return command(world, peer->fd, ZYGOTE_IOC_TRANSACT, arg);
}

static int send_only(const struct world *world, struct peer *peer, struct zygote_send send)
{
	return exchange(world, peer, &(struct zygote_transact){ .send = send });
}

static void must_be_known_to_root(const struct world *world, struct peer *peer)
{
	struct zygote_transact arg = {
		.receive = ZYGOTE_RECEIVE_REPLY,
		.send = CALL(.code = WHO_AM_I),
		.message = { .pid = 1, .uid = 0, .gid = 0 },
	};
	const struct zygote_received *seen;

	must(!exchange(world, peer, &arg) && !arg.message.error);
	seen = (const void *)payload(peer, arg.message);
	must(seen->pid == world->pid && seen->uid == NOBODY && seen->gid == NOBODY);
	/* Root's addresses stay root's. */
	must(!arg.message.cookie);
}

/* Returns a call that root has made at @nice. */
static uint64_t called_at(const struct world *world, struct peer *peer, int nice, uint32_t flags)
{
	struct zygote_transact arg = {
		.flags = flags,
		.receive = ZYGOTE_RECEIVE_ANY,
		.send = ONEWAY(.code = CALL_BACK, BYTES(&nice, sizeof(nice)),
			       WITH(HANDLE(object_new(peer, 0, 0)))),
	};

	must(!exchange(world, peer, &arg) && arg.message.type == ZYGOTE_MESSAGE_CALL);
	return arg.message.call;
}

/* After an administrator's renice to anything, the user could go on to 19 in the same way. */
static void must_keep_its_nice(const struct world *world, struct peer *peer)
{
	uint64_t id = called_at(world, peer, -10, 0);

	must(!getpriority(PRIO_PROCESS, 0) && !send_only(world, peer, REPLY(.call = id)));
	id = called_at(world, peer, 19, 0);
	must(!setpriority(PRIO_PROCESS, 0, 19) && !send_only(world, peer, REPLY(.call = id)));
	must(getpriority(PRIO_PROCESS, 0) == 19);
}

void try_transact(struct world *world)
{
	struct peer peer = join(world), roots = roots_peer(world);

	must(send_only(world, &roots, CALL()) == -EPERM);
	must(send_only(world, &peer, CALL(BYTES(KERNEL_TEXT, 8))) == -EFAULT);
	must(send_only(world, &peer, CALL(LIST(KERNEL_TEXT, 1))) == -EFAULT);
	must(send_only(world, &peer, CALL(WITH(FD(0)))) == -EACCES);
	for (int guess = 1; guess < GUESSES; guess++) {
		must(send_only(world, &peer, CALL(.handle = guess)) == -ENXIO);
		must(send_only(world, &peer, CALL(WITH(HANDLE(guess)))) == -ENXIO);
		must(send_only(world, &peer, CALL(.call = guess)) == -ENOENT);
		must(send_only(world, &peer, REPLY(.call = guess)) == -ENOENT);
		must(exchange(world, &peer, &(struct zygote_transact){ .free = guess }) == -ENOENT);
	}
	for (uint32_t type = ZYGOTE_MESSAGE_RELEASED; type <= ZYGOTE_MESSAGE_DEAD; type++)
		must(send_only(world, &peer, (struct zygote_send){ type }) == -EINVAL);
	must_be_known_to_root(world, &peer);
	must_keep_its_nice(world, &peer);
}

void try_cancel(struct world *world)
{
	struct peer peer = join(world), roots = roots_peer(world);
	uint64_t id = called_at(world, &peer, 0, 0);

	for (int guess = 1; guess < GUESSES; guess++) {
		must(cancel(&peer, 0, guess) == -ENOENT && cancel(&roots, 0, guess) == -EPERM);
		must(cancel(&peer, ZYGOTE_CANCEL_QUERY, guess) == (guess == id ? 0 : -ENOENT));
	}
	must(!post(&peer, REPLY(.call = id)));
}

void try_threads(struct world *world)
{
	struct peer peer = join(world), roots = roots_peer(world);

	must(allow_threads(&roots, 1) == -EPERM && !allow_threads(&peer, 1));
	called_at(world, &peer, 19, ZYGOTE_TRANSACT_POOL);
	must(!counter(peer.fd, "threads_allowed") && !setpriority(PRIO_PROCESS, 0, 19));
	must(!transact(&peer, &(struct zygote_transact){ .flags = ZYGOTE_TRANSACT_JOIN }));
	must(getpriority(PRIO_PROCESS, 0) == 19);
}
