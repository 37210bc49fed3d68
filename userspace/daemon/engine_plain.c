// SPDX-License-Identifier: MIT
/*
 * The plain engine. The daemon keeps the pool: it orders embryos from the template, holds a socket
 * to each, and sends a spec down the oldest, which has had the longest to warm up.
 */
#include <signal.h>
#include <sys/param.h>
#include <sys/pidfd.h>

#include "daemon/counters.h"
#include "daemon/engine.h"
#include "daemon/image.h"
#include "daemon/job.h"
#include "daemon/owner.h"

/* After a fork or an embryo has failed, only waiting jobs cause forks for this long. */
#define REFILL_PAUSE_NS (100 * NSEC_PER_MSEC)
/* It doubles up to this while forks go on failing. */
#define MAX_REFILL_PAUSE_NS NSEC_PER_SEC
/* Likewise after a claim: a fork that began with it would compete with the child for the CPU. */
#define HEAD_START_NS (2 * NSEC_PER_MSEC)
/* One gap in a pool does no harm, so a lone child has the CPU until it ends, or for this long. */
#define LONE_CHILD_NS (20 * NSEC_PER_MSEC)
#define MAX_ERRNO 4095

struct plain_pool {
	struct pool base;
	int control;
	unsigned int target;
	unsigned int nr_ordered;
	unsigned int nr_idle;
	unsigned int nr_waiting;
	unsigned int refs; /* the owner's, and each embryo's */
	bool freed;
	uint64_t back_off_ns; /* the last pause after a failed fork, or 0 after a good one */
	struct list idle;
	struct list claimed; /* embryos, oldest first */
	struct list waiting; /* jobs */
	struct loop_timer pause;
	struct loop_timer patience;
};

/* It lives as long as its receive is busy: until its result comes, or its end. */
struct embryo {
	struct plain_pool *pool;
	struct list link;
	pid_t pid;
	int pidfd;
	int socket;
	uint64_t cookie;
	struct job *job;
	uint64_t claimed_ns;
	struct loop_receiver receiver;
};

/* The pool that is pausing for a lone child, if one is. */
static struct plain_pool *lingering;

static struct plain_pool *to_plain(struct pool *pool)
{
	return container_of(pool, struct plain_pool, base);
}

static void pool_put(struct plain_pool *pool)
{
	if (--pool->refs == 0)
		free(pool);
}

static void fail_oldest(struct plain_pool *pool, int error)
{
	struct job *job = list_pop(&pool->waiting, struct job, link);

	if (!job)
		return;
	pool->nr_waiting--;
	pool_fail(&pool->base, job, ZYGOTE_STEP_CLAIM, error);
}

static struct embryo *take_idle(struct plain_pool *pool)
{
	pool->nr_idle--;
	return list_pop(&pool->idle, struct embryo, link);
}

/* Its receive then sees the end of its socket, even if it passed that on. */
static void dismiss(struct embryo *embryo)
{
	pidfd_send_signal(embryo->pidfd, SIGKILL, NULL, 0);
	shutdown(embryo->socket, SHUT_RDWR);
	/* One that has a job may have reported, and that must be read. */
	if (!embryo->job)
		loop_cancel(&embryo->receiver.op);
}

static void pause_refill(struct plain_pool *pool, uint64_t ns)
{
	if (lingering == pool)
		lingering = NULL;
	timer_start(&pool->pause, ns);
}

static void stop_lingering(void)
{
	if (lingering)
		pause_refill(lingering, HEAD_START_NS);
}

/* A pause that is under way is not made longer, or steady requests would starve the refill. */
static void give_head_start(struct plain_pool *pool)
{
	stop_lingering();
	if (!pool->nr_idle || timer_running(&pool->pause))
		return;
	if (pool->nr_idle + 1 < pool->target)
		return pause_refill(pool, HEAD_START_NS);
	pause_refill(pool, LONE_CHILD_NS);
	lingering = pool;
}

static void hand_over(struct plain_pool *pool)
{
	struct job *job = list_first(&pool->waiting, struct job, link);
	struct embryo *embryo = take_idle(pool);
	struct wire_message message = {
		.type = EMBRYO_SPECIALIZE,
		.head = job->order.spec,
		.head_size = job->order.spec->total_size,
		.fds = job->order.fds,
		.nr_fds = job->order.nr_fds,
	};
	/*
	 * The socket is empty, so this cannot block, and the job need not wait for the turn's end.
	 */
	int ret = wire_send(embryo->socket, &message, MSG_DONTWAIT);

	if (ret < 0) {
		dismiss(embryo);
		if (ret != -EPIPE && ret != -ECONNRESET)
			fail_oldest(pool, -ret);
		return;
	}
	list_remove(&job->link);
	pool->nr_waiting--;
	embryo->job = job;
	embryo->claimed_ns = now_ns();
	list_append(&pool->claimed, &embryo->link);
	give_head_start(pool);
}

static void order_embryos(struct plain_pool *pool)
{
	unsigned int wanted = pool->nr_waiting + (timer_running(&pool->pause) ? 0 : pool->target);
	struct template_fork order = { .size = sizeof(order) };
	struct wire_message message = {
		.type = TEMPLATE_FORK,
		.head = &order,
		.head_size = sizeof(order),
	};

	if (wanted <= pool->nr_idle + pool->nr_ordered)
		return;
	order.count = wanted - pool->nr_idle - pool->nr_ordered;
	/* If the socket is full, earlier orders are still to come, and each brings us back here. */
	if (wire_send(pool->control, &message, MSG_DONTWAIT) == 0)
		pool->nr_ordered += order.count;
}

static void balance(struct plain_pool *pool)
{
	if (pool->freed)
		return;
	while (pool->nr_waiting && pool->nr_idle)
		hand_over(pool);
	while (pool->nr_idle > pool->target)
		dismiss(take_idle(pool));
	order_embryos(pool);

	if (!pool->base.nr_jobs)
		timer_stop(&pool->patience);
	else if (!timer_running(&pool->patience))
		timer_start(&pool->patience, CLAIM_TIMEOUT_MS * NSEC_PER_MSEC);
}

static void end_pause(struct loop_timer *timer)
{
	struct plain_pool *pool = container_of(timer, struct plain_pool, pause);

	if (lingering == pool)
		lingering = NULL;
	balance(pool);
}

/* The template or an embryo may be stopped, or stuck in a fork handler. */
static void check_patience(struct loop_timer *timer)
{
	struct plain_pool *pool = container_of(timer, struct plain_pool, patience);
	uint64_t too_old = now_ns() - CLAIM_TIMEOUT_MS * NSEC_PER_MSEC;
	struct embryo *embryo;

	list_for_each(embryo, &pool->claimed, link)
		if (embryo->claimed_ns <= too_old)
			dismiss(embryo);
	while (pool->nr_waiting && list_first(&pool->waiting, struct job, link)->sent_ns <= too_old)
		fail_oldest(pool, ETIMEDOUT);
	if (pool->base.nr_jobs)
		timer_start(timer, NSEC_PER_SEC);
}

static struct zygote_request read_result(struct embryo *embryo, int size)
{
	struct zygote_request result = { .step = ZYGOTE_STEP_CLAIM, .error = ESRCH };
	struct wire_reader *reader = &embryo->receiver.reader;
	struct embryo_result reply;
	struct wire_frame frame;

	if (size <= 0)
		return result;
	if (wire_reader_next(reader, &frame) == 1 && frame.type == EMBRYO_RESULT &&
	    wire_take_head(&frame, &reply, sizeof(reply), false) == 0 && reply.error >= 0) {
		result.step = reply.step;
		result.error = reply.error;
	}
	loop_reader_end(reader);
	return result;
}

static void embryo_spoke(struct loop_op *op, int size)
{
	struct embryo *embryo = container_of(op, struct embryo, receiver.op);
	struct zygote_request result = read_result(embryo, size);
	struct plain_pool *pool = embryo->pool;
	bool was_wanted = !list_empty(&embryo->link);

	if (was_wanted && !embryo->job)
		pool->nr_idle--;
	list_remove(&embryo->link);
	if (was_wanted && size <= 0 && !pool->freed)
		pause_refill(pool, REFILL_PAUSE_NS);

	if (embryo->job && !result.error) {
		result.pid = embryo->pid;
		result.cookie = embryo->cookie;
		result.pidfd = take_fd(&embryo->pidfd);
	} else {
		dismiss(embryo);
	}
	if (embryo->job)
		pool_return(&pool->base, embryo->job, &result);
	loop_close(&embryo->pidfd);
	loop_close_from(&embryo->socket, pool->base.session);
	free(embryo);
	balance(pool);
	pool_put(pool);
}

/* Put a pidfd of the daemon's own making in place of the template's. */
static int confirm_embryo(const struct pool *pool, pid_t pid, int fds[2])
{
	if (!owner_has_socket(pool->uid, fds[0]))
		return -EPROTO;
	if (!owner_has_process(pool->uid, pool->session, pid))
		return -ESRCH;
	loop_close_foreign(&fds[1]);
	fds[1] = pidfd_open(pid, 0);
	return fds[1] < 0 ? -errno : 0;
}

static void add_idle(struct plain_pool *pool, struct embryo *embryo)
{
	embryo->pool = pool;
	embryo->receiver.op.done = embryo_spoke;
	list_append(&pool->idle, &embryo->link);
	pool->nr_idle++;
	pool->refs++;
	loop_receive(&embryo->receiver, embryo->socket);
}

static int adopt_embryo(struct plain_pool *pool, struct wire_frame *frame)
{
	struct template_embryo born;
	struct embryo *embryo;
	int ret;

	/* The reader leaves no body in a frame whose descriptors found no room. */
	if (!frame->body)
		return -EMFILE;
	if (wire_take_head(frame, &born, sizeof(born), false) < 0)
		return -EPROTO;
	if (born.pid < 0)
		return born.pid < -MAX_ERRNO ? -EPROTO : born.pid;
	if (frame->nr_fds != 2 || !born.pid)
		return -EPROTO;
	ret = pool->base.session ? confirm_embryo(&pool->base, born.pid, frame->fds) : 0;
	if (ret < 0)
		return ret;
	embryo = malloc(sizeof(*embryo));
	if (!embryo)
		return -ENOMEM;
	*embryo = (struct embryo){
		.pid = born.pid,
		.cookie = born.cookie,
		.socket = take_fd(&frame->fds[0]),
		.pidfd = take_fd(&frame->fds[1]),
	};
	add_idle(pool, embryo);
	return 0;
}

/* Once for all the forks of one order. */
static void back_off(struct plain_pool *pool)
{
	if (pool->back_off_ns && timer_running(&pool->pause))
		return;
	pool->back_off_ns = MIN(MAX(2 * pool->back_off_ns, REFILL_PAUSE_NS), MAX_REFILL_PAUSE_NS);
	pause_refill(pool, pool->back_off_ns);
}

static int plain_take_frame(struct pool *base, struct wire_frame *frame)
{
	struct plain_pool *pool = to_plain(base);
	int ret;

	if (frame->type != TEMPLATE_EMBRYO || !pool->nr_ordered)
		return -EPROTO;
	pool->nr_ordered--;
	ret = adopt_embryo(pool, frame);
	if (ret < 0) {
		back_off(pool);
		fail_oldest(pool, -ret);
	} else {
		pool->back_off_ns = 0;
	}
	balance(pool);
	return 0;
}

static void plain_spawn(struct pool *base, struct list *jobs)
{
	struct plain_pool *pool = to_plain(base);
	struct job *job;

	while ((job = list_pop(jobs, struct job, link))) {
		count_claim(job, pool->nr_idle > pool->nr_waiting);
		list_append(&pool->waiting, &job->link);
		pool->nr_waiting++;
	}
	balance(pool);
}

static void plain_set_target(struct pool *base, unsigned int target)
{
	to_plain(base)->target = target;
	balance(to_plain(base));
}

static unsigned int plain_nr_idle(struct pool *base)
{
	return to_plain(base)->nr_idle;
}

static int plain_pool_new(const struct template_config *config, int control, struct pool **out,
			  int *setup_fd)
{
	struct plain_pool *pool = calloc(1, sizeof(*pool));

	if (!pool)
		return -ENOMEM;
	pool->control = control;
	pool->refs = 1;
	list_init(&pool->idle);
	list_init(&pool->claimed);
	list_init(&pool->waiting);
	timer_init(&pool->pause, end_pause);
	timer_init(&pool->patience, check_patience);
	*setup_fd = -1;
	*out = &pool->base;
	return 0;
}

/* Claimed embryos are left to finish: one that has said yes is already running its job. */
static void plain_pool_free(struct pool *base)
{
	struct plain_pool *pool = to_plain(base);

	pool->freed = true;
	base->on_idle = NULL;
	stop_lingering();
	timer_stop(&pool->pause);
	timer_stop(&pool->patience);
	while (pool->nr_idle)
		dismiss(take_idle(pool));
	while (pool->nr_waiting)
		fail_oldest(pool, EPIPE);
	pool_put(pool);
}

static const struct field pool_fields[] = {
	FIELD(number, struct plain_pool, target),
	FIELD(number, struct plain_pool, nr_ordered),
	FIELD(number, struct plain_pool, back_off_ns),
	FIELD(timer, struct plain_pool, pause),
	{ 0 },
};

static const struct field embryo_fields[] = {
	FIELD(number, struct embryo, pid),
	FIELD(number, struct embryo, cookie),
	FIELD(fd, struct embryo, pidfd),
	FIELD(fd, struct embryo, socket),
	{ 0 },
};

static void plain_pool_save(const struct pool *base)
{
	struct plain_pool *pool = container_of(base, struct plain_pool, base);
	const struct embryo *embryo;

	image_put_fields(pool_fields, pool);
	list_for_each(embryo, &pool->idle, link)
		image_put_record("embryo", embryo_fields, embryo);
}

static struct pool *plain_pool_load(const struct item *record, int control)
{
	struct pool *pool = NULL;

	plain_pool_new(NULL, control, &pool, &(int){ -1 });
	image_get_fields(record, pool_fields, to_plain(image_must(pool)));
	for_each_item(item, record, "embryo") {
		struct embryo *embryo = image_must(calloc(1, sizeof(*embryo)));

		image_get_fields(&item, embryo_fields, embryo);
		add_idle(to_plain(pool), embryo);
	}
	return pool;
}

static void plain_reap(struct list *jobs)
{
	stop_lingering();
	engine_reap_by_waitid(jobs);
}

static int plain_bus_new(struct complaint *why)
{
	return complain(
		why, -EOPNOTSUPP,
		"the channel needs the module, zygote.ko, and this daemon runs the plain engine; `zygote doctor` says why");
}

const struct engine engine_plain = {
	.name = "plain",
	.id = TEMPLATE_ENGINE_PLAIN,
	.pool_new = plain_pool_new,
	.pool_free = plain_pool_free,
	.pool_save = plain_pool_save,
	.pool_load = plain_pool_load,
	.set_target = plain_set_target,
	.nr_idle = plain_nr_idle,
	.spawn = plain_spawn,
	.take_frame = plain_take_frame,
	.bus_new = plain_bus_new,
	.reap = plain_reap,
};
