// SPDX-License-Identifier: GPL-2.0
/*
 * Processes of several threads call each other at random, pass handles and descriptors, nest,
 * cancel and destroy, while they are killed and replaced. The registry is a board on which they
 * swap handles. Afterwards nothing may be left, and the module must unload.
 */
#include "peer.h"
#include "selftests/lib/ksft.h"

#define NR_WORKERS 4
#define NR_CALLERS 3
#define NR_SERVERS 2
#define NR_SLOTS 8
#define NR_KILLS 16
#define CALLS_PER_KILL 60

static struct {
	unsigned long answered, nested, cancelled, notices, descriptors;
} * totals;

static struct peer me;
static uint32_t slots[NR_SLOTS]; /* acquired handles, or 0 for the registry */
static unsigned int next_seed;
static __thread unsigned int seed;
static char noise[4096];

#define count(what) __atomic_add_fetch(&totals->what, 1, __ATOMIC_RELAXED)

static unsigned int below(unsigned int limit)
{
	return rand_r(&seed) % limit;
}

static uint32_t any_handle(void)
{
	return __atomic_load_n(&slots[below(NR_SLOTS)], __ATOMIC_RELAXED);
}

/* Takes over a reference. */
static void keep(uint32_t handle)
{
	uint32_t old = __atomic_exchange_n(&slots[below(NR_SLOTS)], handle, __ATOMIC_RELAXED);

	must(!old || !use(&me, ZYGOTE_HANDLE_RELEASE, old));
}

static bool is_expected(int error)
{
	return !error || error == ENXIO || error == EPIPE || error == ECANCELED ||
	       error == ETIMEDOUT || error == EDQUOT || error == ENOSPC || error == ELOOP;
}

/* The code says where in the noise the payload is from. */
static int64_t send_something(struct zygote_send send)
{
	struct zygote_attachment list[] = { HANDLE(any_handle()), FD(0) };
	int64_t ret;

	send.code = below(sizeof(noise) / 2);
	send.payload = (uintptr_t)(noise + send.code);
	send.payload_size = below(below(8) ? 100 : sizeof(noise) / 2);
	send.attachments = (uintptr_t)list;
	send.nr_attachments = list[0].value ? below(3) : 0;
	ret = post(&me, send);
	must(ret >= 0 || is_expected(-ret));
	return ret;
}

static void take_attachment(struct zygote_attachment attachment)
{
	if (attachment.type == ZYGOTE_ATTACHMENT_FD) {
		must(!close(attachment.value));
		count(descriptors);
		return;
	}
	must(!use(&me, ZYGOTE_HANDLE_ACQUIRE, attachment.value));
	if (!below(3))
		watch(&me, attachment.value, 0);
	else if (!below(8))
		use(&me, ZYGOTE_HANDLE_UNWATCH, attachment.value);
	keep(attachment.value);
}

static void make_call(uint32_t handle, uint64_t within);

static void handle_message(struct zygote_received message) /* NOLINT(misc-no-recursion) */
{
	must(is_expected(message.error));
	must(!memcmp(payload(&me, message), noise + message.code, message.payload_size));
	for (int i = 0; i < message.nr_attachments; i++)
		take_attachment(attached(&me, message, i));

	if (message.type == ZYGOTE_MESSAGE_CALL) {
		if (!below(3))
			make_call(any_handle(), message.call);
		send_something(REPLY(.call = message.call));
	}
	if (message.type == ZYGOTE_MESSAGE_REPLY && !message.error)
		count(answered);
	if (message.type >= ZYGOTE_MESSAGE_RELEASED)
		count(notices);
	must(!discard(&me, message.id));
}

/* Each has a deadline, since all the threads that could serve it may be calling too. */
static void make_call(uint32_t handle, uint64_t within) /* NOLINT(misc-no-recursion) */
{
	uint32_t flags = ZYGOTE_SEND_ACCEPT_FDS | (below(6) ? 0 : ZYGOTE_SEND_ASYNC);
	int64_t id = send_something(CALL(.flags = flags, .handle = handle, .call = within,
					 .timeout_ns = 1 + below(50 * MS)));
	struct zygote_received message;

	if (id > 0 && !below(6) && !cancel(&me, 0, id))
		count(cancelled);
	if (id < 0 || flags & ZYGOTE_SEND_ASYNC)
		return;
	do {
		message = next_for(&me, id);
		if (message.type == ZYGOTE_MESSAGE_CALL)
			count(nested);
		handle_message(message);
	} while (message.type != ZYGOTE_MESSAGE_REPLY);
}

static void *serve(void *unused)
{
	seed = __atomic_add_fetch(&next_seed, 1, __ATOMIC_RELAXED);
	for (;;)
		handle_message(next(&me));
	return NULL;
}

static void *keep_calling(void *unused)
{
	seed = __atomic_add_fetch(&next_seed, 1, __ATOMIC_RELAXED);
	for (;;) {
		unsigned int dice = below(32);

		if (dice < 3)
			keep(object_new(&me, ZYGOTE_OBJECT_ACCEPT_FDS, 0));
		else if (dice < 4)
			use(&me, ZYGOTE_HANDLE_DESTROY, any_handle());
		else if (dice < 8)
			send_something(ONEWAY(.handle = any_handle()));
		else
			make_call(dice < 14 ? ZYGOTE_HANDLE_REGISTRY : any_handle(), 0);
	}
	return NULL;
}

static pid_t start_worker(int bus, bool registry)
{
	pid_t pid = fork_child();

	next_seed += NR_CALLERS + NR_SERVERS;
	if (pid)
		return pid;
	me = peer_of(invite(bus, ZYGOTE_INVITE_REGISTRY), ZYGOTE_MIN_BUFFER);
	if (registry)
		must(object_new(&me, ZYGOTE_OBJECT_REGISTRY | ZYGOTE_OBJECT_ACCEPT_FDS, 0) > 0);
	for (int i = 0; i < NR_SERVERS; i++)
		start_thread(serve, NULL);
	for (int i = 1; i < NR_CALLERS; i++)
		start_thread(keep_calling, NULL);
	keep_calling(NULL);
	return 0;
}

static int stop_worker(pid_t pid)
{
	kill(pid, SIGKILL);
	return ending(pid);
}

static unsigned long answered(void)
{
	return __atomic_load_n(&totals->answered, __ATOMIC_RELAXED);
}

TEST(calls_handles_and_deaths_leave_nothing)
{
	int bus = bus_new();
	pid_t workers[NR_WORKERS];

	totals = map_anonymous(sizeof(*totals), MAP_SHARED);
	seed = strtoul(getenv("ZYGOTE_TEST_SEED") ?: "1", NULL, 0);
	next_seed = rand_r(&seed);
	for (int i = 0; i < sizeof(noise); i++)
		noise[i] = below(256);

	for (int i = 0; i < NR_WORKERS; i++)
		workers[i] = start_worker(bus, !i);
	for (int i = 0; i < NR_KILLS; i++) {
		unsigned long goal = answered() + below(2 * CALLS_PER_KILL);
		int victim = below(NR_WORKERS);

		ASSERT_TRUE(eventually(answered() >= goal));
		ASSERT_EQ(KILLED, stop_worker(workers[victim]));
		workers[victim] = start_worker(bus, !victim);
	}
	for (int i = 0; i < NR_WORKERS; i++) {
		EXPECT_EQ(KILLED, stop_worker(workers[i]));
	}

	TH_LOG("%lu answered, %lu nested, %lu cancelled, %lu notices, %lu descriptors",
	       totals->answered, totals->nested, totals->cancelled, totals->notices,
	       totals->descriptors);
	EXPECT_TRUE(totals->nested && totals->cancelled && totals->notices && totals->descriptors);
	EXPECT_TRUE(eventually(!counter(bus, "endpoints") && !counter(bus, "remains")));
	close(bus);
	ASSERT_TRUE(eventually(!unload_module()));
	ASSERT_EQ(0, load_module());
}

TEST_HARNESS_MAIN
