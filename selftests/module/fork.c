// SPDX-License-Identifier: GPL-2.0
/* ZYGOTE_SERVE_ASK and FORK: cookies, cgroups, helpers, pid namespaces, and deaths on the way. */
#include <pthread.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "rig.h"
#include "selftests/lib/ksft.h"

#define CGROUPS "/sys/fs/cgroup"
#define CGROUP CGROUPS "/zygote-fork"
#define SIBLING (CLONE_PARENT | SIGCHLD)

/* Between the test, the template and its helpers. */
static volatile struct {
	struct zygote_fork order; /* for the next FORK */
	int result;		  /* of the last; 0 before it */
	pid_t helper;
	int asked;
} * shared;

static void fork_as_ordered(struct rig *rig)
{
	shared->result = rig_fork(rig, shared->order);
}

FIXTURE(fork)
{
	struct rig rig;
};

FIXTURE_SETUP(fork)
{
	shared = map_anonymous(sizeof(*shared), MAP_SHARED);
	self->rig.birth = fork_as_ordered;
	rig_create(&self->rig);
}

FIXTURE_TEARDOWN(fork)
{
	rig_stop(&self->rig);
	must(eventually(!rmdir(CGROUP) || errno == ENOENT));
}

/* A request that waits while the test goes on. */
static int post_job(struct rig *rig, struct zygote_request *request)
{
	struct spec spec;

	spec_init(&spec, job_exit);
	*request = request_for(rig, &spec);
	return ticket_for(rig, batch_of(request, 1));
}

static void fork_at_gate(struct rig *rig)
{
	shared->asked++;
	shared->helper = getpid();
	wait_at_gate(rig);
	fork_as_ordered(rig);
}

TEST_F(fork, template_is_asked_once_for_each_copy_that_is_wanted)
{
	self->rig.birth = fork_at_gate;
	rig_serve(&self->rig);
	rig_set_pool(&self->rig, 2);
	ASSERT_TRUE(eventually(shared->asked == 1));
	EXPECT_EQ(0, rig_info(&self->rig).forks);
	open_gate(&self->rig);
	open_gate(&self->rig);
	rig_fill(&self->rig, 2);
	EXPECT_TRUE(eventually(process_state(self->rig.template) == 'S'));
	EXPECT_EQ(2, shared->asked);
	EXPECT_EQ(1, shared->result);
}

TEST_F(fork, cookie_goes_with_its_copy_and_only_with_a_child)
{
	struct zygote_request request;
	struct zygote_spawn spawn = batch_of(&request, 1);
	struct spec spec;

	rig_serve(&self->rig);
	shared->order.cookie = 1ULL << 40;
	rig_fill(&self->rig, 1);
	shared->order.cookie = 7;
	EXPECT_EQ(1ULL << 40, spawn_job(&self->rig, job_exit).cookie);
	EXPECT_EQ(7, spawn_job(&self->rig, job_exit).cookie);

	spec_init(&spec, job_exit);
	spec.head.flags = ZYGOTE_SPEC_UMASK;
	spec.head.umask = -1;
	request = request_for(&self->rig, &spec);
	request.cookie = 9;
	EXPECT_EQ(0, call(self->rig.device, ZYGOTE_IOC_SPAWN, &spawn));
	EXPECT_EQ(0, request.cookie);
}

static int tid;

static int job_check_tid(struct rig *rig)
{
	int *address;

	must(!prctl(PR_GET_TID_ADDRESS, &address));
	return address ? address == &tid && tid == gettid() : JOB_STATUS;
}

TEST_F(fork, copy_gets_its_id_where_it_was_asked_for)
{
	rig_serve(&self->rig);
	EXPECT_EQ(JOB_STATUS, ending(spawn_job(&self->rig, job_check_tid).pid));
	shared->order.child_tid = (uintptr_t)&tid;
	EXPECT_EQ(true, ending(spawn_job(&self->rig, job_check_tid).pid));
}

static int job_find_cgroup(struct rig *rig)
{
	return strstr(read_text("/proc/self/cgroup"), "0::/zygote-fork\n") != NULL;
}

TEST_F(fork, copy_is_born_in_a_cgroup_or_fails_as_clone3_would)
{
	struct zygote_request result;
	int cgroup;

	write_text(CGROUPS "/cgroup.subtree_control", "+pids");
	ASSERT_EQ(0, mkdir(CGROUP, 0755));
	cgroup = open(CGROUP, O_PATH);
	rig_serve(&self->rig);
	shared->order.cgroup_fd = cgroup;
	EXPECT_EQ(false, ending(spawn_job(&self->rig, job_find_cgroup).pid));
	shared->order.flags = ZYGOTE_FORK_CGROUP;
	EXPECT_EQ(true, ending(spawn_job(&self->rig, job_find_cgroup).pid));

	write_text(CGROUP "/pids.max", "0");
	result = spawn_job(&self->rig, job_exit);
	EXPECT_FAILED(result, ZYGOTE_STEP_CLAIM, EAGAIN);
	EXPECT_TRUE(eventually(shared->result == -EAGAIN));
	/* Closed, no cgroup, and the number that the embryo's descriptor has meanwhile. */
	for (const int *fd = (int[]){ -1, self->rig.serve, self->rig.control, 0 }; *fd; fd++) {
		shared->order.cgroup_fd = *fd;
		result = spawn_job(&self->rig, job_exit);
		EXPECT_FAILED(result, ZYGOTE_STEP_CLAIM, EBADF);
	}
}

TEST_F(fork, error_fails_the_oldest_request_only)
{
	struct zygote_request first, second;
	int tickets[2];

	self->rig.birth = fork_at_gate;
	rig_serve(&self->rig);
	tickets[0] = post_job(&self->rig, &first);
	tickets[1] = post_job(&self->rig, &second);
	shared->order.error = EROFS;
	open_gate(&self->rig);
	EXPECT_EQ(0, collect(tickets[0]));
	EXPECT_FAILED(first, ZYGOTE_STEP_CLAIM, EROFS);
	EXPECT_TRUE(eventually(shared->result == -EROFS));
	EXPECT_EQ(0, rig_info(&self->rig).forks);
	shared->order.error = 0;
	open_gate(&self->rig);
	EXPECT_EQ(1, collect(tickets[1]));
}

static void *pause_thread(void *unused)
{
	job_pause(NULL);
	return NULL;
}

static void expect_invalid(struct rig *rig)
{
	shared->asked += rig_fork(rig, (struct zygote_fork){}) == -EINVAL;
}

static void expect_forbidden(struct rig *rig)
{
	become_nobody();
	enter_seccomp();
	shared->asked += rig_fork(rig, (struct zygote_fork){}) == -EPERM;
}

static void make_mistakes(struct rig *rig)
{
	struct zygote_serve ask = { sizeof(ask), ZYGOTE_SERVE_ASK };
	struct zygote_fork fork = { .size = sizeof(fork) };
	pthread_t thread;

	must(rig_fork(rig, (struct zygote_fork){ .flags = ZYGOTE_FORK_CGROUP << 1 }) == -EINVAL);
	must(rig_fork(rig, (struct zygote_fork){ .error = -EIO }) == -EINVAL);
	/* ERESTARTSYS */
	must(rig_fork(rig, (struct zygote_fork){ .error = 512 }) == -EINVAL);
	must(call_sharing(CLONE_FILES, rig->serve, ZYGOTE_IOC_FORK, &fork) == -EINVAL);
	must(call_sharing(CLONE_VM | CLONE_FILES, rig->serve, ZYGOTE_IOC_SERVE, &ask) == 1);
	in_helper(rig, SIBLING | CLONE_FILES, expect_invalid);
	in_helper(rig, SIBLING | CLONE_NEWPID, expect_invalid);
	in_helper(rig, SIBLING, expect_forbidden);
	must(!pthread_create(&thread, NULL, pause_thread, NULL));
	expect_invalid(rig);
	shared->result = call(rig->serve, ZYGOTE_IOC_SERVE, &ask);
	job_pause(rig);
}

TEST_F(fork, callers_mistake_fails_no_request)
{
	struct zygote_request request;

	self->rig.birth = make_mistakes;
	EXPECT_EQ(-EPIPE, rig_fork(&self->rig, (struct zygote_fork){}));
	rig_serve(&self->rig);
	post_job(&self->rig, &request);
	ASSERT_TRUE(eventually(shared->result));
	EXPECT_EQ(-EINVAL, shared->result);
	EXPECT_EQ(4, shared->asked);
	EXPECT_EQ(-EPERM, rig_fork(&self->rig, (struct zygote_fork){}));
	EXPECT_EQ(-EPERM, rig_fork(&self->rig, (struct zygote_fork){ .error = EIO }));
	EXPECT_EQ(1, rig_info(&self->rig).waiting);
	EXPECT_EQ(0, rig_info(&self->rig).forks);
}

static void fork_read_only(struct rig *rig)
{
	struct zygote_fork *fork = map_anonymous(4096, MAP_PRIVATE);
	int fds_before = count_fds();

	fork->size = sizeof(*fork);
	must(!mprotect(fork, 4096, PROT_READ));
	must(call(rig->serve, ZYGOTE_IOC_FORK, fork) == -EFAULT);
	shared->result = count_fds() == fds_before;
}

TEST_F(fork, argument_that_cannot_be_written_is_a_failed_fork)
{
	struct zygote_request result;

	self->rig.birth = fork_read_only;
	rig_serve(&self->rig);
	result = spawn_job(&self->rig, job_exit);
	EXPECT_FAILED(result, ZYGOTE_STEP_CLAIM, EFAULT);
	EXPECT_TRUE(eventually(shared->result));
}

static void fork_with_little_room(struct rig *rig)
{
	limit_fds(shared->asked++);
	fork_as_ordered(rig);
}

TEST_F(fork, takes_two_descriptors)
{
	self->rig.birth = fork_with_little_room;
	rig_serve(&self->rig);
	EXPECT_EQ(EMFILE, spawn_job(&self->rig, job_exit).error);
	EXPECT_EQ(EMFILE, spawn_job(&self->rig, job_exit).error);
	EXPECT_EQ(JOB_STATUS, ending(spawn_job(&self->rig, job_exit).pid));
}

static void fork_an_init(struct rig *rig)
{
	must(!unshare(CLONE_NEWPID));
	fork_as_ordered(rig);
}

static void send_for_an_init(struct rig *rig)
{
	in_helper(rig, SIBLING, fork_an_init);
}

static int job_own_pid(struct rig *rig)
{
	return getpid();
}

TEST_F(fork, copy_in_a_new_pid_namespace_has_its_outer_pid_and_can_be_dropped)
{
	struct zygote_request child;
	siginfo_t info;

	self->rig.birth = send_for_an_init;
	rig_serve(&self->rig);
	child = spawn_job(&self->rig, job_own_pid);
	ASSERT_EQ(0, waitid(P_PIDFD, child.pidfd, &info, WEXITED));
	EXPECT_EQ(child.pid, info.si_pid);
	EXPECT_EQ(1, info.si_status);
	/* The fixture sees these two die, though no signal from inside could kill them. */
	rig_fill(&self->rig, 2);
}

TEST_F(fork, child_outside_the_callers_pid_namespace_has_only_a_pidfd)
{
	pid_t caller;

	rig_serve(&self->rig);
	caller = syscall(SYS_clone, CLONE_NEWPID | SIGCHLD, 0, 0, 0, 0);
	if (!caller) {
		struct zygote_request child = spawn_job(&self->rig, job_exit);

		_exit(!child.error && !child.pid && child.pidfd >= 0);
	}
	EXPECT_EQ(true, ending(caller));
	EXPECT_EQ(JOB_STATUS, ending(rig_copy(&self->rig)));
}

static void send_to_gate(struct rig *rig)
{
	in_helper(rig, SIBLING, fork_at_gate);
}

/* Returns the ticket of a request, once a helper is about to fork for it. */
static int hold_helper(struct rig *rig, void (*birth)(struct rig *rig),
		       struct zygote_request *request)
{
	int ticket;

	rig->birth = birth;
	rig_serve(rig);
	ticket = post_job(rig, request);
	must(eventually(shared->helper));
	return ticket;
}

TEST_F(fork, helper_that_dies_before_its_fork_fails_nothing)
{
	struct zygote_request request;
	int ticket = hold_helper(&self->rig, send_to_gate, &request);
	pid_t helper = shared->helper;

	ASSERT_EQ(0, kill(helper, SIGKILL));
	EXPECT_EQ(KILLED, ending(helper));
	open_gate(&self->rig);
	ASSERT_EQ(1, collect(ticket));
	EXPECT_EQ(JOB_STATUS, ending(request.pid));
	EXPECT_EQ(2, shared->asked);
}

static void fork_and_die(struct rig *rig)
{
	fork_as_ordered(rig);
	kill(getpid(), SIGKILL);
}

static void send_to_die(struct rig *rig)
{
	in_helper(rig, SIBLING, fork_and_die);
}

TEST_F(fork, copy_outlives_its_helper)
{
	self->rig.birth = send_to_die;
	self->rig.warm = wait_at_gate;
	rig_serve(&self->rig);
	rig_set_pool(&self->rig, 1);
	ASSERT_TRUE(eventually(shared->result == 1));
	EXPECT_EQ(KILLED, ending(rig_copy(&self->rig)));
	open_gate(&self->rig);
	EXPECT_EQ(JOB_STATUS, ending(spawn_job(&self->rig, job_exit).pid));
	EXPECT_EQ(ZYGOTE_TEMPLATE_SERVING, rig_info(&self->rig).state);
}

TEST_F(fork, helper_forks_nothing_once_the_template_has_died)
{
	struct zygote_request request;
	int ticket = hold_helper(&self->rig, send_to_gate, &request);

	ASSERT_EQ(0, kill(self->rig.template, SIGKILL));
	EXPECT_EQ(0, collect(ticket));
	EXPECT_FAILED(request, ZYGOTE_STEP_CLAIM, EPIPE);
	open_gate(&self->rig);
	EXPECT_EQ(0, ending(shared->helper));
	EXPECT_EQ(-EPIPE, shared->result);
	EXPECT_EQ(0, rig_info(&self->rig).forks);
}

TEST_F(fork, release_kills_the_template_but_not_its_helper)
{
	struct zygote_request request;

	hold_helper(&self->rig, send_to_gate, &request);
	close(self->rig.control);
	EXPECT_EQ(KILLED, ending(self->rig.template));
	open_gate(&self->rig);
	EXPECT_EQ(0, ending(shared->helper));
	EXPECT_EQ(-EPIPE, shared->result);
}

static int fork_until_refused(void *rig)
{
	shared->helper = getpid();
	do {
		shared->result = rig_fork(rig, (struct zygote_fork){ .error = EIO });
	} while (shared->result == -EIO);
	return 0;
}

static void leave_a_helper_and_exit(struct rig *rig)
{
	static char stack[65536] __attribute__((aligned(16)));

	must(clone(fork_until_refused, stack + sizeof(stack), CLONE_VM | SIBLING, rig) > 0);
	/* Closing these comes between the end of its memory and the end of the pool. */
	for (int i = 0; i < 500; i++)
		must(open("/dev/null", O_RDONLY) >= 0);
	_exit(!eventually(shared->result));
}

TEST_F(fork, template_that_is_half_way_out_is_gone)
{
	self->rig.birth = leave_a_helper_and_exit;
	rig_serve(&self->rig);
	rig_set_pool(&self->rig, 1);
	EXPECT_EQ(0, ending(self->rig.template));
	EXPECT_EQ(0, ending(shared->helper));
	EXPECT_EQ(-EPIPE, shared->result);
}

static int fork_at_gate_later(void *rig)
{
	fork_at_gate(rig);
	return 0;
}

static void leave_a_helper_and_exec(struct rig *rig)
{
	static char stack[65536] __attribute__((aligned(16)));

	must(clone(fork_at_gate_later, stack + sizeof(stack), CLONE_VM | SIBLING, rig) > 0);
	execl("/bin/true", "true", NULL);
}

TEST_F(fork, helper_forks_nothing_once_the_template_has_execd)
{
	struct zygote_request request;

	EXPECT_EQ(0, collect(hold_helper(&self->rig, leave_a_helper_and_exec, &request)));
	EXPECT_FAILED(request, ZYGOTE_STEP_CLAIM, EPIPE);
	open_gate(&self->rig);
	EXPECT_EQ(0, ending(shared->helper));
	EXPECT_EQ(-EPIPE, shared->result);
}

TEST_HARNESS_MAIN
