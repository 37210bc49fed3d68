// SPDX-License-Identifier: MIT
#include <poll.h>

#include "daemon/log.h"
#include "daemon/loop_backend.h"

static const struct loop_backend *backend;
static struct complaint reason;
static struct list timers = LIST_INIT(timers); /* soonest first */
static struct list tasks = LIST_INIT(tasks);
static struct list running = LIST_INIT(running), parked = LIST_INIT(parked); /* operations */
static struct list aborted = LIST_INIT(aborted); /* those that were cancelled while parked */
static bool is_held;
static bool has_closes; /* that the backend may not have submitted */
static uint64_t nr_turns;
static size_t nr_cancelled; /* and still busy */

size_t loop_nr_slow_closes;

void loop_init(enum loop_kind kind)
{
	int ret;

	complain(&reason, 0, kind == LOOP_AUTO ? "the kernel allows it" : AS_CONFIGURED);
	if (kind != LOOP_EPOLL) {
		backend = &loop_on_uring;
		ret = backend->init();
		if (ret == 0)
			return;
		complain(&reason, 0, "cannot set up io_uring: %s", strerror(-ret));
		if (kind == LOOP_IO_URING)
			log_fatal("%s; use --loop auto or epoll", reason.text);
	}
	backend = &loop_on_epoll;
	ret = backend->init();
	if (ret < 0)
		log_fatal("cannot set up epoll: %s", strerror(-ret));
}

const char *loop_name(void)
{
	return backend->name;
}

const char *loop_reason(void)
{
	return reason.text;
}

static void start(struct loop_op *op)
{
	op->cancelled = op->recalled = false;
	op->parked = is_held && op->verb != LOOP_COMMAND;
	list_append(op->parked ? &parked : &running, &op->by_state);
	if (!op->parked)
		backend->start(op);
}

void loop_hold(void)
{
	struct loop_op *op;

	is_held = true;
	list_for_each(op, &running, by_state) {
		if (op->cancelled || op->recalled || op->verb == LOOP_COMMAND)
			continue;
		op->recalled = true;
		backend->cancel(op);
	}
}

bool loop_is_still(void)
{
	return list_empty(&running) && list_empty(&tasks) && !has_closes && !loop_nr_slow_closes;
}

void loop_release(void)
{
	struct loop_op *op;

	is_held = false;
	while ((op = list_pop(&parked, struct loop_op, by_state)))
		start(op);
}

static void begin(struct loop_op *op, enum loop_verb verb, int fd, short events, void *argument)
{
	op->busy = true;
	op->verb = verb;
	op->fd = fd;
	op->events = events;
	op->argument = argument;
}

void loop_poll(struct loop_op *op, int fd, short events)
{
	begin(op, LOOP_POLL, fd, events, NULL);
	start(op);
}

void loop_accept(struct loop_op *op, int fd)
{
	begin(op, LOOP_ACCEPT, fd, POLLIN, NULL);
	start(op);
}

void loop_send(struct loop_op *op, int fd, struct msghdr *header)
{
	begin(op, LOOP_SEND, fd, POLLOUT, header);
	start(op);
}

void loop_receive(struct loop_receiver *receiver, int fd)
{
	receiver->data = (struct iovec){ .iov_len = WIRE_MAX_PACKET };
	receiver->header = (struct msghdr){
		.msg_iov = &receiver->data,
		.msg_iovlen = 1,
		.msg_control = &receiver->control,
		.msg_controllen = sizeof(receiver->control),
	};
	receiver->control.header = (struct cmsghdr){ 0 };
	begin(&receiver->op, LOOP_RECEIVE, fd, POLLIN, &receiver->header);
	start(&receiver->op);
}

bool loop_has_commands(void)
{
	return backend->has_commands;
}

void loop_command(struct loop_op *op, int device, uint32_t command, void *argument)
{
	begin(op, LOOP_COMMAND, device, 0, argument);
	op->command = command;
	start(op);
}

static void complete_aborted(struct loop_task *task)
{
	while (!list_empty(&aborted))
		loop_complete(list_first(&aborted, struct loop_op, by_state), -ECANCELED, NULL);
}

void loop_cancel(struct loop_op *op)
{
	static struct loop_task task = { .run = complete_aborted, .link = LIST_INIT(task.link) };

	if (!op->busy || op->cancelled)
		return;
	op->cancelled = true;
	nr_cancelled++;
	if (!op->parked)
		return backend->cancel(op);
	list_remove(&op->by_state);
	list_append(&aborted, &op->by_state);
	task_queue(&task);
}

static void close_soon(int *fd, bool may_block)
{
	if (*fd < 0)
		return;
	backend->close(take_fd(fd), may_block);
	has_closes = true;
}

void loop_close(int *fd)
{
	close_soon(fd, false);
}

void loop_close_foreign(int *fd)
{
	close_soon(fd, true);
}

void loop_close_from(int *fd, bool is_foreign)
{
	(is_foreign ? loop_close_foreign : loop_close)(fd);
}

void loop_reader_end(struct wire_reader *reader)
{
	for (size_t i = 0; i < reader->nr_fds; i++)
		loop_close_foreign(&reader->fds[i]);
	wire_reader_end(reader);
}

/* A poll takes nothing. Put off with the rest, it cannot overtake one that was ready before it. */
static bool can_be_repeated(const struct loop_op *op, int result)
{
	return op->verb == LOOP_POLL || result == -ECANCELED || result == -ENOBUFS;
}

void loop_complete(struct loop_op *op, int result, const void *packet)
{
	list_remove(&op->by_state);
	if (op->recalled && !op->cancelled && can_be_repeated(op, result))
		return start(op);
	if (op->verb == LOOP_RECEIVE && result >= 0) {
		struct loop_receiver *receiver = container_of(op, struct loop_receiver, op);

		wire_reader_begin(&receiver->reader, packet, result, &receiver->header);
		/* An empty packet reads as the end, but may bring descriptors. */
		if (!result)
			loop_reader_end(&receiver->reader);
	}
	nr_cancelled -= op->cancelled;
	op->busy = false;
	op->done(op, result);
}

void timer_init(struct loop_timer *timer, void (*fire)(struct loop_timer *timer))
{
	timer->fire = fire;
	list_init(&timer->link);
}

static uint64_t due_ns(const struct list *link)
{
	return container_of(link, struct loop_timer, link)->due_ns;
}

/* A timer is as a rule either among the soonest or, like those before it, the latest. */
void timer_start(struct loop_timer *timer, uint64_t delay_ns)
{
	struct list *early, *late;

	list_remove(&timer->link);
	if (__builtin_add_overflow(now_ns(), delay_ns, &timer->due_ns))
		timer->due_ns = UINT64_MAX;
	for (early = &timers, late = timers.prev;; early = early->next, late = late->prev) {
		if (late == &timers || due_ns(late) <= timer->due_ns)
			return list_insert_after(late, &timer->link);
		if (due_ns(early->next) > timer->due_ns)
			return list_insert_after(early, &timer->link);
	}
}

void timer_stop(struct loop_timer *timer)
{
	list_remove(&timer->link);
}

bool timer_running(const struct loop_timer *timer)
{
	return !list_empty(&timer->link);
}

void task_init(struct loop_task *task, void (*run)(struct loop_task *task))
{
	task->run = run;
	list_init(&task->link);
}

void task_queue(struct loop_task *task)
{
	if (list_empty(&task->link))
		list_append(&tasks, &task->link);
}

void task_cancel(struct loop_task *task)
{
	list_remove(&task->link);
}

static uint64_t time_to_sleep(void)
{
	uint64_t now = now_ns();

	if (!list_empty(&tasks) || (is_held && has_closes))
		return 0;
	if (list_empty(&timers))
		return LOOP_FOREVER;
	return due_ns(timers.next) > now ? due_ns(timers.next) - now : 0;
}

uint64_t loop_nr_turns(void)
{
	return nr_turns;
}

void loop_turn(void)
{
	struct loop_timer *timer;
	struct loop_task *task;
	uint64_t sleep_ns = time_to_sleep(), now;

	nr_turns++;
	has_closes = false;
	backend->wait(sleep_ns);
	now = now_ns();
	while (!list_empty(&timers) && due_ns(timers.next) <= now) {
		timer = list_pop(&timers, struct loop_timer, link);
		timer->fire(timer);
	}
	while ((task = list_pop(&tasks, struct loop_task, link)))
		task->run(task);
}

void loop_settle(uint64_t limit_ns)
{
	uint64_t end_ns = now_ns() + limit_ns, now;

	while (nr_cancelled && (now = now_ns()) < end_ns)
		backend->wait(end_ns - now);
}
