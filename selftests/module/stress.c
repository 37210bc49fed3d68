// SPDX-License-Identifier: GPL-2.0
/*
 * Callers spawn as fast as they can while templates, embryos and the callers themselves are killed
 * and stopped at random. The seed fixes the choices; two CPUs make the races.
 * ZYGOTE_TEST_SEED and ZYGOTE_TEST_ROUNDS give a different or a longer search.
 */
#include <sched.h>

#include "ring.h"
#include "selftests/lib/ksft.h"

#define NR_CALLERS 3
#define BLOWS 40
#define MAX_BATCH 4

struct tally {
	unsigned int children, failures, violations;
};

static struct tally *tally;
static unsigned int seed;

static unsigned int pick(unsigned int choices)
{
	return rand_r(&seed) % choices;
}

static void count(unsigned int *counter)
{
	__atomic_fetch_add(counter, 1, __ATOMIC_RELAXED);
}

static bool is_sound(const struct zygote_request *result)
{
	int error = result->error;

	if (!error)
		return result->step == ZYGOTE_STEP_NONE && result->pid > 0 && !close(result->pidfd);
	return result->step == ZYGOTE_STEP_CLAIM && !result->pid && result->pidfd == -1 &&
	       (error == EPIPE || error == ESRCH || error == ETIMEDOUT || error == EAGAIN ||
		error == EINTR);
}

/* Returns whether the template is still there. */
static bool spawn_batch(struct rig *rig, struct io_uring *ring)
{
	struct zygote_request requests[MAX_BATCH];
	struct zygote_spawn spawn = batch_of(requests, 1 + pick(MAX_BATCH));
	struct spec spec;
	int children;

	spec_init(&spec, job_exit);
	for (int i = 0; i < MAX_BATCH; i++)
		requests[i] = request_for(rig, &spec);
	spawn.flags = pick(8) ? 0 : ZYGOTE_SPAWN_NOWAIT;
	spawn.timeout_ms = 1 + pick(100);
	if (!pick(3)) {
		children = call(rig->device, ZYGOTE_IOC_SPAWN, &spawn);
	} else if (pick(2)) {
		int ticket = ticket_for(rig, spawn);

		children = collect(ticket);
		close(ticket);
	} else {
		queue_cmd(ring, rig->device, ZYGOTE_IOC_SPAWN, &spawn)->flags =
			pick(4) ? 0 : IOSQE_ASYNC;
		children = next_result(ring);
	}

	for (int i = 0; i < spawn.nr_requests; i++) {
		count(requests[i].error ? &tally->failures : &tally->children);
		children -= !requests[i].error;
		if (!is_sound(&requests[i]))
			count(&tally->violations);
	}
	if (children)
		count(&tally->violations);
	return requests[0].error != EPIPE;
}

static pid_t start_caller(struct rig *rig)
{
	unsigned int own_seed = pick(RAND_MAX);
	struct io_uring ring;
	pid_t pid = fork();

	must(pid >= 0);
	if (pid)
		return pid;
	seed = own_seed;
	must(!io_uring_queue_init(4, &ring, 0));
	while (spawn_batch(rig, &ring))
		;
	_exit(0);
}

static bool is_among(pid_t pid, const pid_t *pids, int nr)
{
	while (nr--) {
		if (pids[nr] == pid)
			return true;
	}
	return false;
}

/* Any embryo or child; it stays a zombie until this process reaps it, so the pid is safe. */
static pid_t pick_copy(struct rig *rig, const pid_t *callers)
{
	char *list = read_text("/proc/self/task/%d/children", getpid());
	pid_t pid, chosen = 0;
	unsigned int seen = 0;

	while ((pid = strtol(list, &list, 10))) {
		if (pid != rig->template && !is_among(pid, callers, NR_CALLERS) &&
		    !waitpid(pid, NULL, WNOHANG) && !pick(++seen))
			chosen = pid;
	}
	return chosen;
}

static void strike(struct rig *rig, pid_t *callers)
{
	pid_t copy = pick_copy(rig, callers), *caller = &callers[pick(NR_CALLERS)];
	pid_t targets[] = { copy ?: rig->template, rig->template, *caller };
	pid_t target = targets[pick(3)];

	switch (pick(5)) {
	case 0:
		rig_set_pool(rig, pick(5));
		break;
	case 1:
		must(!kill(*caller, SIGKILL) && ending(*caller) == KILLED);
		*caller = start_caller(rig);
		break;
	case 2:
		must(!kill(target, SIGSTOP));
		usleep(pick(1000));
		must(!kill(target, SIGCONT));
		break;
	default:
		must(!copy || !kill(copy, SIGKILL));
	}
}

static void preload_heap(struct rig *rig)
{
	map_anonymous(2 << 20, MAP_PRIVATE | MAP_POPULATE);
}

/* The helper is this process's child, and so among those that are struck. */
static void fork_in_helper(struct rig *rig)
{
	in_helper(rig, CLONE_PARENT, fork_plainly);
}

static void play_round(bool with_helper)
{
	struct rig rig = { .flags = ZYGOTE_CREATE_LATE_TEARDOWN, .preload = preload_heap };
	pid_t callers[NR_CALLERS];

	rig.birth = with_helper ? fork_in_helper : NULL;
	rig_start(&rig);
	for (int i = 0; i < NR_CALLERS; i++)
		callers[i] = start_caller(&rig);
	for (int i = 0; i < BLOWS; i++) {
		usleep(pick(4000));
		strike(&rig, callers);
	}
	must(!kill(rig.template, SIGKILL));
	for (int i = 0; i < NR_CALLERS; i++)
		must(ending(callers[i]) == 0);
	rig_stop(&rig);
}

TEST(kills_leave_no_caller_process_or_object)
{
	int rounds = atoi(getenv("ZYGOTE_TEST_ROUNDS") ?: "8");

	seed = atoi(getenv("ZYGOTE_TEST_SEED") ?: "1");
	tally = map_anonymous(sizeof(*tally), MAP_SHARED);
	while (rounds--)
		play_round(rounds % 2);
	TH_LOG("%u children, %u failed requests", tally->children, tally->failures);
	EXPECT_EQ(0, tally->violations);
	EXPECT_TRUE(tally->children && tally->failures);
	EXPECT_TRUE(eventually(module_is_unused()));
}

TEST_HARNESS_MAIN
