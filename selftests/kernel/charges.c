// SPDX-License-Identifier: GPL-2.0
/*
 * Each kind of object that a user can hoard is charged to the hoarder's cgroup, and only until the
 * hoarder has gone. transaction/processes.c has the pages of a receive buffer.
 */
#include <sys/stat.h>

#include "selftests/lib/ksft.h"
#include "selftests/module/ring.h"
#include "selftests/transaction/peer.h"

#define CGROUP "/sys/fs/cgroup/hoarder"
#define KMALLOC "/sys/kernel/tracing/events/kmem/kmalloc/"
#define TRACE "/sys/kernel/tracing/trace"

/* The counter runs ahead by up to 64 pages for each CPU. */
#define SLACK (600 << 10)
#define HOARD (2 << 20)

static struct rig rig;
static struct pair pair;
static struct peer me;
static struct io_uring ring;
static struct zygote_attachment handles[ZYGOTE_MAX_ATTACHMENTS];

static void add_template(void)
{
	struct zygote_create create = { .size = sizeof(create) };

	must(!call(rig.device, ZYGOTE_IOC_CREATE, &create) && !close(create.serve_fd));
}

/* The requests are malformed, which leaves only the batch. */
static void add_batch(void)
{
	static struct zygote_request requests[ZYGOTE_MAX_BATCH];

	must(ticket_for(&rig, batch_of(requests, ZYGOTE_MAX_BATCH)) >= 0);
}

static void add_spec(void)
{
	static union {
		struct zygote_spec head;
		char bytes[256 << 10];
	} spec = { .head = { .size = sizeof(spec.head), .total_size = sizeof(spec) } };
	struct zygote_request request = request_for(&rig, &spec);

	must(ticket_for(&rig, batch_of(&request, 1)) >= 0);
}

static void add_bus(void)
{
	must(call(rig.device, ZYGOTE_IOC_BUS, &(struct zygote_new_bus){ 8 }) >= 0);
}

static void add_endpoint(void)
{
	must(invite(pair.bus, 0) >= 0);
}

static void add_buffer(void)
{
	must(!attach(invite(pair.bus, 0), ZYGOTE_MAX_BUFFER));
}

static void add_watched_object(void)
{
	must(!watch(&me, object_new(&me, 0, 0), 0));
}

/* To the test's own process, which must not be the one that pays. */
static void add_oneway(void)
{
	must(!post(&me, ONEWAY()));
}

static void add_call(void)
{
	must(post(&me, CALL()) > 0);
}

static void add_attachments(void)
{
	must(!post(&me, ONEWAY(LIST(handles, ZYGOTE_MAX_ATTACHMENTS))));
}

/* The receiver's half: a handle for each that it is sent. */
static void add_received_handle(void)
{
	int handle = object_new(&me, 0, 0);

	must(!post(&me, ONEWAY(.handle = handle, WITH(HANDLE(handle)))) && next(&me).id);
}

static void add_ring_command(void)
{
	static struct zygote_transact arg = { sizeof(arg), 0, ZYGOTE_RECEIVE_ANY };

	queue_cmd(&ring, me.fd, ZYGOTE_IOC_TRANSACT, &arg);
	must(io_uring_submit(&ring) == 1);
}

FIXTURE(charges){};

FIXTURE_VARIANT(charges)
{
	void (*add)(void);
	size_t least; /* bytes that one of them takes */
};

/* clang-format off */
FIXTURE_VARIANT_ADD(charges, templates) { add_template, 512 };
FIXTURE_VARIANT_ADD(charges, batches) { add_batch, 256 * sizeof(struct zygote_request) };
FIXTURE_VARIANT_ADD(charges, specs) { add_spec, 256 << 10 };
FIXTURE_VARIANT_ADD(charges, buses) { add_bus, 384 };
FIXTURE_VARIANT_ADD(charges, endpoints) { add_endpoint, 768 };
FIXTURE_VARIANT_ADD(charges, buffers) { add_buffer, 256 << 10 };
FIXTURE_VARIANT_ADD(charges, objects) { add_watched_object, 280 };
FIXTURE_VARIANT_ADD(charges, oneways) { add_oneway, 128 };
FIXTURE_VARIANT_ADD(charges, calls) { add_call, 520 };
FIXTURE_VARIANT_ADD(charges, attachments) { add_attachments, 4000 };
FIXTURE_VARIANT_ADD(charges, received) { add_received_handle, 384 };
FIXTURE_VARIANT_ADD(charges, ring_commands) { add_ring_command, 600 };
/* clang-format on */

FIXTURE_SETUP(charges)
{
	must(!setrlimit(RLIMIT_NOFILE, &(struct rlimit){ 16384, 16384 }));
	write_text("/sys/fs/cgroup/cgroup.subtree_control", "+memory");
	must(!mkdir(CGROUP, 0755));
	rig_create(&rig);
	pair.bus = bus_new();
	pair.server = peer_of(invite(pair.bus, ZYGOTE_INVITE_REGISTRY), ZYGOTE_MAX_BUFFER);
	must(object_new(&pair.server, ZYGOTE_OBJECT_REGISTRY, 0) > 0);
}

FIXTURE_TEARDOWN_PARENT(charges)
{
	write_text(KMALLOC "enable", "0");
	write_text(KMALLOC "filter", "0");
	EXPECT_TRUE(eventually(!rmdir(CGROUP)));
	EXPECT_TRUE(eventually(module_is_unused()));
}

static long charged(void)
{
	return atol(read_text(CGROUP "/memory.current"));
}

/* Sums cannot show a small object that is not charged beside a large one that is. */
static void check_each_allocation(void (*add)(void))
{
	char filter[64], *trace, *line;
	int seen = 0;

	snprintf(filter, sizeof(filter), "common_pid == %d", getpid());
	write_text(KMALLOC "filter", filter);
	write_text(TRACE, "");
	write_text(KMALLOC "enable", "1");
	add();
	write_text(KMALLOC "enable", "0");
	for (trace = read_text(TRACE); (line = strsep(&trace, "\n"));) {
		seen += !!strstr(line, "accounted=true");
		must(!strstr(line, "[zygote]") || strstr(line, "accounted=true"));
	}
	must(seen || add == add_buffer);
}

static void hoard(void (*add)(void), size_t least)
{
	long before;

	write_text(CGROUP "/cgroup.procs", "0");
	must(!io_uring_queue_init(4, &ring, 0));
	me = peer_of(invite(pair.bus, 0), 4 << 20);
	handles[0] = HANDLE(object_new(&me, 0, 0));
	for (int i = 1; i < ZYGOTE_MAX_ATTACHMENTS; i++)
		handles[i] = handles[0];

	check_each_allocation(add);
	before = charged();
	for (size_t size = 0; size < HOARD; size += least)
		add();
	must(charged() - before > HOARD - SLACK);
}

/* A message outlives its sender until the bus goes. */
TEST_F(charges, go_to_the_hoarder_and_end_with_it)
{
	pid_t pid = fork_child();
	long peak;

	if (!pid) {
		hoard(variant->add, variant->least);
		_exit(0);
	}
	ASSERT_EQ(0, ending(pid));
	close(pair.bus);
	peak = atol(read_text(CGROUP "/memory.peak"));
	EXPECT_TRUE(eventually(charged() < peak - (HOARD - 2 * SLACK)));
}

TEST_HARNESS_MAIN
