// SPDX-License-Identifier: GPL-2.0
/* The trials of the calls that make and end processes. */
#include <linux/sched.h>
#include <sys/pidfd.h>
#include <sys/syscall.h>

#include "world.h"

#define MOST_PROCESSES 16
#define PINNED (4 << 20)

static struct rig rig;
static struct portrait *copys_portrait;
static const struct world *the_world;

/* Enters the filter, if this user has one. The call must then be refused before all else. */
static bool is_refused(struct world *world, int fd, unsigned long cmd)
{
	enter_filter(world);
	must(command(world, fd, cmd, BAD_POINTER) == (world->bounds.seccomp ? -EPERM : -EFAULT));
	return world->bounds.seccomp;
}

/* How many more processes fork() gives. */
static int room_for_processes(void)
{
	int room = 0;
	pid_t pids[MOST_PROCESSES];

	while ((pids[room] = fork()) >= 0) {
		if (!pids[room])
			_exit(0);
		must(++room < MOST_PROCESSES);
	}
	must(errno == EAGAIN);
	for (int i = 0; i < room; i++)
		ending(pids[i]);
	return room;
}

static int job_portray(struct rig *unused)
{
	portray(copys_portrait);
	return JOB_STATUS;
}

static void start_for_portraits(void)
{
	copys_portrait = map_anonymous(sizeof(*copys_portrait), MAP_SHARED);
	rig_start(&rig);
}

static void must_resemble_the_caller(pid_t child)
{
	struct portrait own;

	must(ending(child) == JOB_STATUS);
	portray(&own);
	must(!strcmp(own.text, copys_portrait->text));
}

static void must_stop_where_fork_does(void)
{
	for (int room = room_for_processes(); room; room--)
		must(!spawn_job(&rig, job_pause).error);
	must(spawn_job(&rig, job_pause).error == EAGAIN);
}

void try_abi(struct world *world)
{
	struct {
		struct zygote_abi abi;
		char later[64];
	} arg = { .abi.size = sizeof(arg) };

	rig_create(&rig);
	enter_filter(world);
	must(!call(rig.device, ZYGOTE_IOC_ABI, &arg) && arg.abi.version == ZYGOTE_ABI_VERSION);
	must(!memcmp(arg.later, zeroes, sizeof(arg.later)));
}

void try_create(struct world *world)
{
	struct zygote_create create = { .size = sizeof(create) };
	struct rlimit limit;
	int ret;

	rig_create(&rig);
	if (is_refused(world, rig.device, ZYGOTE_IOC_CREATE))
		return;
	must(!getrlimit(RLIMIT_NOFILE, &limit));
	while (!(ret = call(rig.device, ZYGOTE_IOC_CREATE, &create)))
		must(create.serve_fd < limit.rlim_max);
	must(ret == -EMFILE);
}

void try_pool(struct world *world)
{
	struct zygote_pool none = { .size = sizeof(none) };
	int room;

	rig_start(&rig);
	room = room_for_processes();
	enter_filter(world);
	must(call(world->root.serve, ZYGOTE_IOC_POOL, &none) == -ENOTTY);
	rig_set_pool(&rig, ZYGOTE_MAX_POOL);
	must(eventually(rig_info(&rig).idle == room));
	must(!room_for_processes() && rig_info(&rig).forks == room);
}

void try_info(struct world *world)
{
	struct zygote_info info = { .size = sizeof(info) };

	rig_create(&rig);
	enter_filter(world);
	must(call(world->root.serve, ZYGOTE_IOC_INFO, &info) == -ENOTTY);
	must(call(world->roots_embryo, ZYGOTE_IOC_INFO, &info) == -ENOTTY);
	info = rig_info(&rig);
	must(info.state == ZYGOTE_TEMPLATE_NEW && !info.idle && !info.forks);
}

void try_serve(struct world *world)
{
	struct zygote_serve serve = { .size = sizeof(serve) };

	if (is_refused(world, world->root.serve, ZYGOTE_IOC_SERVE))
		return;
	must(call(world->root.serve, ZYGOTE_IOC_SERVE, &serve) == -EBUSY);
	start_for_portraits();
	must_resemble_the_caller(spawn_job(&rig, job_portray).pid);
	must_stop_where_fork_does();
}

static struct zygote_fork *order;

static void fork_as_ordered(struct rig *own)
{
	rig_fork(own, *order);
}

void try_fork(struct world *world)
{
	struct clone_args args = { CLONE_INTO_CGROUP, .cgroup = open(FREE_CGROUP, O_PATH) };

	if (is_refused(world, world->root.serve, ZYGOTE_IOC_FORK))
		return;
	must(rig_fork(&world->root, (struct zygote_fork){}) == -EPERM);
	must(rig_fork(&world->root, (struct zygote_fork){ .error = EIO }) == -EPERM);

	order = map_anonymous(sizeof(*order), MAP_SHARED);
	*order = (struct zygote_fork){ .flags = ZYGOTE_FORK_CGROUP, .cgroup_fd = args.cgroup };
	rig.birth = fork_as_ordered;
	start_for_portraits();
	must(syscall(SYS_clone3, &args, sizeof(args)) < 0 && errno == EACCES);
	must(spawn_job(&rig, job_exit).error == EACCES);
	order->flags = 0;
	must_resemble_the_caller(spawn_job(&rig, job_portray).pid);
	must_stop_where_fork_does();
}

static void filter_embryo(struct rig *unused)
{
	enter_filter(the_world);
}

void try_await(struct world *world)
{
	struct zygote_await await = { .size = sizeof(await) };
	pid_t child;

	the_world = world;
	rig.warm = filter_embryo;
	start_for_portraits();
	child = spawn_job(&rig, job_portray).pid;
	enter_filter(world);
	must_resemble_the_caller(child);
	must(call(world->roots_embryo, ZYGOTE_IOC_AWAIT, &await) == -EPERM);
}

static struct zygote_request spawn_directly(const struct world *world, struct rig *on,
					    const struct spec *spec, const int *fds)
{
	struct zygote_request request = request_for(on, spec);
	struct zygote_spawn spawn = batch_of(&request, 1);

	request.fds = (uintptr_t)fds;
	must(command(world, on->device, ZYGOTE_IOC_SPAWN, &spawn) >= 0);
	return request;
}

void try_spawn(struct world *world)
{
	const int leaked[] = { world->root.serve, world->roots_embryo, world->roots_ticket,
			       world->root.control };
	struct rig borrowed = { .device = open("/dev/zygote", O_RDWR) };
	const int target = 0, inherited = 100;
	struct spec spec;

	if (is_refused(world, borrowed.device, ZYGOTE_IOC_SPAWN))
		return;
	spec_init(&spec, job_exit);
	for (size_t i = 0; i < sizeof(leaked) / sizeof(*leaked); i++) {
		borrowed.control = leaked[i];
		must(spawn_directly(world, &borrowed, &spec, NULL).error == EBADF);
	}
	must(dup2(borrowed.device, inherited) == inherited);
	try_wishes(world, &rig, spawn_directly);
	/* A number means the caller's descriptor, not the template's or the embryo's. */
	spec_add(&spec, &spec.head.fds, &target, sizeof(target));
	must(!close(inherited));
	must(spawn_directly(world, &rig, &spec, &inherited).error == EBADF);
}

static struct zygote_request spawn_by_ticket(const struct world *world, struct rig *on,
					     const struct spec *spec, const int *fds)
{
	struct zygote_request request = request_for(on, spec);
	int ticket;

	request.fds = (uintptr_t)fds;
	ticket = ticket_for(on, batch_of(&request, 1));
	must(collect(ticket) >= 0 && !close(ticket));
	return request;
}

static void must_pay_for_a_waiting_spec(void)
{
	struct spec *large = map_anonymous(PINNED, MAP_PRIVATE);
	long before = strtol(read_text(OWN_CGROUP "/memory.current"), NULL, 10);
	struct zygote_request request;
	struct rig idle = {};

	rig_create(&idle);
	spec_init(large, job_exit);
	large->head.total_size = PINNED;
	request = request_for(&idle, large);
	must(ticket_for(&idle, batch_of(&request, 1)) >= 0 && rig_info(&idle).waiting == 1);
	must(strtol(read_text(OWN_CGROUP "/memory.current"), NULL, 10) > before + PINNED / 2);
}

void try_collect_ticket(struct world *world)
{
	must_pay_for_a_waiting_spec();
	try_wishes(world, &rig, spawn_by_ticket);
	enter_filter(world);
	must(try_collect(world->roots_ticket) == -EPERM);
}

void try_reap(struct world *world)
{
	struct zygote_exit exits[3] = { { world->roots_zombie }, { pidfd_open(world->server, 0) } };
	struct zygote_reap reap = { sizeof(reap), 0, (uintptr_t)exits, sizeof(*exits), 3 };

	rig_start(&rig);
	exits[2].pidfd = spawn_job(&rig, job_exit).pidfd;
	if (is_refused(world, rig.device, ZYGOTE_IOC_REAP))
		return;
	must(eventually(command(world, rig.device, ZYGOTE_IOC_REAP, &reap) == 1));
	must(exits[2].status == W_EXITCODE(JOB_STATUS, 0));
	for (int i = 0; i < 2; i++) {
		struct zygote_exit nothing = { exits[i].pidfd, ECHILD };

		must(!memcmp(&exits[i], &nothing, sizeof(nothing)));
	}
}
