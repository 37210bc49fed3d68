// SPDX-License-Identifier: GPL-2.0
/* Suspend, as far as the kernel's own test mode for the freezer takes it. */
#include "dormitory.h"
#include "selftests/lib/ksft.h"

#define POWER "/sys/power/"
#define ROUNDS 10

FIXTURE(suspend){};

FIXTURE_SETUP(suspend)
{
	/* Only scripts/vm sets this, so the test cannot suspend a real machine. */
	ASSERT_NE(NULL, getenv("ZYGOTE_MODULE"));
	write_text("/sys/module/suspend/parameters/pm_test_delay", "0");
	write_text(POWER "sync_on_suspend", "0");
	write_text(POWER "pm_test", "freezer");
}

FIXTURE_TEARDOWN(suspend)
{
	write_text(POWER "pm_test", "none");
}

static int successes(void)
{
	return atoi(read_text(POWER "suspend_stats/success"));
}

TEST_F(suspend, passes_all_who_wait_and_costs_no_embryo)
{
	struct dormitory dormitory = {};
	int before = successes();

	dormitory_open(&dormitory, 2);
	write_text(POWER "state", "freeze");
	EXPECT_EQ(before + 1, successes());
	EXPECT_TRUE(eventually(rig_info(&dormitory.rig).idle == 2));
	EXPECT_EQ(2, rig_info(&dormitory.rig).forks);
	dormitory_close(&dormitory);
}

static int spawn_until_error(struct rig *rig, unsigned int *children)
{
	struct zygote_request result;

	do {
		result = spawn_job(rig, job_exit);
		if (!result.error && !close(result.pidfd))
			__atomic_add_fetch(children, 1, __ATOMIC_RELAXED);
	} while (!result.error || result.error == EINTR);
	return result.error;
}

TEST_F(suspend, in_the_middle_of_spawns_only_interrupts_them)
{
	unsigned int *children = map_anonymous(sizeof(*children), MAP_SHARED);
	struct rig rig = {};
	pid_t spawner;

	rig_start(&rig);
	rig_fill(&rig, 4);
	spawner = fork_child();
	if (!spawner)
		_exit(spawn_until_error(&rig, children));
	for (int i = 0; i < ROUNDS; i++) {
		unsigned int before = *children;

		ASSERT_TRUE(eventually(*children > before));
		write_text(POWER "state", "freeze");
	}
	ASSERT_EQ(0, kill(spawner, SIGKILL));
	EXPECT_EQ(KILLED, ending(spawner));
	rig_stop(&rig);
}

TEST_HARNESS_MAIN
