// SPDX-License-Identifier: GPL-2.0
/*
 * Players make random calls, valid and not, while they are stopped, frozen and killed. The seed
 * fixes each thread's dice, and two CPUs make the races. The kernel's checkers are the judge.
 * ZYGOTE_TEST_SEED and ZYGOTE_TEST_ROUNDS give a different or a longer search.
 */
#include <sys/prctl.h>
#include <sys/stat.h>

#include "player.h"
#include "selftests/lib/ksft.h"

#define CGROUP "/sys/fs/cgroup/players"
#define NR_PLAYERS 3
#define ROUNDS 20
#define MOVES_PER_ROUND 400

static const unsigned long calls[] = {
	ZYGOTE_IOC_ABI,	   ZYGOTE_IOC_CREATE,  ZYGOTE_IOC_SPAWN,   ZYGOTE_IOC_REAP,
	ZYGOTE_IOC_BUS,	   ZYGOTE_IOC_POOL,    ZYGOTE_IOC_INFO,	   ZYGOTE_IOC_SERVE,
	ZYGOTE_IOC_FORK,   ZYGOTE_IOC_AWAIT,   ZYGOTE_IOC_COLLECT, ZYGOTE_IOC_INVITE,
	ZYGOTE_IOC_ATTACH, ZYGOTE_IOC_OBJECT,  ZYGOTE_IOC_HANDLE,  ZYGOTE_IOC_TRANSACT,
	ZYGOTE_IOC_CANCEL, ZYGOTE_IOC_THREADS,
};

static pid_t players[NR_PLAYERS];

static void map_tally(void)
{
	tally = mmap(NULL, sizeof(*tally), PROT_READ | PROT_WRITE, MAP_SHARED, TALLY_FD, 0);
	must(tally != MAP_FAILED);
}

static void move_fd(int from, int to)
{
	must(dup2(from, to) == to && !close(from));
}

static pid_t start_player(void)
{
	unsigned int seed = below(RAND_MAX);
	pid_t pid = fork();

	must(pid >= 0);
	if (pid)
		return pid;
	write_text(CGROUP "/cgroup.procs", "0");
	play(seed);
}

/* Orphans come to this process. A player ends only when it is killed here. */
static void reap_orphans(void)
{
	pid_t pid;
	int status;

	while ((pid = waitpid(-1, &status, WNOHANG)) > 0) {
		for (int i = 0; i < NR_PLAYERS; i++) {
			errno = status;
			must(pid != players[i]);
		}
	}
}

static bool stack_has(pid_t thread, const char *function)
{
	char text[4096];
	ssize_t size;
	int fd;

	snprintf(text, sizeof(text), "/proc/%d/stack", thread);
	fd = open(text, O_RDONLY);
	size = read(fd, text, sizeof(text) - 1);
	close(fd);
	return size > 0 && memmem(text, size, function, strlen(function));
}

/* With or without the module, an exec or an exit waits for io_uring's threads, frozen or not. */
static bool one_waits_for_io_uring(void)
{
	FILE *threads = fopen(CGROUP "/cgroup.threads", "r");
	bool found = false;
	char line[16];

	must(threads);
	while (!found && fgets(line, sizeof(line), threads))
		found = stack_has(atoi(line), "io_uring_cancel_generic");
	fclose(threads);
	return found;
}

static void freeze(void)
{
	write_text(CGROUP "/cgroup.freeze", "1");
	must(eventually(strstr(read_text(CGROUP "/cgroup.events"), "frozen 1") ||
			one_waits_for_io_uring()));
}

static void strike(pid_t *player)
{
	switch (below(4)) {
	case 0:
		must(!kill(*player, SIGSTOP));
		usleep(below(20000));
		must(!kill(*player, SIGCONT));
		break;
	case 1:
		freeze();
		write_text(CGROUP "/cgroup.freeze", "0");
		break;
	default:
		must(!kill(*player, SIGKILL) && ending(*player) == KILLED);
		*player = start_player();
	}
}

static void play_round(void)
{
	unsigned long goal = tally->events[MOVES] + below(2 * MOVES_PER_ROUND);

	do {
		usleep(10000);
		reap_orphans();
	} while (tally->events[MOVES] < goal);
	strike(&players[below(NR_PLAYERS)]);
}

static bool everything_has_happened(void)
{
	for (int i = 0; i < NR_EVENTS; i++) {
		if (!tally->events[i])
			return false;
	}
	for (int i = 0; i < ARRAY_SIZE(calls); i++) {
		if (!tally->accepted[_IOC_NR(calls[i])] || !tally->refused[_IOC_NR(calls[i])])
			return false;
	}
	return true;
}

static bool all_are_killed(void)
{
	write_text(CGROUP "/cgroup.kill", "1");
	return no_children();
}

FIXTURE(races){};

FIXTURE_SETUP(races)
{
	move_fd(memfd_create("tally", 0), TALLY_FD);
	must(!ftruncate(TALLY_FD, sizeof(*tally)));
	map_tally();
	must(!prctl(PR_SET_CHILD_SUBREAPER, 1) && !mkdir(CGROUP, 0755));
	seed_thread(strtoul(getenv("ZYGOTE_TEST_SEED") ?: "1", NULL, 0));
}

/* In the parent, so that no player outlives a failed case. */
FIXTURE_TEARDOWN_PARENT(races)
{
	write_text(CGROUP "/cgroup.kill", "1");
	EXPECT_TRUE(eventually(!rmdir(CGROUP)));
}

TEST_F_TIMEOUT(races, leave_a_module_that_unloads, 240)
{
	int rounds = atoi(getenv("ZYGOTE_TEST_ROUNDS") ?: "0") ?: ROUNDS / slowdown();

	move_fd(bus_new(), COMMON_BUS_FD);
	for (int i = 0; i < NR_PLAYERS; i++)
		players[i] = start_player();
	while (rounds-- > 0 || !everything_has_happened())
		play_round();
	ASSERT_TRUE(eventually(all_are_killed()));

	TH_LOG("%lu moves, %lu on rings; %lu batches with a child, %lu messages, %lu execs",
	       tally->events[MOVES], tally->events[ON_RING], tally->events[CHILDREN],
	       tally->events[MESSAGES], tally->events[EXECS]);
	EXPECT_EQ(0, tally->strange_error);
	EXPECT_TRUE(eventually(!counter(COMMON_BUS_FD, "endpoints") &&
			       !counter(COMMON_BUS_FD, "remains")));
	close(COMMON_BUS_FD);
	ASSERT_TRUE(eventually(!unload_module()));
	ASSERT_EQ(0, load_module());
}

int main(int argc, char **argv)
{
	if (!strcmp(argv[0], "true"))
		return 0;
	if (strcmp(argv[0], "player") != 0)
		return test_harness_run(argc, argv);
	map_tally();
	play(strtoul(argv[1], NULL, 0));
}
