// SPDX-License-Identifier: GPL-2.0
/* Root hands a serve descriptor to another user's template, which does what it can against root. */
#include <linux/fuse.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/pidfd.h>
#include <sys/prctl.h>
#include <sys/stat.h>

#include "selftests/lib/ksft.h"
#include "selftests/module/ring.h"

#define MAX_PROCESSES 8

static void distrust(struct rig *rig)
{
	close(rig->device);
	must(!setrlimit(RLIMIT_NPROC, &(struct rlimit){ MAX_PROCESSES, MAX_PROCESSES }));
	become_nobody();
}

FIXTURE(template)
{
	struct rig rig;
};

FIXTURE_SETUP(template)
{
	must(!prctl(PR_SET_CHILD_SUBREAPER, 1));
	self->rig.preload = distrust;
	rig_create(&self->rig);
}

FIXTURE_TEARDOWN(template)
{
	rig_stop(&self->rig);
}

static void try_every_call(struct rig *rig)
{
	must(open("/dev/zygote", O_RDONLY) < 0 && errno == EACCES);
	for (int nr = 0; nr < 1 << _IOC_NRBITS; nr++) {
		unsigned long cmd = _IO(ZYGOTE_IOC_MAGIC, nr);
		bool serves = cmd == ZYGOTE_IOC_SERVE || cmd == ZYGOTE_IOC_FORK;

		must(call(rig->serve, cmd, BAD_POINTER) == (serves ? -EFAULT : -ENOTTY));
		must(call(rig->embryo, cmd, BAD_POINTER) ==
		     (cmd == ZYGOTE_IOC_AWAIT ? -EFAULT : -ENOTTY));
	}
}

TEST_F(template, descriptors_lead_to_no_other_call)
{
	self->rig.warm = try_every_call;
	rig_serve(&self->rig);
	EXPECT_EQ(JOB_STATUS, ending(spawn_job(&self->rig, job_exit).pid));
}

/* Its parent could reap the child, and root would then signal whoever gets the pid next. */
static void serve_in_a_child(struct rig *rig)
{
	distrust(rig);
	if (fork()) {
		wait_at_gate(rig);
		_exit(0);
	}
}

TEST_F(template, that_is_not_roots_child_makes_none_until_it_is_adopted)
{
	struct zygote_request result;

	self->rig.preload = serve_in_a_child;
	rig_serve(&self->rig);
	result = spawn_job(&self->rig, job_exit);
	EXPECT_FAILED(result, ZYGOTE_STEP_CLAIM, ECHILD);
	open_gate(&self->rig);
	EXPECT_EQ(0, ending(self->rig.template));
	EXPECT_EQ(JOB_STATUS, ending(spawn_job(&self->rig, job_exit).pid));
}

static void fork_in_own_child(struct rig *rig)
{
	in_helper(rig, SIGCHLD, fork_plainly);
	wait(NULL);
}

TEST_F(template, cannot_keep_a_child_for_itself_through_a_helper)
{
	struct zygote_request result;

	self->rig.birth = fork_in_own_child;
	rig_serve(&self->rig);
	result = spawn_job(&self->rig, job_exit);
	EXPECT_FAILED(result, ZYGOTE_STEP_CLAIM, ECHILD);
}

static void fork_with_a_deadly_signal(struct rig *rig)
{
	in_helper(rig, CLONE_PARENT | SIGKILL, fork_plainly);
}

TEST_F(template, cannot_choose_the_signal_that_root_gets)
{
	self->rig.birth = fork_with_a_deadly_signal;
	rig_serve(&self->rig);
	/* Without __WALL, only a child whose exit signal is SIGCHLD can be waited for. */
	EXPECT_EQ(JOB_STATUS, ending(spawn_job(&self->rig, job_exit).pid));
}

static volatile struct zygote_fork *forged;

static _Noreturn void forge(int victims_pidfd)
{
	must(!prctl(PR_SET_PDEATHSIG, SIGKILL));
	for (;;)
		forged->scratch = forged->embryo_fd = victims_pidfd;
}

static void fork_with_shared_argument(struct rig *rig)
{
	int lowest_free = dup(rig->serve);

	forged->size = sizeof(*forged);
	must(!close(lowest_free));
	if (!call(rig->serve, ZYGOTE_IOC_FORK, (void *)forged))
		_exit(call(lowest_free, ZYGOTE_IOC_AWAIT, &rig->await) ?: JOB_STATUS);
}

TEST_F(template, cannot_pass_off_another_process_as_the_child)
{
	pid_t forger;
	int victim;

	forged = map_anonymous(sizeof(*forged), MAP_SHARED);
	victim = pidfd_open(getpid(), 0);
	forger = fork();
	ASSERT_LE(0, forger);
	if (!forger)
		forge(victim);
	self->rig.birth = fork_with_shared_argument;
	rig_serve(&self->rig);
	for (int i = 0; i < 10; i++) {
		struct zygote_spec spec = { sizeof(spec), sizeof(spec) };
		struct zygote_request request = spawn_spec(&self->rig, &spec, NULL);
		siginfo_t info;

		ASSERT_EQ(0, waitid(P_PIDFD, request.pidfd, &info, WEXITED));
		EXPECT_EQ(request.pid, info.si_pid);
		EXPECT_EQ(JOB_STATUS, info.si_status);
	}
	ASSERT_EQ(0, kill(forger, SIGKILL));
}

static void fork_without_end(struct rig *rig)
{
	while (rig_fork(rig, (struct zygote_fork){}) == 1)
		;
	job_pause(rig);
}

static void hang(struct rig *rig)
{
	job_pause(rig);
}

TEST_F(template, copies_that_nobody_asked_for_count_against_it_and_die_with_it)
{
	self->rig.birth = fork_without_end;
	self->rig.warm = hang;
	rig_serve(&self->rig);
	EXPECT_EQ(EAGAIN, spawn_job(&self->rig, job_exit).error);
	EXPECT_EQ(MAX_PROCESSES - 1, rig_info(&self->rig).warming);
}

/* A user needs a FUSE mount for this, or vm.unprivileged_userfaultfd. */
static void hang_in_the_steps(struct rig *rig)
{
	trap_buffer(rig);
	distrust(rig);
}

TEST_F(template, embryo_that_hangs_in_its_steps_holds_up_no_call)
{
	struct zygote_request requests[2];
	struct zygote_spawn spawn = batch_of(&requests[0], 1);
	struct io_uring ring;
	struct spec spec;
	pid_t embryo;
	int ticket;

	self->rig.preload = NULL;
	self->rig.warm = hang_in_the_steps;
	rig_serve(&self->rig);
	rig_fill(&self->rig, 2);
	embryo = rig_copy(&self->rig);
	spec_init(&spec, job_exit);
	requests[0] = requests[1] = request_for(&self->rig, &spec);
	ASSERT_EQ(0, io_uring_queue_init(1, &ring, 0));
	queue_cmd(&ring, self->rig.device, ZYGOTE_IOC_SPAWN, &spawn);
	ASSERT_EQ(1, io_uring_submit(&ring));
	ticket = ticket_for(&self->rig, batch_of(&requests[1], 1));
	ASSERT_TRUE(eventually(is_trapped(embryo)));

	EXPECT_EQ(-EAGAIN, try_collect(ticket));
	EXPECT_EQ(0, io_uring_cq_ready(&ring));
	close(ticket);
	ASSERT_TRUE(eventually(rig_info(&self->rig).idle == 2));
	/* One of the two was the ticket's, and has died of its release. */
	EXPECT_TRUE(eventually(waitpid(-1, NULL, WNOHANG) > 0));
	ASSERT_EQ(0, kill(rig_copy(&self->rig), SIGKILL));
	EXPECT_EQ(0, next_result(&ring));
	EXPECT_FAILED(requests[0], ZYGOTE_STEP_CLAIM, ESRCH);
}

#define FUSE_FILE "/run/fuse"

/* A file system that is one file, of which nothing is ever read. */
static _Noreturn void serve_fuse(int device)
{
	static uint64_t request[FUSE_MIN_READ_BUFFER];
	const struct fuse_in_header *in = (void *)request;

	while (read(device, request, sizeof(request)) > 0) {
		struct {
			struct fuse_out_header head;
			union {
				struct fuse_init_out init;
				struct fuse_open_out open;
			};
		} out = { { sizeof(out.head), 0, in->unique } };

		if (in->opcode == FUSE_INIT) {
			out.init = (struct fuse_init_out){ FUSE_KERNEL_VERSION, 31 };
			out.head.len += sizeof(out.init);
		} else if (in->opcode == FUSE_OPEN) {
			out.head.len += sizeof(out.open);
		} else {
			out.head.error = -ENOSYS;
		}
		must(write(device, &out, out.head.len) > 0 || errno == ENOENT);
	}
	_exit(0);
}

/* Debian's 6.1 has it as a module, and the debug kernel not at all. */
static bool have_fuse(void)
{
	/* NOLINTNEXTLINE(cert-env33-c) */
	return !access("/dev/fuse", F_OK) ||
	       !system("/sbin/modprobe -q -d \"$ZYGOTE_CACHE/linux-6.1\" fuse");
}

static pid_t mount_fuse(void)
{
	char options[64];
	pid_t server;
	int device;

	device = open("/dev/fuse", O_RDWR);
	snprintf(options, sizeof(options), "fd=%d,rootmode=100000,user_id=0,group_id=0", device);
	must(!unshare(CLONE_NEWNS) && !mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL));
	must(!mount("none", "/run", "tmpfs", 0, NULL) && !mknod(FUSE_FILE, S_IFREG | 0644, 0));
	must(!mount("none", FUSE_FILE, "fuse", 0, options));
	server = fork();
	if (!server)
		serve_fuse(device);
	close(device);
	return server;
}

static void preload_heap(struct rig *rig)
{
	map_anonymous(8 << 20, MAP_PRIVATE | MAP_POPULATE);
}

static void preload_from_fuse(struct rig *rig)
{
	preload_heap(rig);
	must(mmap(NULL, 4096, PROT_READ, MAP_PRIVATE, open(FUSE_FILE, O_RDONLY), 0) != MAP_FAILED);
}

static bool is_torn_down_late(void (*preload)(struct rig *rig))
{
	struct rig rig = { .flags = ZYGOTE_CREATE_LATE_TEARDOWN, .preload = preload };
	pid_t child;

	rig_start(&rig);
	trace_start();
	child = spawn_job(&rig, job_exit).pid;
	must(ending(child) == JOB_STATUS && !close(rig.control) && ending(rig.template) == KILLED);
	trace_stop();
	must(traced("zygote_exit: pid=%d ", child));
	return traced("zygote_exit: pid=%d exec=0 late=1", child);
}

/* Unmapping waits for the file's server, and every template's exit waits for that thread. */
TEST(teardown_thread_is_given_no_mapping_from_fuse)
{
	pid_t server;

	if (!have_fuse())
		SKIP(return, "this kernel has no FUSE");
	server = mount_fuse();
	EXPECT_TRUE(is_torn_down_late(preload_heap));
	EXPECT_FALSE(is_torn_down_late(preload_from_fuse));
	ASSERT_EQ(0, kill(server, SIGKILL));
	EXPECT_EQ(KILLED, ending(server));
}

TEST_HARNESS_MAIN
