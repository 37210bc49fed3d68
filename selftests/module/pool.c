// SPDX-License-Identifier: GPL-2.0
/* The pool, and what happens when a template, embryo or caller is stopped or dies. */
#include <poll.h>
#include <sys/epoll.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/stat.h>
#include <time.h>

#include "rig.h"
#include "selftests/lib/ksft.h"

#define CGROUP "/sys/fs/cgroup/zygote-pool"

FIXTURE(pool)
{
	struct rig rig;
};

FIXTURE_SETUP(pool)
{
	rig_create(&self->rig);
}

FIXTURE_TEARDOWN(pool)
{
	rig_stop(&self->rig);
}

static int poll_now(int fd)
{
	struct pollfd entry = { fd, POLLIN | POLLOUT };

	must(poll(&entry, 1, 0) >= 0);
	return entry.revents;
}

static struct zygote_request spawn_with(struct rig *rig, uint32_t flags, uint32_t timeout_ms)
{
	struct spec spec = {};
	struct zygote_request request = request_for(rig, &spec);
	struct zygote_spawn spawn = batch_of(&request, 1);

	spec_init(&spec, job_exit);
	spawn.flags = flags;
	spawn.timeout_ms = timeout_ms;
	must(call(rig->device, ZYGOTE_IOC_SPAWN, &spawn) >= 0);
	return request;
}

/* Returns once the request is in the queue. */
static struct spawner *start_waiting(struct rig *rig)
{
	uint32_t before = rig_info(rig).waiting;
	struct spawner *spawner = spawner_start(rig, job_exit);

	must(eventually(rig_info(rig).waiting == before + 1));
	return spawner;
}

/* Fills a pool of one, has a request claim it, and returns once it is stuck in its steps. */
static struct spawner *start_stuck(struct rig *rig, pid_t *embryo)
{
	struct spawner *spawner;

	rig->warm = trap_buffer;
	rig_serve(rig);
	rig_fill(rig, 1);
	*embryo = rig_copy(rig);
	spawner = spawner_start(rig, job_exit);
	must(eventually(is_trapped(*embryo)));
	return spawner;
}

static void stop(pid_t pid)
{
	siginfo_t info;

	must(!kill(pid, SIGSTOP) && !waitid(P_PID, pid, &info, WSTOPPED));
}

TEST_F(pool, fills_refills_and_shrinks)
{
	struct rig *rig = &self->rig;

	rig_set_pool(rig, 3);
	rig_serve(rig);
	ASSERT_TRUE(eventually(rig_info(rig).idle == 3));
	EXPECT_EQ(JOB_STATUS, ending(spawn_with(rig, ZYGOTE_SPAWN_NOWAIT, 1).pid));
	ASSERT_TRUE(eventually(rig_info(rig).idle == 3));
	EXPECT_TRUE(strstr(read_text("/proc/self/fdinfo/%d", rig->control),
			   "state:\tserving\ntarget:\t3\nidle:\t3\nwarming:\t0\nwaiting:\t0\n"
			   "forks:\t4\nspawns:\t1\n"));

	rig_set_pool(rig, 0);
	EXPECT_EQ(0, rig_info(rig).idle);
	for (int i = 0; i < 3; i++)
		EXPECT_EQ(KILLED, ending(rig_copy(rig)));
	EXPECT_EQ(4, rig_info(rig).forks);
}

TEST_F(pool, sleepers_count_as_no_load)
{
	rig_serve(&self->rig);
	rig_fill(&self->rig, 1);
	EXPECT_TRUE(eventually(process_state(self->rig.template) == 'S'));
	EXPECT_TRUE(eventually(process_state(rig_copy(&self->rig)) == 'S'));
}

TEST_F(pool, poll_wakes_for_an_embryo_and_for_the_end)
{
	struct epoll_event event = { .events = EPOLLOUT | EPOLLET };
	int epoll = epoll_create1(0);

	rig_serve(&self->rig);
	ASSERT_EQ(0, epoll_ctl(epoll, EPOLL_CTL_ADD, self->rig.control, &event));
	EXPECT_EQ(0, poll_now(self->rig.control));
	rig_set_pool(&self->rig, 1);
	ASSERT_EQ(1, epoll_wait(epoll, &event, 1, -1));
	EXPECT_EQ(EPOLLOUT, event.events);
	kill(self->rig.template, SIGKILL);
	EXPECT_EQ(KILLED, ending(self->rig.template));
	ASSERT_EQ(1, epoll_wait(epoll, &event, 1, 0));
	EXPECT_EQ(EPOLLHUP, event.events);
}

TEST_F(pool, nowait_forks_nothing)
{
	struct zygote_request result;

	rig_serve(&self->rig);
	result = spawn_with(&self->rig, ZYGOTE_SPAWN_NOWAIT, ZYGOTE_MAX_TIMEOUT_MS);
	EXPECT_FAILED(result, ZYGOTE_STEP_CLAIM, EAGAIN);
	EXPECT_EQ(0, rig_info(&self->rig).forks);
}

TEST_F(pool, request_waits_for_the_template_to_serve)
{
	struct spawner *spawner = start_waiting(&self->rig);

	rig_serve(&self->rig);
	EXPECT_EQ(JOB_STATUS, ending(spawner_result(spawner).pid));
}

TEST_F(pool, request_times_out)
{
	struct zygote_request result = spawn_with(&self->rig, 0, 1);

	EXPECT_FAILED(result, ZYGOTE_STEP_CLAIM, ETIMEDOUT);
	EXPECT_EQ(0, rig_info(&self->rig).waiting);
}

TEST_F(pool, signal_fails_a_waiting_request_and_its_embryo_is_dropped)
{
	struct zygote_request result;
	struct spawner *spawner;

	self->rig.warm = wait_at_gate;
	rig_serve(&self->rig);
	spawner = start_waiting(&self->rig);
	ASSERT_TRUE(eventually(rig_info(&self->rig).warming == 1));
	kill(spawner->pid, SIGUSR1);
	result = spawner_result(spawner);
	EXPECT_FAILED(result, ZYGOTE_STEP_CLAIM, EINTR);
	open_gate(&self->rig);
	EXPECT_EQ(KILLED, ending(rig_copy(&self->rig)));
}

TEST_F(pool, killed_caller_leaves_the_queue)
{
	struct spawner *spawner = start_waiting(&self->rig);

	kill(spawner->pid, SIGKILL);
	EXPECT_EQ(KILLED, ending(spawner->pid));
	EXPECT_EQ(0, rig_info(&self->rig).waiting);
}

TEST_F(pool, killed_caller_takes_a_stuck_embryo_along)
{
	pid_t embryo;
	struct spawner *spawner = start_stuck(&self->rig, &embryo);

	kill(spawner->pid, SIGKILL);
	EXPECT_EQ(KILLED, ending(spawner->pid));
	EXPECT_EQ(KILLED, ending(embryo));
}

TEST_F(pool, embryo_killed_in_its_steps_fails_its_request)
{
	pid_t embryo;
	struct spawner *spawner = start_stuck(&self->rig, &embryo);
	struct zygote_request result;

	kill(embryo, SIGKILL);
	result = spawner_result(spawner);
	EXPECT_FAILED(result, ZYGOTE_STEP_CLAIM, ESRCH);
}

TEST_F(pool, embryo_killed_while_warming_fails_the_oldest_request)
{
	struct spawner *first, *second;
	struct zygote_request result;
	pid_t embryo;

	self->rig.warm = wait_at_gate;
	rig_serve(&self->rig);
	rig_set_pool(&self->rig, 1);
	ASSERT_TRUE(eventually(rig_info(&self->rig).warming == 1));
	embryo = rig_copy(&self->rig);
	first = start_waiting(&self->rig);
	second = start_waiting(&self->rig);
	kill(embryo, SIGKILL);
	result = spawner_result(first);
	EXPECT_FAILED(result, ZYGOTE_STEP_CLAIM, ESRCH);
	open_gate(&self->rig);
	EXPECT_EQ(JOB_STATUS, ending(spawner_result(second).pid));
}

/* The heir keeps the embryo descriptor open until the gate opens. */
static void leak_and_exit(struct rig *rig)
{
	if (!fork())
		wait_at_gate(rig);
	_exit(0);
}

static void close_and_hang(struct rig *rig)
{
	close(rig->embryo);
	job_pause(rig);
}

TEST_F(pool, embryo_that_leaks_its_descriptor_is_missed)
{
	struct zygote_request result;

	ASSERT_EQ(0, prctl(PR_SET_CHILD_SUBREAPER, 1));
	self->rig.warm = leak_and_exit;
	rig_serve(&self->rig);
	result = spawn_job(&self->rig, job_exit);
	EXPECT_FAILED(result, ZYGOTE_STEP_CLAIM, ESRCH);
	open_gate(&self->rig);
}

TEST_F(pool, embryo_that_closes_its_descriptor_dies)
{
	struct zygote_request result;

	self->rig.warm = close_and_hang;
	rig_serve(&self->rig);
	result = spawn_job(&self->rig, job_exit);
	EXPECT_FAILED(result, ZYGOTE_STEP_CLAIM, ESRCH);
	EXPECT_EQ(KILLED, ending(rig_copy(&self->rig)));
}

static void exec_a_shell(struct rig *rig)
{
	must(!dup2(rig->gate[0], STDIN_FILENO));
	execl("/bin/sh", "sh", "-c", "head -c 1 >/dev/null; exit 7", NULL);
}

TEST_F(pool, embryo_that_execs_is_missed_but_not_killed)
{
	struct zygote_request result;

	self->rig.warm = exec_a_shell;
	rig_serve(&self->rig);
	result = spawn_job(&self->rig, job_exit);
	EXPECT_FAILED(result, ZYGOTE_STEP_CLAIM, ESRCH);
	open_gate(&self->rig);
	EXPECT_EQ(7, ending(rig_copy(&self->rig)));
}

static void exit_at_once(struct rig *rig)
{
	_exit(0);
}

static uint64_t now_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

/* A lower bound, which a slow machine cannot break: the pauses are 10, 20, 40, 80 and 160 ms. */
TEST_F(pool, refill_backs_off_when_embryos_keep_dying)
{
	uint64_t start;

	self->rig.warm = exit_at_once;
	rig_serve(&self->rig);
	start = now_ms();
	rig_set_pool(&self->rig, 1);
	ASSERT_TRUE(eventually(rig_info(&self->rig).forks >= 6));
	EXPECT_LE(310, now_ms() - start);
}

static void forbid_processes(struct rig *rig)
{
	become_nobody();
	must(!setrlimit(RLIMIT_NPROC, &(struct rlimit){ 0, 0 }));
}

TEST_F(pool, failed_fork_gives_its_errno)
{
	struct zygote_request result;

	self->rig.preload = forbid_processes;
	rig_serve(&self->rig);
	trace_start();
	result = spawn_job(&self->rig, job_exit);
	trace_stop();
	EXPECT_FAILED(result, ZYGOTE_STEP_CLAIM, EAGAIN);
	EXPECT_TRUE(traced("zygote_fork: template=%d pid=0 error=%d", self->rig.template, EAGAIN));
	EXPECT_EQ(ZYGOTE_TEMPLATE_SERVING, rig_info(&self->rig).state);
}

TEST_F(pool, idle_embryo_that_is_killed_is_replaced_and_fails_nothing)
{
	rig_serve(&self->rig);
	for (int i = 0; i < 10; i++) {
		pid_t embryo;

		rig_fill(&self->rig, 1);
		embryo = rig_copy(&self->rig);
		/* Not reaped first, so that the request may still find it in the pool. */
		kill(embryo, SIGKILL);
		EXPECT_EQ(JOB_STATUS, ending(spawn_job(&self->rig, job_exit).pid));
		EXPECT_EQ(KILLED, ending(embryo));
	}
}

TEST_F(pool, stopped_embryo_is_passed_over_and_comes_back)
{
	struct zygote_request child;
	pid_t embryo;

	rig_serve(&self->rig);
	rig_fill(&self->rig, 1);
	embryo = rig_copy(&self->rig);
	stop(embryo);
	child = spawn_job(&self->rig, job_exit);
	EXPECT_NE(embryo, child.pid);
	EXPECT_EQ(JOB_STATUS, ending(child.pid));
	kill(embryo, SIGCONT);
	rig_fill(&self->rig, 1);
	EXPECT_EQ(embryo, spawn_job(&self->rig, job_exit).pid);
}

TEST_F(pool, stopped_template_serves_again)
{
	struct spawner *spawner;

	rig_serve(&self->rig);
	stop(self->rig.template);
	spawner = start_waiting(&self->rig);
	kill(self->rig.template, SIGCONT);
	EXPECT_EQ(JOB_STATUS, ending(spawner_result(spawner).pid));
}

/* Such a stop would run the template's task work in the middle of the fork. */
TEST_F(pool, tracer_gets_the_copy_but_no_stop_for_the_fork)
{
	pid_t embryo;
	int status;

	rig_serve(&self->rig);
	ASSERT_EQ(0, ptrace(PTRACE_SEIZE, self->rig.template, 0, PTRACE_O_TRACEFORK));
	rig_set_pool(&self->rig, 1);
	ASSERT_TRUE(eventually(rig_info(&self->rig).forks == 1));
	embryo = rig_copy(&self->rig);
	ASSERT_TRUE(eventually(waitpid(embryo, &status, WNOHANG) == embryo));
	EXPECT_EQ(PTRACE_EVENT_STOP, status >> 16);
	ASSERT_EQ(0, ptrace(PTRACE_DETACH, embryo, 0, 0));
	rig_fill(&self->rig, 1);
	EXPECT_EQ(embryo, spawn_job(&self->rig, job_exit).pid);
}

TEST_F(pool, template_killed_while_stopped_fails_requests_and_embryos)
{
	struct zygote_request result;
	struct spawner *spawner;
	pid_t embryo;

	self->rig.warm = wait_at_gate;
	rig_serve(&self->rig);
	rig_set_pool(&self->rig, 1);
	ASSERT_TRUE(eventually(rig_info(&self->rig).warming == 1));
	embryo = rig_copy(&self->rig);
	stop(self->rig.template);
	spawner = start_waiting(&self->rig);
	kill(self->rig.template, SIGKILL);
	result = spawner_result(spawner);
	EXPECT_FAILED(result, ZYGOTE_STEP_CLAIM, EPIPE);
	EXPECT_EQ(KILLED, ending(embryo));
	result = spawn_with(&self->rig, ZYGOTE_SPAWN_NOWAIT, 1);
	EXPECT_FAILED(result, ZYGOTE_STEP_CLAIM, EPIPE);
}

static void exec_cat(int sig)
{
	execl("/bin/cat", "cat", NULL);
}

static void exec_on_signal(struct rig *rig)
{
	must(dup2(rig->gate[0], 0) == 0);
	signal(SIGUSR1, exec_cat);
}

TEST_F(pool, template_that_execs_is_gone_but_not_killed)
{
	self->rig.preload = exec_on_signal;
	rig_serve(&self->rig);
	kill(self->rig.template, SIGUSR1);
	EXPECT_TRUE(eventually(poll_now(self->rig.control) == POLLHUP));
	close(self->rig.control);
	close(self->rig.gate[1]);
	EXPECT_EQ(0, ending(self->rig.template));
}

TEST_F(pool, release_kills_template_and_embryos_but_no_child)
{
	struct zygote_request child;

	rig_serve(&self->rig);
	child = spawn_job(&self->rig, job_pause);
	rig_fill(&self->rig, 2);
	close(self->rig.control);
	for (int i = 0; i < 3; i++) {
		int status;

		ASSERT_NE(child.pid, wait(&status));
		EXPECT_EQ(SIGKILL, status);
	}
	kill(child.pid, SIGTERM);
	EXPECT_EQ(-SIGTERM, ending(child.pid));
}

static void join_cgroup(struct rig *rig)
{
	write_text(CGROUP "/cgroup.procs", "0");
}

TEST_F(pool, cgroup_freezes_and_thaws)
{
	struct spawner *spawner;

	ASSERT_EQ(0, mkdir(CGROUP, 0755));
	self->rig.preload = join_cgroup;
	rig_serve(&self->rig);
	rig_fill(&self->rig, 2);
	write_text(CGROUP "/cgroup.freeze", "1");
	ASSERT_TRUE(eventually(strstr(read_text(CGROUP "/cgroup.events"), "frozen 1")));
	spawner = start_waiting(&self->rig);
	write_text(CGROUP "/cgroup.freeze", "0");
	EXPECT_EQ(JOB_STATUS, ending(spawner_result(spawner).pid));
	rig_fill(&self->rig, 2);
	close(self->rig.control);
	EXPECT_TRUE(eventually(!rmdir(CGROUP)));
}

TEST_F(pool, tracepoints_follow_a_child)
{
	pid_t template, cold, warm;

	rig_serve(&self->rig);
	template = self->rig.template;
	trace_start();
	cold = spawn_job(&self->rig, job_exit).pid;
	rig_fill(&self->rig, 1);
	warm = spawn_job(&self->rig, job_exit).pid;
	EXPECT_EQ(JOB_STATUS, ending(cold));
	EXPECT_EQ(JOB_STATUS, ending(warm));
	trace_stop();
	EXPECT_TRUE(traced("zygote_fork: template=%d pid=%d error=0", template, cold));
	EXPECT_TRUE(traced("zygote_claim: template=%d pid=%d waited=1", template, cold));
	EXPECT_TRUE(traced("zygote_claim: template=%d pid=%d waited=0", template, warm));
	EXPECT_TRUE(traced("zygote_entry: pid=%d step=0 error=0", warm));
	EXPECT_TRUE(traced("zygote_exit: pid=%d exec=0 late=0", warm));
}

TEST_HARNESS_MAIN
