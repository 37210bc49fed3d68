// SPDX-License-Identifier: GPL-2.0
/* Loading and unloading leave nothing behind, however often, and whatever else is going on. */
#include "selftests/lib/ksft.h"
#include "selftests/transaction/peer.h"

#define LOADS 100

FIXTURE(reload){};

FIXTURE_SETUP(reload)
{
}

FIXTURE_TEARDOWN(reload)
{
	if (access("/dev/zygote", F_OK))
		EXPECT_EQ(0, load_module());
}

static void preload_heap(struct rig *rig)
{
	map_anonymous(2 << 20, MAP_PRIVATE | MAP_POPULATE);
}

/* It ends with a timer running, and with an address space on its way to the teardown thread. */
static void use_module(void)
{
	struct rig rig = { .flags = ZYGOTE_CREATE_LATE_TEARDOWN, .preload = preload_heap };
	struct zygote_request child;
	struct pair pair;

	pair_open(&pair);
	must(post(&pair.client, CALL(.timeout_ns = 1000 * MS)) > 0);
	rig_start(&rig);
	child = spawn_job(&rig, job_exit);
	must(ending(child.pid) == JOB_STATUS && !close(child.pidfd));
	rig_stop(&rig);
	pair_close(&pair);
}

/* Its exits pass through the module's probes as they come and go, and it races for the device. */
static pid_t start_bystander(void)
{
	pid_t pid = fork_child();

	if (pid)
		return pid;
	for (;;) {
		close(open("/dev/zygote", O_RDWR));
		pid = fork();
		if (!pid)
			_exit(0);
		ending(pid);
		usleep(20000 * slowdown());
	}
}

static void use_module_in_child(void)
{
	pid_t pid = fork_child();

	if (!pid) {
		use_module();
		_exit(0);
	}
	must(ending(pid) == 0);
}

TEST_F_TIMEOUT(reload, a_hundred_times, 240)
{
	pid_t bystander = start_bystander();

	for (int i = 0; i < LOADS; i++) {
		ASSERT_TRUE(eventually(!unload_module()));
		ASSERT_EQ(-1, access("/sys/kernel/tracing/events/zygote/enable", F_OK));
		ASSERT_EQ(-1, access("/dev/zygote", F_OK));
		ASSERT_EQ(0, load_module());
		if (i % 10 == 9)
			use_module_in_child();
	}
	EXPECT_STREQ("", read_text("/sys/kernel/debug/kprobes/list"));
	ASSERT_EQ(0, kill(bystander, SIGKILL));
	EXPECT_EQ(KILLED, ending(bystander));
}

TEST_HARNESS_MAIN
