// SPDX-License-Identifier: GPL-2.0
/*
 * For the debug kernel: each allocation and each copy of each call fails in turn. Memory that a
 * failure leaks is found when scripts/vm asks kmemleak, at the end of the run.
 */
#include "selftests/lib/ksft.h"
#include "sweep.h"

#define BOTH (COPIES | ALLOCATIONS)
#define SECONDS 120

/* The header's text, from which this program learns what calls there are. */
asm(".pushsection .rodata\nheader: .incbin \"../../uapi/linux/zygote.h\"\n.byte 0\n.popsection");
extern const char header[];

static bool is_swept[1 << _IOC_NRBITS];

FIXTURE(faults){};

FIXTURE_SETUP(faults)
{
}

FIXTURE_TEARDOWN(faults)
{
	EXPECT_TRUE(eventually(module_is_unused()));
}

#define CASE(name, trial, command, kinds, on_ring)            \
	TEST_F_TIMEOUT(faults, name, SECONDS)                 \
	{                                                     \
		sweeps_init(on_ring);                         \
		TH_LOG("%d faults", sweep(trial, kinds));     \
		EXPECT_EQ(command, attempt->cmd);             \
		EXPECT_EQ(kinds, attempt->reported &(kinds)); \
	}

/* @kinds are the faults that the call must have reported. */
#define SWEEP(name, call, kinds)                                       \
	__attribute__((constructor)) static void announce_##name(void) \
	{                                                              \
		is_swept[_IOC_NR(ZYGOTE_IOC_##call)] = true;           \
	}                                                              \
	CASE(in_##name, try_##name, ZYGOTE_IOC_##call, kinds, false)

#define SWEEP_RING(name, call, kinds) \
	CASE(in_##name##_on_a_ring, try_##name, ZYGOTE_IOC_##call, kinds, true)

#define SWEEP_BOTH_WAYS(name, call, kinds) SWEEP(name, call, kinds) SWEEP_RING(name, call, kinds)

CASE(in_open, try_open, 0, ALLOCATIONS, false)
SWEEP(abi, ABI, COPIES)
SWEEP(create, CREATE, BOTH)
SWEEP(pool, POOL, COPIES)
SWEEP(info, INFO, COPIES)
SWEEP_BOTH_WAYS(spawn, SPAWN, BOTH)
SWEEP(ticket, SPAWN, BOTH)
SWEEP(collecting, COLLECT, COPIES)
SWEEP_BOTH_WAYS(reap, REAP, COPIES)
SWEEP(first_serve, SERVE, BOTH)
SWEEP(serve, SERVE, BOTH)
SWEEP(fork, FORK, BOTH)
SWEEP(await, AWAIT, BOTH)

SWEEP(bus, BUS, BOTH)
SWEEP(invite, INVITE, BOTH)
SWEEP(attach, ATTACH, BOTH)
CASE(in_mmap, try_mmap, 0, ALLOCATIONS, false)
SWEEP(objects, OBJECT, BOTH)
SWEEP(handles, HANDLE, BOTH)
SWEEP(cancel, CANCEL, COPIES)
SWEEP(threads, THREADS, COPIES)
SWEEP_BOTH_WAYS(call, TRANSACT, BOTH)
SWEEP_BOTH_WAYS(oneway, TRANSACT, BOTH)
SWEEP_BOTH_WAYS(reply, TRANSACT, BOTH)
SWEEP_BOTH_WAYS(round_trip, TRANSACT, BOTH)
SWEEP_BOTH_WAYS(receiving_call, TRANSACT, BOTH)
SWEEP(receiving_oneway, TRANSACT, BOTH)
SWEEP(receiving_reply, TRANSACT, BOTH)
SWEEP(receiving_notices, TRANSACT, COPIES)
SWEEP(receiving_without_room, TRANSACT, BOTH)
SWEEP_RING(waking, TRANSACT, BOTH)

TEST(every_ioctl_of_the_header_is_swept)
{
	static const char mark[] = "(ZYGOTE_IOC_MAGIC,";
	const char *at = strstr(header, mark);

	ASSERT_NE(NULL, at);
	for (; at; at = strstr(at, mark)) {
		unsigned long nr = strtoul(at += strlen(mark), NULL, 0);

		EXPECT_TRUE(is_swept[nr])
		{
			TH_LOG("ioctl %#lx is not", nr);
		}
	}
}

TEST_HARNESS_MAIN
