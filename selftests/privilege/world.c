// SPDX-License-Identifier: GPL-2.0
#include "world.h"

#include <linux/landlock.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/pidfd.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "selftests/module/ring.h"

#define MAX_PROCESSES 12
#define MAX_PIDS "9"
#define MAX_FDS 128
#define EMBRYO_FD 100

static bool (*called)[2]; /* by an ioctl's number, and whether on a ring */

int __real_ioctl(int fd, unsigned long cmd, void *arg); /* NOLINT: the linker's name */

int __wrap_ioctl(int fd, unsigned long cmd, void *arg) /* NOLINT: likewise */
{
	if (called && _IOC_TYPE(cmd) == ZYGOTE_IOC_MAGIC)
		called[_IOC_NR(cmd)][false] = true;
	return __real_ioctl(fd, cmd, arg);
}

int command(const struct world *world, int fd, unsigned long cmd, void *arg)
{
	struct io_uring ring;
	int ret;

	if (!world->on_ring)
		return call(fd, cmd, arg);
	if (called)
		called[_IOC_NR(cmd)][true] = true;
	must(!io_uring_queue_init(1, &ring, 0));
	queue_cmd(&ring, fd, cmd, arg);
	ret = next_result(&ring);
	io_uring_queue_exit(&ring);
	return ret;
}

bool was_called(unsigned long cmd, bool on_ring)
{
	return called[_IOC_NR(cmd)][on_ring];
}

static void call_back(struct peer *server, struct zygote_received message)
{
	must(!setpriority(PRIO_PROCESS, 0, *(const int *)payload(server, message)));
	must(post(server, CALL(.handle = attached(server, message, 0).value,
			       .flags = ZYGOTE_SEND_ASYNC)) > 0);
	must(!setpriority(PRIO_PROCESS, 0, 0));
}

static _Noreturn void serve(int endpoint)
{
	struct peer server = peer_of(endpoint, BUFFER_SIZE);
	int object = object_new(&server, 0, 0);

	/* Handles that nobody is sent. */
	for (int i = 0; i < 8; i++)
		must(object_new(&server, 0, 0) > 0);
	must(object_new(&server, ZYGOTE_OBJECT_REGISTRY, SERVICE_COOKIE) > 0);
	for (;;) {
		struct zygote_received message = next(&server);

		if (message.type == ZYGOTE_MESSAGE_ONEWAY && message.code == CALL_BACK)
			call_back(&server, message);
		else if (message.type == ZYGOTE_MESSAGE_CALL && message.code == GET_OBJECT)
			post(&server, REPLY(.call = message.call, WITH(HANDLE(object))));
		else if (message.type == ZYGOTE_MESSAGE_CALL)
			post(&server,
			     REPLY(.call = message.call, BYTES(&message, sizeof(message))));
		must(!discard(&server, message.id));
	}
}

static void start_server(struct world *world)
{
	world->bus = bus_new();
	world->roots_endpoint = invite(world->bus, ZYGOTE_INVITE_REGISTRY);
	world->server = fork_child();
	if (!world->server)
		serve(world->roots_endpoint);
	must(eventually(counter(world->bus, "registry")));
	world->invitation = invite(world->bus, 0);
}

static void move_descriptor(struct rig *rig)
{
	rig->embryo = dup2(rig->embryo, EMBRYO_FD);
}

static void start_template(struct world *world)
{
	static struct zygote_request malformed;
	struct rig *root = &world->root;
	siginfo_t info;

	root->warm = move_descriptor;
	rig_start(root);
	rig_fill(root, 1);
	world->roots_embryo = pidfd_getfd(pidfd_open(rig_copy(root), 0), EMBRYO_FD, 0);
	world->roots_ticket = ticket_for(root, batch_of(&malformed, 1));
	must(world->roots_embryo >= 0 && world->roots_ticket >= 0);

	world->zombie = fork_child();
	if (!world->zombie)
		_exit(ROOTS_ZOMBIE_STATUS);
	must(!waitid(P_PID, world->zombie, &info, WEXITED | WNOWAIT));
	world->roots_zombie = pidfd_open(world->zombie, 0);
}

/* In a mount namespace, so that the machine's own device stays root's. */
static void furnish(void)
{
	struct stat device;

	must(!stat("/dev/zygote", &device) && !unshare(CLONE_NEWNS));
	must(!mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL));
	must(!mount("none", "/dev", "tmpfs", 0, NULL) && !mount("none", "/run", "tmpfs", 0, NULL));
	must(!mknod("/dev/zygote", S_IFCHR | 0600, device.st_rdev));
	must(!chown("/dev/zygote", NOBODY, NOBODY));
	must(!mknod(HIDDEN_FILE, S_IFREG | 0644, 0) && !mkdir(ROOTS_DIRECTORY, 0700));

	write_text(CGROUPS "/cgroup.subtree_control", "+pids +memory");
	must(!mkdir(OWN_CGROUP, 0755) || errno == EEXIST);
	must(!mkdir(FREE_CGROUP, 0755) || errno == EEXIST);
}

void world_open(struct world *world, struct bounds bounds)
{
	*world = (struct world){ .bounds = bounds };
	must(!prctl(PR_SET_CHILD_SUBREAPER, 1));
	furnish();
	write_text(OWN_CGROUP "/pids.max", bounds.sandbox ? MAX_PIDS : "max");
	start_template(world);
	start_server(world);
}

static void set_limit(int resource, rlim_t value)
{
	must(!setrlimit(resource, &(struct rlimit){ value, value }));
}

static void enter_landlock(void)
{
	static const char *const allowed[] = { "/dev", "/proc", "/sys" };
	struct landlock_ruleset_attr handled = { LANDLOCK_ACCESS_FS_READ_FILE };
	int ruleset = syscall(SYS_landlock_create_ruleset, &handled, sizeof(handled), 0);

	for (size_t i = 0; i < sizeof(allowed) / sizeof(*allowed); i++) {
		struct landlock_path_beneath_attr rule = { handled.handled_access_fs,
							   open(allowed[i], O_PATH) };

		must(!syscall(SYS_landlock_add_rule, ruleset, LANDLOCK_RULE_PATH_BENEATH, &rule,
			      0));
		close(rule.parent_fd);
	}
	must(!prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
	must(!syscall(SYS_landlock_restrict_self, ruleset, 0) && !close(ruleset));
	must(open(HIDDEN_FILE, O_RDONLY) < 0 && errno == EACCES);
}

void world_enter(struct world *world)
{
	world->pid = getpid();
	close(world->root.control);
	close(world->root.device);
	close(world->bus);
	write_text(OWN_CGROUP "/cgroup.procs", "0");
	set_limit(RLIMIT_NPROC, MAX_PROCESSES);
	set_limit(RLIMIT_NOFILE, MAX_FDS);
	set_limit(RLIMIT_NICE, 0);
	become_nobody();
	if (world->bounds.user_namespace)
		enter_user_namespace(0);
	if (world->bounds.sandbox)
		enter_landlock();
	called = map_anonymous(sizeof(*called) << _IOC_NRBITS, MAP_SHARED);
}

void enter_filter(const struct world *world)
{
	if (world->bounds.seccomp)
		enter_seccomp();
}

void world_close(struct world *world)
{
	struct zygote_info info = rig_info(&world->root);
	struct peer peer = peer_new(world->bus);
	struct zygote_received reply = next_for(&peer, post(&peer, CALL(.code = WHO_AM_I)));

	must(!reply.error && reply.pid == world->server);
	must(info.state == ZYGOTE_TEMPLATE_SERVING && info.idle == 1 && info.forks == 1);
	must(!try_collect(world->roots_ticket));
	must(ending(world->zombie) == ROOTS_ZOMBIE_STATUS);
	must(!kill(world->server, SIGKILL));
	rig_stop(&world->root);
	must(eventually(!rmdir(OWN_CGROUP)) && !rmdir(FREE_CGROUP));
}
