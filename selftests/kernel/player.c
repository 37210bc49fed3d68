// SPDX-License-Identifier: GPL-2.0
/* A player's threads, their rings, and the moves that are not the module's own. */
#include <poll.h>
#include <sys/pidfd.h>

#include "player.h"

#define NR_THREADS 3
#define MOVES_PER_THREAD 4
#define MAX_WAIT_MS 40
/* Harmless between an exec and the new handler. */
#define NUDGE SIGURG

/* No half of such an address, joined with an awkward value, is that of other memory. */
#define MOVE_ADDRESS(n) ((0x2000ULL + (n)) << 32 | 0x40000000)

struct tally *tally;

static pid_t threads[NR_THREADS];
static struct io_uring rings[NR_THREADS];
/* Keeps a new ring from being closed while it has a low number: liburing would not survive that. */
static pthread_mutex_t low_fds = PTHREAD_MUTEX_INITIALIZER;
static __thread unsigned int own_seed;
static __thread uintptr_t own_index;
static __thread struct io_uring *ring;
static __thread bool is_leaving;

void seed_thread(unsigned int seed)
{
	own_seed = seed;
}

unsigned int below(unsigned int limit)
{
	return rand_r(&own_seed) % limit;
}

int any(enum kind kind)
{
	return SLOT(below(24) ? kind : below(NR_KINDS), below(2));
}

void close_low(int first, int last)
{
	pthread_mutex_lock(&low_fds);
	close_range(first, last, 0);
	pthread_mutex_unlock(&low_fds);
}

/* Another thread may have closed it, so by now the number can be anything. */
int adopt(enum kind kind, int fd)
{
	int slot = SLOT(kind, below(2));

	if (fd <= STDERR_FILENO || fd >= TALLY_FD)
		return slot;
	if (fcntl(slot ^ 1, F_GETFD) < 0)
		slot ^= 1;
	dup3(fd, slot, below(2) ? O_CLOEXEC : 0);
	close_low(fd, fd);
	return slot;
}

void spoil(void *data, size_t size)
{
	static const uint32_t awkward[] = { 0,	 1,    2,    3,	    8,	       64,	 255,
					    257, 4096, 4097, 65536, INT32_MAX, 1U << 31, ~0U };

	if (!below(8))
		((uint32_t *)data)[below(size / 4)] = awkward[below(sizeof(awkward) / 4)];
}

static bool is_documented(int error)
{
	static const int errors[] = { EACCES,	 EAGAIN,     EALREADY, EBADF,	 EBUSY,	 ECANCELED,
				      ECHILD,	 EDQUOT,     EFAULT,   EINTR,	 EINVAL, ELOOP,
				      EMSGSIZE,	 ENOENT,     ENOSPC,   ENOTCONN, ENOTTY, ENXIO,
				      ESHUTDOWN, EOPNOTSUPP, EPERM,    EPIPE,	 ESTALE, ETIME,
				      E2BIG,	 EMFILE,     ESRCH };

	for (int i = 0; i < sizeof(errors) / sizeof(*errors); i++) {
		if (error == errors[i])
			return true;
	}
	return false;
}

static int finish(struct move *move, int ret)
{
	move->in_flight = false;
	if (ret >= 0) {
		count(accepted[_IOC_NR(move->cmd)]);
		if (move->then)
			move->then(move, ret);
		return ret;
	}
	count(refused[_IOC_NR(move->cmd)]);
	if (ret == -EINTR)
		count(events[INTERRUPTED]);
	/* A spoiled FORK chooses its own. */
	if (!is_documented(-ret) && move->cmd != ZYGOTE_IOC_FORK)
		tally->strange_error = -ret;
	return ret;
}

static struct move *own_move(int i)
{
	return (struct move *)MOVE_ADDRESS(own_index * MOVES_PER_THREAD + i);
}

static void take_completions(void)
{
	struct io_uring_cqe *cqe;

	while (!io_uring_peek_cqe(ring, &cqe)) {
		struct move *move = io_uring_cqe_get_data(cqe);
		int ret = cqe->res;

		io_uring_cqe_seen(ring, cqe);
		if (move)
			finish(move, ret);
	}
}

/* The first never goes to the ring, so there always is one. */
struct move *new_move(int fd, unsigned long cmd, uint32_t size)
{
	struct move *move = own_move(below(MOVES_PER_THREAD));

	if (move->in_flight)
		move = own_move(0);
	memset(move, 0, offsetof(struct move, spec));
	move->fd = fd;
	move->cmd = cmd;
	move->arg.size = size;
	return move;
}

static void open_ring(void)
{
	static const unsigned int flags[] = { 0, 0, IORING_SETUP_COOP_TASKRUN,
					      IORING_SETUP_SINGLE_ISSUER |
						      IORING_SETUP_DEFER_TASKRUN };
	int fd;

	pthread_mutex_lock(&low_fds);
	must(!io_uring_queue_init(8, ring, flags[below(4)] | IORING_SETUP_SUBMIT_ALL));
	fd = fcntl(ring->ring_fd, F_DUPFD_CLOEXEC, FIRST_RING_FD);
	close(ring->ring_fd);
	pthread_mutex_unlock(&low_fds);
	ring->ring_fd = ring->enter_ring_fd = fd;
}

static void submit(struct move *move)
{
	struct __kernel_timespec timeout = { .tv_nsec = below(10 * MS) };
	struct io_uring_sqe *sqe = queue_cmd(ring, move->fd, move->cmd, &move->arg);

	move->in_flight = true;
	io_uring_sqe_set_data(sqe, move);
	sqe->flags = below(4) ? 0 : IOSQE_ASYNC;
	if (!below(4)) {
		sqe->flags |= IOSQE_IO_LINK;
		sqe = io_uring_get_sqe(ring);
		io_uring_prep_link_timeout(sqe, &timeout, 0);
		io_uring_sqe_set_data(sqe, NULL);
	}
	io_uring_submit_and_get_events(ring);
	count(events[ON_RING]);
}

/* What is valid but would take long is cut down. */
static void keep_it_short(struct move *move)
{
	struct zygote_transact *transact = &move->arg.transact;
	struct zygote_spawn *spawn = &move->arg.spawn;

	if (move->cmd == ZYGOTE_IOC_TRANSACT && transact->wait_ns - 1 > MAX_WAIT_MS * MS)
		transact->wait_ns = MAX_WAIT_MS * MS;
	if (move->cmd == ZYGOTE_IOC_SPAWN && spawn->timeout_ms <= ZYGOTE_MAX_TIMEOUT_MS)
		spawn->timeout_ms %= 500;
	if (move->cmd == ZYGOTE_IOC_POOL && move->arg.pool.target <= ZYGOTE_MAX_POOL)
		move->arg.pool.target %= 4;
}

int make(struct move *move)
{
	bool suits_ring = move->cmd == ZYGOTE_IOC_SPAWN || move->cmd == ZYGOTE_IOC_REAP ||
			  move->cmd == ZYGOTE_IOC_TRANSACT;

	spoil(&move->arg, move->arg.size);
	keep_it_short(move);
	if (!suits_ring || move == own_move(0) || below(2))
		return finish(move, call(move->fd, move->cmd, below(64) ? &move->arg : NULL));
	submit(move);
	return -EINPROGRESS;
}

static void cancel_commands(void)
{
	struct io_uring_sqe *sqe = io_uring_get_sqe(ring);

	io_uring_prep_cancel(sqe, NULL, IORING_ASYNC_CANCEL_ANY);
	io_uring_sqe_set_data(sqe, NULL);
	io_uring_submit(ring);
}

/* Commands that are still under way may yet write to their moves, which only adds to the noise. */
static void replace_ring(void)
{
	for (int i = 0; i < MOVES_PER_THREAD; i++) {
		if (own_move(i)->in_flight)
			count(events[RINGS_CLOSED]);
		own_move(i)->in_flight = false;
	}
	if (ring->ring_fd)
		io_uring_queue_exit(ring);
	open_ring();
}

static void close_something(void)
{
	close(any(below(NR_KINDS)));
}

/* Descriptors that nobody adopted, new ones, and the numbers that are set aside for pidfds. */
static void close_strays(void)
{
	close_low(STDERR_FILENO + 1, TALLY_FD - 1);
}

static void open_device(void)
{
	adopt(DEVICE, open("/dev/zygote", O_RDWR));
}

static void look_at_something(void)
{
	int fd = any(below(NR_KINDS)), info;
	char text[256];

	poll(&(struct pollfd){ fd, POLLIN | POLLOUT }, 1, below(3));
	snprintf(text, sizeof(text), "/proc/self/fdinfo/%d", fd);
	info = open(text, O_RDONLY | O_CLOEXEC);
	if (info >= 0 && pread(info, text, sizeof(text), 0) > 0)
		close_low(info, info);
}

static void signal_thread(void)
{
	pid_t thread = __atomic_load_n(&threads[below(NR_THREADS)], __ATOMIC_RELAXED);

	if (thread > 0)
		tgkill(getpid(), thread, NUDGE);
}

/* Every pidfd that a player has is of a template or a child. */
static void signal_process(void)
{
	static const int signals[] = { SIGKILL, NUDGE, NUDGE, SIGSTOP };
	int pidfd = any(PIDFD), signal = signals[below(4)];

	pidfd_send_signal(pidfd, signal, NULL, 0);
	pidfd_send_signal(pidfd, SIGCONT, NULL, 0);
}

static void exec_self(void)
{
	char seed[16];

	snprintf(seed, sizeof(seed), "%u", below(RAND_MAX));
	count(events[EXECS]);
	execl("/proc/self/exe", "player", seed, NULL);
}

static void *run_thread(void *seed_and_index);

static void start_successor(uintptr_t index)
{
	uintptr_t seed = below(RAND_MAX);
	pthread_t thread;

	/* An exec that is under way in another thread makes this fail. */
	while (pthread_create(&thread, NULL, run_thread, (void *)(seed * NR_THREADS + index)))
		usleep(1000);
	pthread_detach(thread);
}

/* The kernel cancels the commands of a thread that exits. Its templates die too. */
static void replace_thread(void)
{
	if (gettid() == getpid())
		return;
	start_successor(own_index);
	is_leaving = true;
}

static const struct {
	unsigned int weight;
	void (*make)(void);
} choices[] = {
	{ 12, start_template },
	{ 30, resize_pool },
	{ 20, ask_module },
	{ 100, spawn_batch },
	{ 40, collect_batch },
	{ 40, reap_children },
	{ 5, make_bus },
	{ 15, join_bus },
	{ 60, make_object },
	{ 80, use_handle },
	{ 400, send_or_receive },
	{ 40, cancel_call },
	{ 10, allow_more_threads },
	{ 20, cancel_commands },
	{ 8, replace_ring },
	{ 12, close_something },
	{ 10, open_device },
	{ 10, look_at_something },
	{ 40, signal_thread },
	{ 20, signal_process },
	{ 4, replace_thread },
	{ 1, exec_self },
	{ 15, close_strays },
};

static void make_random_move(void)
{
	unsigned int total = 0, dice;
	int i;

	for (i = 0; i < sizeof(choices) / sizeof(*choices); i++)
		total += choices[i].weight;
	for (i = 0, dice = below(total); dice >= choices[i].weight; i++)
		dice -= choices[i].weight;
	choices[i].make();
	count(events[MOVES]);
}

static void *run_thread(void *seed_and_index)
{
	own_index = (uintptr_t)seed_and_index % NR_THREADS;
	seed_thread((uintptr_t)seed_and_index / NR_THREADS);
	__atomic_store_n(&threads[own_index], gettid(), __ATOMIC_RELAXED);
	ring = &rings[own_index];
	replace_ring();
	while (!is_leaving) {
		take_completions();
		make_random_move();
	}
	return NULL;
}

static void do_nothing(int signal)
{
}

void play(unsigned int seed)
{
	seed_thread(seed);
	must(!sigaction(NUDGE, &(struct sigaction){ .sa_handler = do_nothing }, NULL));
	for (int i = 0; i < NR_THREADS * MOVES_PER_THREAD; i++)
		must(mmap((void *)MOVE_ADDRESS(i), sizeof(struct move), PROT_READ | PROT_WRITE,
			  MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0) != MAP_FAILED);
	for (int i = 0; i < 4; i++)
		open_device();
	for (int i = 0; i < 4; i++)
		join_bus();
	start_template();
	start_template();
	for (int i = 1; i < NR_THREADS; i++)
		start_successor(i);
	run_thread((void *)((uintptr_t)below(RAND_MAX) * NR_THREADS));
	abort();
}
