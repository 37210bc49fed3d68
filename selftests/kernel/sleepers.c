// SPDX-License-Identifier: GPL-2.0
/* Whoever waits in the module is as harmless to the machine as a process in poll(). */
#include <sys/mount.h>
#include <sys/stat.h>

#include "dormitory.h"
#include "selftests/lib/ksft.h"

#define CGROUP "/sys/fs/cgroup/sleepers"
#define FREEZER "/run/freezer"
#define OLD_CGROUP FREEZER "/sleepers"
#define SYSCTL "/proc/sys/kernel/"
#define CROWD 48

/* Between two samples of the load, which is also two rounds of the check for hung tasks. */
static void wait_for_sample(void)
{
	usleep(5500000);
}

static double load(void)
{
	return strtod(read_text("/proc/loadavg"), NULL);
}

/* Each task that counts adds 0.08 with each sample, so the crowd would add almost 4. */
TEST(crowd_adds_no_load)
{
	struct dormitory dormitory = {};
	double before;

	dormitory_open(&dormitory, CROWD);
	before = load();
	wait_for_sample();
	EXPECT_TRUE(load() < before + 1);
	dormitory_close(&dormitory);
}

static bool log_names_a_sleeper(int log)
{
	char record[8192];
	ssize_t size;

	while ((size = read(log, record, sizeof(record))) > 0) {
		if (memmem(record, size, "task " SLEEPER, strlen("task " SLEEPER)) ||
		    memmem(record, size, "task zygote", strlen("task zygote")))
			return true;
	}
	must(errno == EAGAIN);
	return false;
}

/* On a busy host any task may be late by a second, so there is no panic meanwhile. */
TEST(none_is_taken_for_hung)
{
	char *timeout = strdup(read_text(SYSCTL "hung_task_timeout_secs"));
	char *panic = strdup(read_text(SYSCTL "hung_task_panic"));
	int log = open("/dev/kmsg", O_RDONLY | O_NONBLOCK);
	struct dormitory dormitory = {};

	dormitory_open(&dormitory, 2);
	must(lseek(log, 0, SEEK_END) == 0);
	write_text(SYSCTL "hung_task_panic", "0");
	write_text(SYSCTL "hung_task_warnings", "-1");
	write_text(SYSCTL "hung_task_timeout_secs", "1");
	sleep(3);
	write_text(SYSCTL "hung_task_timeout_secs", timeout);
	EXPECT_FALSE(log_names_a_sleeper(log));
	dormitory_close(&dormitory);
	write_text(SYSCTL "hung_task_panic", panic);
	free(timeout);
	free(panic);
}

TEST(cgroup_freezes_and_thaws_with_the_same_embryos)
{
	struct dormitory dormitory = { .cgroup = CGROUP };

	ASSERT_EQ(0, mkdir(CGROUP, 0755));
	dormitory_open(&dormitory, 2);
	write_text(CGROUP "/cgroup.freeze", "1");
	EXPECT_TRUE(eventually(strstr(read_text(CGROUP "/cgroup.events"), "frozen 1")));
	write_text(CGROUP "/cgroup.freeze", "0");
	EXPECT_TRUE(eventually(rig_info(&dormitory.rig).idle == 2));
	EXPECT_EQ(2, rig_info(&dormitory.rig).forks);
	dormitory_close(&dormitory);
	EXPECT_TRUE(eventually(!rmdir(CGROUP)));
}

/* The first version's freezer is the one that suspend uses, but can be aimed at some processes. */
FIXTURE(old_freezer){};

FIXTURE_SETUP(old_freezer)
{
	must(!mkdir(FREEZER, 0755) && !mount("none", FREEZER, "cgroup", 0, "freezer"));
	must(!mkdir(OLD_CGROUP, 0755));
}

FIXTURE_TEARDOWN_PARENT(old_freezer)
{
	write_text(OLD_CGROUP "/freezer.state", "THAWED");
	EXPECT_TRUE(eventually(!rmdir(OLD_CGROUP)));
	must(!umount(FREEZER) && !rmdir(FREEZER));
}

static bool freeze(void)
{
	write_text(OLD_CGROUP "/freezer.state", "FROZEN");
	return eventually(!strcmp(read_text(OLD_CGROUP "/freezer.state"), "FROZEN\n"));
}

TEST_F(old_freezer, freezes_and_thaws)
{
	struct dormitory dormitory = { .cgroup = OLD_CGROUP };

	dormitory_open(&dormitory, 2);
	EXPECT_TRUE(freeze());
	write_text(OLD_CGROUP "/freezer.state", "THAWED");
	dormitory_close(&dormitory);
}

/* Its caller would wait for it, and could not be frozen in turn. */
TEST_F(old_freezer, frozen_embryo_is_not_claimed)
{
	struct rig rig = {};
	char embryo[16];

	rig_start(&rig);
	rig_fill(&rig, 1);
	snprintf(embryo, sizeof(embryo), "%d", rig_copy(&rig));
	write_text(OLD_CGROUP "/cgroup.procs", embryo);
	EXPECT_TRUE(freeze());
	ASSERT_EQ(0, rig_info(&rig).idle);
	EXPECT_EQ(JOB_STATUS, ending(spawn_job(&rig, job_exit).pid));
	write_text(OLD_CGROUP "/freezer.state", "THAWED");
	rig_stop(&rig);
}

TEST_HARNESS_MAIN
