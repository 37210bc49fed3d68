// SPDX-License-Identifier: GPL-2.0
/* Across processes: identity and namespaces, fork and exec, death, and who pays for memory. */
#include <sched.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/stat.h>

#include "peer.h"
#include "selftests/lib/ksft.h"

PAIR_FIXTURE(processes);

static void wait_until_stopped(pid_t pid)
{
	int status;

	must(waitpid(pid, &status, WUNTRACED) == pid && WIFSTOPPED(status));
}

static void kill_child(pid_t pid)
{
	must(!kill(pid, SIGKILL) && ending(pid) == KILLED);
}

TEST_F(processes, sender_is_vouched_for_as_it_was)
{
	struct zygote_received message;
	pid_t pid = fork_child();

	if (!pid) {
		struct peer peer = peer_new(BUS);

		must(!setresgid(1, 2, 3) && !setresuid(4, 5, 6) && !post(&peer, ONEWAY()));
		_exit(seteuid(6));
	}
	ASSERT_EQ(0, ending(pid));
	message = next(SERVER);
	EXPECT_EQ(pid, message.pid);
	EXPECT_EQ(5, message.uid);
	EXPECT_EQ(2, message.gid);
}

/* As pid 1, uid 7 and gid 8. Nothing outside has a number in here. */
static int call_from_inside(int bus)
{
	struct peer peer = peer_new(bus);
	struct zygote_received reply = next_for(&peer, post(&peer, CALL()));

	must(reply.pid == 0 && reply.uid == NOBODY && reply.gid == NOBODY);
	reply = next_for(&peer, post(&peer, CALL(.handle = object_new(&peer, 0, 0))));
	must(reply.pid == 1 && reply.uid == 7 && reply.gid == 8);
	return 0;
}

static int enter_namespaces(int bus, pid_t *init)
{
	pid_t pid;

	must(!setgid(2000) && !setuid(1000) && !prctl(PR_SET_DUMPABLE, 1));
	must(!unshare(CLONE_NEWUSER | CLONE_NEWPID));
	write_text("/proc/self/setgroups", "deny");
	write_text("/proc/self/uid_map", "7 1000 1");
	write_text("/proc/self/gid_map", "8 2000 1");
	pid = fork_child();
	if (!pid)
		return call_from_inside(bus);
	*init = pid;
	return ending(pid);
}

TEST_F(processes, ids_are_those_of_the_receivers_namespaces)
{
	pid_t *init = map_anonymous(4096, MAP_SHARED), pid = fork_child();
	struct zygote_received message;

	if (!pid)
		_exit(enter_namespaces(BUS, init));
	message = next(SERVER);
	must(!post(SERVER, REPLY(.call = message.call)));
	EXPECT_EQ(0, ending(pid));
	EXPECT_EQ(*init, message.pid);
	EXPECT_EQ(1000, message.uid);
	EXPECT_EQ(2000, message.gid);
}

static struct peer *inherited;

static int try_inherited(struct rig *unused)
{
	unsigned char resident;

	must(post(inherited, ONEWAY()) == -EPERM && object_new(inherited, 0, 0) == -EPERM);
	must(attach(inherited->fd, BUFFER_SIZE) == -EBUSY);
	must(mmap(NULL, BUFFER_SIZE, PROT_READ, MAP_SHARED, inherited->fd, 0) == MAP_FAILED);
	must(errno == EPERM);
	must(mincore((void *)inherited->buffer, 1, &resident) && errno == ENOMEM);
	return JOB_STATUS;
}

TEST_F(processes, forked_copy_cannot_use_its_parents_endpoint)
{
	pid_t pid = fork_child();

	inherited = CLIENT;
	if (!pid)
		_exit(try_inherited(NULL));
	EXPECT_EQ(JOB_STATUS, ending(pid));
	EXPECT_EQ(0, post(CLIENT, ONEWAY()));
}

static int template_bus;

static void attach_template(struct rig *rig)
{
	static struct peer peer;

	peer = peer_new(template_bus);
	inherited = &peer;
	rig->await.keep_fds = (uintptr_t)&peer.fd;
	rig->await.nr_keep_fds = 1;
}

TEST_F(processes, spawned_copy_cannot_use_its_templates_endpoint)
{
	struct rig rig = { .preload = attach_template };

	template_bus = BUS;
	rig_start(&rig);
	EXPECT_EQ(JOB_STATUS, ending(spawn_job(&rig, try_inherited).pid));
	rig_stop(&rig);
}

/* What this program does when a test execs it, with the endpoint as its standard input. */
static int after_exec(void)
{
	must(post(&(struct peer){ .fd = STDIN_FILENO }, ONEWAY()) == -EPERM);
	return raise(SIGSTOP);
}

TEST_F(processes, exec_ends_an_endpoint_that_stays_open)
{
	pid_t pid = fork_child();

	if (!pid) {
		struct peer peer = peer_new(BUS);

		must(!post(&peer, ONEWAY(WITH(HANDLE(object_new(&peer, 0, 0))))));
		must(!dup2(peer.fd, STDIN_FILENO));
		_exit(execl("/proc/self/exe", "after-exec", NULL));
	}
	wait_until_stopped(pid);
	EXPECT_EQ(-EPIPE, post(SERVER, CALL(.handle = attached(SERVER, next(SERVER), 0).value)));
	kill_child(pid);
}

static void *call_and_pause(void *data)
{
	struct peer *peer = data;

	must(post(peer, CALL(.code = gettid(), WITH(HANDLE(object_new(peer, 0, 0))))) > 0);
	pause();
	return NULL;
}

/* The exec kills the calling thread first, and then waits until its tracer has reaped it. */
TEST_F(processes, exec_is_not_taken_for_the_exit_of_one_thread)
{
	struct zygote_received message;
	int64_t nested;
	int go[2];
	pid_t pid;
	char byte;

	must(!pipe(go));
	pid = fork_child();
	if (!pid) {
		struct peer peer = peer_new(BUS);

		start_thread(call_and_pause, &peer);
		must(read(go[0], &byte, 1) == 1 && !dup2(peer.fd, STDIN_FILENO));
		_exit(execl("/proc/self/exe", "after-exec", NULL));
	}
	message = next(SERVER);
	nested = post(SERVER,
		      CALL(.handle = attached(SERVER, message, 0).value, .call = message.call));
	must(!ptrace(PTRACE_SEIZE, message.code, 0, 0) && write(go[1], "", 1) == 1);
	ASSERT_TRUE(eventually(process_state(message.code) == 'Z'));
	/* Time for several looks at the thread. A slow machine makes fewer, and passes. */
	usleep(300 * 1000);
	must(waitpid(message.code, NULL, __WALL) == (pid_t)message.code);
	EXPECT_EQ(EPIPE, next_for(SERVER, nested).error);
	wait_until_stopped(pid);
	kill_child(pid);
	close(go[0]);
	close(go[1]);
}

enum point {
	QUEUED,
	RECEIVED,
	NESTED,
	REPLIED,
	NR_POINTS
};

/* The test keeps each victim's descriptor open, so only the exit can end its endpoint. */
TEST_F(processes, client_is_killed_at_each_point)
{
	for (enum point point = 0; point < NR_POINTS; point++) {
		struct zygote_received message = {};
		int fd = invite(BUS, 0);
		pid_t pid = fork_child();
		int64_t nested = 0;

		if (!pid) {
			struct peer peer = peer_of(fd, BUFFER_SIZE);

			must(post(&peer, CALL(WITH(HANDLE(object_new(&peer, 0, 0))))) > 0);
			_exit(raise(SIGSTOP));
		}
		wait_until_stopped(pid);
		if (point >= RECEIVED)
			message = next(SERVER);
		if (point == NESTED)
			nested = post(SERVER, CALL(.handle = attached(SERVER, message, 0).value,
						   .call = message.call));
		if (point == REPLIED)
			must(!post(SERVER, REPLY(.call = message.call, TEXT("unread"))));
		kill_child(pid);

		must(!nested || next_for(SERVER, nested).error == EPIPE);
		if (point == RECEIVED || point == NESTED) {
			EXPECT_EQ(-ECANCELED, post(SERVER, REPLY(.call = message.call, TEXT("x"))));
		}
		EXPECT_EQ(0, discard(SERVER, message.id));
		EXPECT_TRUE(is_quiet(SERVER));
		EXPECT_EQ(0, counter(SERVER->fd, "buffer_used"));
		close(fd);
		EXPECT_EQ(0, counter(BUS, "remains"));
	}
}

static int serve_until(int fd, enum point point)
{
	struct peer peer = peer_of(fd, BUFFER_SIZE);
	struct zygote_received message;

	must(!post(&peer, ONEWAY(WITH(HANDLE(object_new(&peer, 0, 0))))));
	if (point >= RECEIVED)
		message = next(&peer);
	if (point == NESTED)
		must(post(&peer, CALL(.call = message.call)) > 0);
	if (point == REPLIED)
		must(!post(&peer, REPLY(.call = message.call, TEXT("done"))));
	return raise(SIGSTOP);
}

TEST_F(processes, server_is_killed_at_each_point)
{
	for (enum point point = 0; point < NR_POINTS; point++) {
		struct zygote_received hello, reply;
		int fd = invite(BUS, 0), handle;
		pid_t pid = fork_child();
		int64_t id;

		if (!pid)
			_exit(serve_until(fd, point));
		hello = next(SERVER);
		handle = attached(SERVER, hello, 0).value;
		must(!watch(SERVER, handle, point));
		id = post(SERVER, CALL(.handle = handle));
		wait_until_stopped(pid);
		kill_child(pid);

		reply = next_for(SERVER, id);
		EXPECT_EQ(ZYGOTE_MESSAGE_REPLY, reply.type);
		EXPECT_EQ(point == REPLIED ? 0 : EPIPE, reply.error);
		EXPECT_EQ(ZYGOTE_MESSAGE_DEAD, next(SERVER).type);
		EXPECT_EQ(-EPIPE, post(SERVER, CALL(.handle = handle)));
		must(!discard(SERVER, reply.id) && !discard(SERVER, hello.id) && !close(fd));
		EXPECT_EQ(0, counter(BUS, "remains"));
	}
}

#define CGROUPS "/sys/fs/cgroup/"
#define LARGE (8 << 20)

static long cgroup_memory(void)
{
	return strtol(read_text(CGROUPS "receiver/memory.current"), NULL, 10);
}

TEST_F(processes, buffer_is_charged_to_its_receiver_as_it_is_used)
{
	void *data = map_anonymous(LARGE, MAP_PRIVATE);
	int handle;
	pid_t pid;

	write_text(CGROUPS "cgroup.subtree_control", "+memory");
	must(!mkdir(CGROUPS "receiver", 0755));
	pid = fork_child();
	if (!pid) {
		struct peer peer;

		write_text(CGROUPS "receiver/cgroup.procs", "0");
		peer = peer_of(invite(BUS, 0), ZYGOTE_MAX_BUFFER);
		must(!post(&peer, ONEWAY(WITH(HANDLE(object_new(&peer, 0, 0))))));
		_exit(raise(SIGSTOP));
	}
	wait_until_stopped(pid);
	handle = attached(SERVER, next(SERVER), 0).value;
	EXPECT_GT(LARGE / 2, cgroup_memory());
	EXPECT_EQ(0, post(SERVER, ONEWAY(.handle = handle, BYTES(data, LARGE))));
	EXPECT_LE(LARGE, cgroup_memory());

	write_text(CGROUPS "receiver/memory.max", "12M");
	EXPECT_EQ(-ENOMEM, post(SERVER, ONEWAY(.handle = handle, BYTES(data, LARGE))));
	EXPECT_EQ('T', process_state(pid));
	kill_child(pid);
	EXPECT_TRUE(eventually(cgroup_memory() < LARGE / 2));
	EXPECT_TRUE(eventually(!rmdir(CGROUPS "receiver")));
}

int main(int argc, char **argv)
{
	return strcmp(argv[0], "after-exec") ? test_harness_run(argc, argv) : after_exec();
}
