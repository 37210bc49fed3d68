// SPDX-License-Identifier: GPL-2.0
/* The module stays while anything of it is in use, and can be loaded again afterwards. */
#include "rig.h"
#include "selftests/lib/ksft.h"

static void preload_heap(struct rig *rig)
{
	map_anonymous(8 << 20, MAP_PRIVATE | MAP_POPULATE);
}

TEST(refused_in_use_and_clean_afterwards)
{
	struct rig rig = { .flags = ZYGOTE_CREATE_LATE_TEARDOWN, .preload = preload_heap };
	int device = open("/dev/zygote", O_RDWR);
	struct zygote_request child;

	ASSERT_EQ(-EWOULDBLOCK, unload_module());
	close(device);

	rig_start(&rig);
	child = spawn_job(&rig, job_pause);
	rig_fill(&rig, 2);
	close(rig.device);
	close(rig.serve);
	ASSERT_EQ(-EWOULDBLOCK, unload_module());

	close(rig.control);
	for (int i = 0; i < 3; i++)
		ASSERT_LT(0, wait(NULL));
	ASSERT_EQ(-EWOULDBLOCK, unload_module());

	kill(child.pid, SIGKILL);
	EXPECT_EQ(KILLED, ending(child.pid));
	ASSERT_TRUE(eventually(!unload_module()));
	EXPECT_EQ(-1, access("/dev/zygote", F_OK));
	EXPECT_STREQ("", read_text("/sys/kernel/debug/kprobes/list"));

	ASSERT_EQ(0, load_module());
	EXPECT_STREQ("", read_text("/sys/kernel/debug/kprobes/list"));
	rig_start(&rig);
	EXPECT_EQ(JOB_STATUS, ending(spawn_job(&rig, job_exit).pid));
	rig_stop(&rig);
}

TEST_HARNESS_MAIN
