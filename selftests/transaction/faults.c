// SPDX-License-Identifier: GPL-2.0
/*
 * For the debug kernel: each allocation and each copy of a call fails in turn. The call must fail
 * or succeed as a whole, and leave no process, descriptor or memory behind.
 */
#include <poll.h>

#include "kselftest_harness.h"
#include "peer.h"

#define DEBUGFS "/sys/kernel/debug/"
#define MAX_FAULTS 2000
#define SECONDS 600

/* Between the test and the template. */
static struct {
	int nth;
	bool was_reached;
} * shared;

static int fail_nth = -1;

static void arm(int nth)
{
	fail_nth = open("/proc/thread-self/fail-nth", O_RDWR | O_CLOEXEC);
	must(dprintf(fail_nth, "%d", nth) > 0);
}

/* Returns whether the fault came. One that is still to come may hit these calls. */
static bool disarm(void)
{
	char left[16] = "";
	bool came = pread(fail_nth, left, sizeof(left) - 1, 0) > 0 && !strcmp(left, "0\n");

	must((write(fail_nth, "0", 1) == 1 || write(fail_nth, "0", 1) == 1) && !close(fail_nth));
	return came;
}

/* Runs @attempt with the first fault, the second and so on, until it needs fewer. */
static int sweep(bool (*attempt)(int nth))
{
	int nth, fds_before = count_fds();

	for (nth = 1; attempt(nth); nth++)
		must(nth < MAX_FAULTS && count_fds() == fds_before);
	return nth - 1;
}

static bool is_fault(int ret)
{
	return ret == -ENOMEM || ret == -EFAULT;
}

static struct rig rig;
static struct pair pair;

FIXTURE(faults){};

FIXTURE_SETUP(faults)
{
	static const char *const kinds[] = { "failslab", "fail_page_alloc", "fail_usercopy" };
	char path[64];

	for (int i = 0; i < ARRAY_SIZE(kinds); i++) {
		snprintf(path, sizeof(path), DEBUGFS "%s/verbose", kinds[i]);
		write_text(path, "0");
	}
	write_text(DEBUGFS "failslab/ignore-gfp-wait", "N");
	write_text(DEBUGFS "fail_page_alloc/ignore-gfp-wait", "N");
	write_text(DEBUGFS "fail_page_alloc/min-order", "0");
	shared = map_anonymous(sizeof(*shared), MAP_SHARED | MAP_POPULATE);
	rig_create(&rig);
	pair_open(&pair);
}

FIXTURE_TEARDOWN(faults)
{
	rig_stop(&rig);
	pair_close(&pair);
}

static bool make_objects(int nth)
{
	struct zygote_create create = { .size = sizeof(create), .control_fd = -1, .serve_fd = -1 };
	struct zygote_new_bus new_bus = { .size = sizeof(new_bus) };
	struct peer peer = { .fd = -1 };
	int ret, bus = -1;
	bool made, came;

	arm(nth);
	made = !(ret = call(rig.device, ZYGOTE_IOC_CREATE, &create));
	ret = ret < 0 ? ret : (bus = call(rig.device, ZYGOTE_IOC_BUS, &new_bus));
	ret = ret < 0 ? ret : (peer.fd = invite(pair.bus, 0));
	ret = ret < 0 ? ret : attach(peer.fd, BUFFER_SIZE);
	ret = ret < 0 ? ret : object_new(&peer, 0, 0);
	ret = ret < 0 ? ret : watch(&peer, ret, 0);
	came = disarm();
	must(!ret || (came && is_fault(ret)));
	must(!made || (!close(create.control_fd) && !close(create.serve_fd)));
	close(bus);
	close(peer.fd);
	return came;
}

TEST_F_TIMEOUT(faults, in_making_objects, SECONDS)
{
	EXPECT_LT(15, sweep(make_objects));
}

static bool spawn_with_ticket(int nth)
{
	struct zygote_request request;
	const int target = 0;
	struct spec spec;
	int ret, ticket;
	bool came;

	spec_init(&spec, job_exit);
	spec_add(&spec, &spec.head.fds, &target, sizeof(target));
	request = request_for(&rig, &spec);
	request.fds = (uintptr_t)&target;
	arm(nth);
	ticket = ticket_for(&rig, batch_of(&request, 1));
	/* A fault may hit poll() too. */
	while (ticket >= 0 && poll(&(struct pollfd){ ticket, POLLIN }, 1, -1) < 0)
		;
	ret = ticket < 0 ? ticket : try_collect(ticket);
	came = disarm();
	must(ret == 1 || (came && is_fault(ret ?: -request.error)));
	must(ret != 1 || (ending(request.pid) == JOB_STATUS && !close(request.pidfd)));
	close(ticket);
	return came;
}

TEST_F_TIMEOUT(faults, in_the_caller_of_spawn, SECONDS)
{
	rig_serve(&rig);
	EXPECT_LT(8, sweep(spawn_with_ticket));
}

static void fork_armed(struct rig *own)
{
	struct zygote_fork fork = { .size = sizeof(fork) };
	int ret, nth = shared->nth;

	arm(nth);
	ret = call(own->serve, ZYGOTE_IOC_FORK, &fork);
	if (!ret)
		_exit(call(fork.embryo_fd, ZYGOTE_IOC_AWAIT, &own->await) ?: JOB_STATUS);
	shared->was_reached |= disarm();
	shared->nth = 0;
}

static bool spawn_from_armed_template(int nth)
{
	struct zygote_request result;

	shared->was_reached = false;
	shared->nth = nth;
	result = spawn_job(&rig, job_exit);
	must(eventually(!shared->nth));
	must(result.error ? is_fault(-result.error) : ending(result.pid) == JOB_STATUS);
	close(result.pidfd);
	return shared->was_reached;
}

TEST_F_TIMEOUT(faults, in_a_fork, SECONDS)
{
	rig.birth = fork_armed;
	rig_serve(&rig);
	EXPECT_LT(20, sweep(spawn_from_armed_template));
}

/* With a new client each time, whose death must take along what a failed step has left. */
static bool call_and_reply(int nth)
{
	struct peer client = peer_new(pair.bus), server = peer_new(pair.bus);
	struct zygote_transact ask = { .flags = ZYGOTE_TRANSACT_NONBLOCK };
	struct zygote_transact take = { 0, ZYGOTE_TRANSACT_NONBLOCK, ZYGOTE_RECEIVE_ANY };
	struct zygote_transact answer = {}, hear = take;
	struct zygote_received introduction;
	int own = object_new(&client, 0, 0), first = dup(0), ret;
	bool came;

	must(!post(&server,
		   ONEWAY(WITH(HANDLE(object_new(&server, ZYGOTE_OBJECT_ACCEPT_FDS, 0))))));
	introduction = next(&pair.server);
	ask.send = CALL(.flags = ZYGOTE_SEND_ASYNC | ZYGOTE_SEND_ACCEPT_FDS, TEXT("ping"),
			WITH(FD(0), HANDLE(own)));
	ask.send.handle = hand_out(&pair, &client, attached(&pair.server, introduction, 0).value);
	must(!discard(&pair.server, introduction.id));

	arm(nth);
	ret = transact(&client, &ask) ?: transact(&server, &take);
	answer.send = REPLY(.call = take.message.call, TEXT("pong"), WITH(FD(0)));
	ret = ret ?: transact(&server, &answer) ?: transact(&client, &hear) ?: -hear.message.error;
	came = disarm();
	/* A call that its server had no memory for has failed, and is no longer there to take. */
	must(!ret || (came && (is_fault(ret) || ret == -EAGAIN)));
	peer_close(&client);
	peer_close(&server);
	must(!close_range(first, ~0U, 0));
	return came;
}

TEST_F_TIMEOUT(faults, in_a_call_and_its_reply, SECONDS)
{
	EXPECT_LT(10, sweep(call_and_reply));
}

/* An object is reported once it is five seconds old, and has been missed by two scans. */
TEST_F_TIMEOUT(faults, leak_no_memory, SECONDS)
{
	sleep(5);
	write_text(DEBUGFS "kmemleak", "scan");
	write_text(DEBUGFS "kmemleak", "scan");
	EXPECT_STREQ("", read_text(DEBUGFS "kmemleak"));
}

TEST_HARNESS_MAIN
