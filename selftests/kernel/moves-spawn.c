// SPDX-License-Identifier: GPL-2.0
/* Moves with templates, embryos and children. */
#include <sys/pidfd.h>
#include <sys/prctl.h>

#include "player.h"

#define HEAP_SIZE (2 << 20)

static void exec_true(void)
{
	execl("/proc/self/exe", "true", NULL);
}

/* All copies start with the template's seed. */
static void be_embryo(int fd)
{
	struct move *move = new_move(fd, ZYGOTE_IOC_AWAIT, sizeof(move->arg.await));

	seed_thread(below(RAND_MAX) + getpid());
	move->arg.await.buffer = (uintptr_t)&move->spec;
	move->arg.await.buffer_size = sizeof(move->spec);
	if (!below(16))
		close(fd);
	if (!below(24))
		exec_true();
	if (!make(move) && !below(12))
		exec_true();
	usleep(below(2) * below(20000));
	_exit(0);
}

static int serve_once(int fd, bool ask)
{
	struct move *move = new_move(fd, ZYGOTE_IOC_SERVE, sizeof(move->arg.serve));
	int ret;

	move->arg.serve.flags = ask ? ZYGOTE_SERVE_ASK : 0;
	ret = make(move);
	if (!ret)
		be_embryo(move->arg.serve.embryo_fd);
	if (ret != 1)
		return ret;

	move = new_move(fd, ZYGOTE_IOC_FORK, sizeof(move->arg.fork));
	if (!make(move))
		be_embryo(move->arg.fork.embryo_fd);
	return 1;
}

/* Half of them keep the player's other descriptors, and pass them on to their copies. */
static void be_template(int fd)
{
	bool ask = below(2);

	prctl(PR_SET_PDEATHSIG, SIGKILL);
	close_range(SLOT(CONTROL, 0), SLOT(CONTROL, 1), 0);
	if (below(2))
		close_range(FIRST_SLOT, ~0U, 0);
	if (!below(4))
		map_anonymous(HEAP_SIZE, MAP_PRIVATE | MAP_POPULATE);
	for (int refusals = 0; refusals < 8;)
		refusals += serve_once(fd, ask) < 0;
	if (!below(8))
		exec_true();
	_exit(0);
}

static void fork_template(struct move *move, int ret)
{
	int serve = move->arg.create.serve_fd;
	pid_t pid;

	adopt(CONTROL, move->arg.create.control_fd);
	pid = fork();
	if (!pid)
		be_template(serve);
	if (serve > STDERR_FILENO && serve < TALLY_FD)
		close_low(serve, serve);
	/* It may have been reaped already, but pids do not come round that fast. */
	if (pid > 0 && !below(3))
		adopt(PIDFD, pidfd_open(pid, 0));
}

void start_template(void)
{
	struct move *move = new_move(any(DEVICE), ZYGOTE_IOC_CREATE, sizeof(move->arg.create));

	move->arg.create.flags = below(4) ? ZYGOTE_CREATE_LATE_TEARDOWN : 0;
	move->then = fork_template;
	make(move);
}

void resize_pool(void)
{
	struct move *move = new_move(any(CONTROL), ZYGOTE_IOC_POOL, sizeof(move->arg.pool));

	move->arg.pool.target = below(3);
	make(move);
}

void ask_module(void)
{
	if (below(2))
		make(new_move(any(DEVICE), ZYGOTE_IOC_ABI, sizeof(struct zygote_abi)));
	else
		make(new_move(any(CONTROL), ZYGOTE_IOC_INFO, sizeof(struct zygote_info)));
}

static void take_results(struct move *move, int ret)
{
	if (move->arg.spawn.flags & ZYGOTE_SPAWN_ASYNC) {
		adopt(TICKET, ret);
		return;
	}
	for (int i = 0; i < NR_REQUESTS; i++)
		adopt(PIDFD, move->requests[i].pidfd);
	if (ret)
		count(events[CHILDREN]);
}

static void fill_spec(struct spec *spec)
{
	static const int targets[] = { 5, 70 };

	spec_init(spec, NULL);
	spec->head.flags = below(2) ? 0 : below(ZYGOTE_SPEC_ALL_FLAGS + 1);
	spec->head.uid = spec->head.gid = NOBODY;
	spec_add(spec, &spec->head.args, "a\0b", 4);
	if (below(2))
		spec_add(spec, &spec->head.fds, targets, (1 + !below(4)) * sizeof(*targets));
	spoil(spec, spec->head.total_size);
}

void spawn_batch(void)
{
	static const uint32_t flags[] = { 0, 0, 0, ZYGOTE_SPAWN_NOWAIT, ZYGOTE_SPAWN_ASYNC };
	struct move *move = new_move(any(DEVICE), ZYGOTE_IOC_SPAWN, 0);

	fill_spec(&move->spec);
	move->fds[0] = below(2) ? STDIN_FILENO : any(below(NR_KINDS));
	move->fds[1] = any(below(NR_KINDS));
	for (int i = 0; i < NR_REQUESTS; i++) {
		move->requests[i] = (struct zygote_request){
			.spec = (uintptr_t)&move->spec,
			.fds = (uintptr_t)move->fds,
			.control_fd = any(CONTROL),
			.flags = below(8) ? 0 : ZYGOTE_REQUEST_NO_PIDFD,
		};
	}
	spoil(move->requests, sizeof(move->requests));
	move->arg.spawn = batch_of(move->requests, 1 + !below(3));
	move->arg.spawn.flags = flags[below(5)];
	move->arg.spawn.timeout_ms = 1 + below(below(2) ? 10 : 400);
	move->then = take_results;
	make(move);
}

void collect_batch(void)
{
	make(new_move(any(TICKET), ZYGOTE_IOC_COLLECT, sizeof(struct zygote_collect)));
}

void reap_children(void)
{
	struct move *move = new_move(any(DEVICE), ZYGOTE_IOC_REAP, sizeof(move->arg.reap));

	move->exits[0].pidfd = any(PIDFD);
	move->exits[1].pidfd = any(PIDFD);
	move->arg.reap.exits = (uintptr_t)move->exits;
	move->arg.reap.exit_size = sizeof(*move->exits);
	move->arg.reap.nr_exits = 2;
	make(move);
	if (!below(3))
		no_children();
}
