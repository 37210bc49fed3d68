// SPDX-License-Identifier: MIT
/*
 * A turn of a looper polls, and then runs ready descriptors, due timers and posts, in that order.
 */
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/eventfd.h>

#include "lib/channel/task.h"
#include "lib/client/error.h"
#include "lib/client/files.h"

#define NEVER UINT64_MAX

STAILQ_HEAD(tasks, task);
TAILQ_HEAD(sources, zygote_source);

struct zygote_source {
	struct zygote_looper *looper;
	struct sources *list;
	TAILQ_ENTRY(zygote_source) link;
	void *data;
	bool held; /* by the caller, who will free it */

	zygote_callback_fn expired;
	uint64_t due_ns;
	uint64_t interval_ns;

	zygote_ready_fn ready;
	struct pollfd wanted;
	size_t place; /* in the looper's @polled, or 0 if it came after they were gathered */
};

struct zygote_looper {
	atomic_uint refs;
	_Atomic pthread_t thread;
	atomic_bool running;
	int wake_fd;

	pthread_mutex_t lock;
	struct tasks tasks;
	atomic_bool quitting;
	atomic_bool freed;

	struct sources timers; /* the earliest first */
	struct sources descriptors;
	struct sources spent; /* timers that will not run again */
	size_t nr_descriptors;
	struct zygote_source *next_ready; /* where the walk over @descriptors goes on */
	struct pollfd *polled;		  /* @wake_fd, and then the descriptors */
	size_t polled_capacity;
};

struct post {
	struct task task;
	zygote_callback_fn callback;
	void *data;
};

PUBLIC int zygote_looper_new(struct zygote_looper **out)
{
	struct zygote_looper *looper = calloc(1, sizeof(*looper));
	int fd;

	if (!looper)
		return fail_memory();
	fd = private_fd(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
	if (fd < 0) {
		free(looper);
		return fail(fd, "cannot make a looper: %s", strerror(-fd));
	}
	looper->wake_fd = fd;
	looper->refs = 1;
	looper->thread = pthread_self();
	pthread_mutex_init(&looper->lock, NULL);
	STAILQ_INIT(&looper->tasks);
	TAILQ_INIT(&looper->timers);
	TAILQ_INIT(&looper->descriptors);
	TAILQ_INIT(&looper->spent);
	*out = looper;
	return 0;
}

struct zygote_looper *looper_ref(struct zygote_looper *looper)
{
	if (looper)
		looper->refs++;
	return looper;
}

void looper_unref(struct zygote_looper *looper)
{
	if (!looper || --looper->refs)
		return;
	pthread_mutex_destroy(&looper->lock);
	free(looper);
}

bool looper_is_mine(const struct zygote_looper *looper)
{
	return !looper->freed && pthread_equal(looper->thread, pthread_self());
}

/* Under the lock, before the queue or @quitting changes. */
static void wake(struct zygote_looper *looper)
{
	if (STAILQ_EMPTY(&looper->tasks) && !looper->quitting)
		eventfd_write(looper->wake_fd, 1);
}

void looper_queue(struct zygote_looper *looper, struct task *task)
{
	bool freed;

	pthread_mutex_lock(&looper->lock);
	freed = looper->freed;
	if (!freed) {
		wake(looper);
		STAILQ_INSERT_TAIL(&looper->tasks, task, link);
	}
	pthread_mutex_unlock(&looper->lock);
	if (freed)
		task->run(task, true);
}

PUBLIC void zygote_looper_quit(struct zygote_looper *looper)
{
	pthread_mutex_lock(&looper->lock);
	if (!looper->freed)
		wake(looper);
	looper->quitting = true;
	pthread_mutex_unlock(&looper->lock);
}

static void run_post(struct task *task, bool abandoned)
{
	struct post *post = container_of(task, struct post, task);

	if (!abandoned)
		post->callback(post->data);
	free(post);
}

PUBLIC int zygote_looper_post(struct zygote_looper *looper, zygote_callback_fn callback, void *data)
{
	struct post *post;

	if (!callback)
		return fail(-EINVAL, "a post needs a callback");
	post = malloc(sizeof(*post));
	if (!post)
		return fail_memory();
	*post = (struct post){ { .run = run_post }, callback, data };
	looper_queue(looper, &post->task);
	return 0;
}

/* Run what has been queued so far, and return whether the looper was told to quit by then. */
static bool run_tasks(struct zygote_looper *looper, bool abandoned)
{
	struct task *task, *next;
	eventfd_t count;
	bool quitting;

	eventfd_read(looper->wake_fd, &count);
	pthread_mutex_lock(&looper->lock);
	task = STAILQ_FIRST(&looper->tasks);
	STAILQ_INIT(&looper->tasks);
	quitting = looper->quitting;
	looper->quitting = false;
	looper->freed = abandoned;
	pthread_mutex_unlock(&looper->lock);
	for (; task; task = next) {
		next = STAILQ_NEXT(task, link);
		task->run(task, abandoned);
	}
	return quitting;
}

static uint64_t later(uint64_t time_ns, uint64_t delay_ns)
{
	return delay_ns < NEVER - time_ns ? time_ns + delay_ns : NEVER;
}

static void append(struct sources *list, struct zygote_source *source)
{
	source->list = list;
	TAILQ_INSERT_TAIL(list, source, link);
}

/* Timers that are due together run in the order in which they were scheduled. */
static void schedule(struct zygote_source *timer)
{
	struct sources *timers = &timer->looper->timers;
	struct zygote_source *before = TAILQ_LAST(timers, sources);

	while (before && before->due_ns > timer->due_ns)
		before = TAILQ_PREV(before, sources, link);
	timer->list = timers;
	if (before)
		TAILQ_INSERT_AFTER(timers, before, timer, link);
	else
		TAILQ_INSERT_HEAD(timers, timer, link);
}

static struct zygote_source *source_new(struct zygote_looper *looper, void *data,
					struct zygote_source **out)
{
	struct zygote_source *source = calloc(1, sizeof(*source));

	if (!source)
		return NULL;
	source->looper = looper;
	source->data = data;
	source->held = out;
	if (out)
		*out = source;
	return source;
}

PUBLIC int zygote_looper_add_timer(struct zygote_looper *looper, uint64_t delay_ns,
				   uint64_t interval_ns, zygote_callback_fn callback, void *data,
				   struct zygote_source **source)
{
	struct zygote_source *timer;

	if (!callback)
		return fail(-EINVAL, "a timer needs a callback");
	timer = source_new(looper, data, source);
	if (!timer)
		return fail_memory();
	timer->expired = callback;
	timer->due_ns = later(now_ns(), delay_ns);
	timer->interval_ns = interval_ns;
	schedule(timer);
	return 0;
}

PUBLIC int zygote_looper_add_fd(struct zygote_looper *looper, int fd, int events,
				zygote_ready_fn callback, void *data, struct zygote_source **out)
{
	struct zygote_source *source;

	if (!callback)
		return fail(-EINVAL, "a descriptor on a looper needs a callback");
	if (fcntl(fd, F_GETFD) < 0)
		return fail(-errno, "cannot add descriptor %d to a looper: %m", fd);
	source = source_new(looper, data, out);
	if (!source)
		return fail_memory();
	source->ready = callback;
	source->wanted = (struct pollfd){ .fd = fd, .events = (short)events };
	append(&looper->descriptors, source);
	looper->nr_descriptors++;
	return 0;
}

PUBLIC void zygote_source_free(struct zygote_source *source)
{
	if (!source)
		return;
	if (source->looper->next_ready == source)
		source->looper->next_ready = TAILQ_NEXT(source, link);
	if (source->ready)
		source->looper->nr_descriptors--;
	TAILQ_REMOVE(source->list, source, link);
	free(source);
}

static int gather(struct zygote_looper *looper)
{
	size_t needed = looper->nr_descriptors + 1, count = 0;
	struct zygote_source *source;
	struct pollfd *polled;

	if (needed > looper->polled_capacity) {
		polled = reallocarray(looper->polled, 2 * needed, sizeof(*polled));
		if (!polled)
			return -ENOMEM;
		looper->polled = polled;
		looper->polled_capacity = 2 * needed;
	}
	looper->polled[count++] = (struct pollfd){ .fd = looper->wake_fd, .events = POLLIN };
	for (source = TAILQ_FIRST(&looper->descriptors); source;
	     source = TAILQ_NEXT(source, link)) {
		source->place = count;
		looper->polled[count++] = source->wanted;
	}
	return 0;
}

static int wait_for_work(struct zygote_looper *looper)
{
	struct zygote_source *timer = TAILQ_FIRST(&looper->timers);
	uint64_t now = now_ns(), left = timer && timer->due_ns > now ? timer->due_ns - now : 0;
	struct timespec timeout = { (time_t)(left / NSEC_PER_SEC), (long)(left % NSEC_PER_SEC) };
	int ret = gather(looper);

	if (!ret)
		ret = or_errno(ppoll(looper->polled, looper->nr_descriptors + 1,
				     timer ? &timeout : NULL, NULL));
	return ret < 0 && ret != -EINTR ? fail(ret, "the looper cannot wait: %s", strerror(-ret)) :
					  0;
}

static void run_descriptors(struct zygote_looper *looper)
{
	struct zygote_source *source = TAILQ_FIRST(&looper->descriptors);

	for (; source; source = looper->next_ready) {
		int revents = source->place ? looper->polled[source->place].revents : 0;

		looper->next_ready = TAILQ_NEXT(source, link);
		if (revents)
			source->ready(source->data, source->wanted.fd, revents);
	}
}

/* The timer is put in its next place first, since the callback may free it. */
static void expire(struct zygote_looper *looper, struct zygote_source *timer, uint64_t now)
{
	zygote_callback_fn callback = timer->expired;
	uint64_t interval = timer->interval_ns;
	void *data = timer->data;

	TAILQ_REMOVE(&looper->timers, timer, link);
	if (interval) {
		/* It keeps its phase, and skips the beats that were missed. */
		timer->due_ns = later(now, interval - (now - timer->due_ns) % interval);
		schedule(timer);
	} else if (timer->held) {
		append(&looper->spent, timer);
	} else {
		free(timer);
	}
	callback(data);
}

static void run_timers(struct zygote_looper *looper)
{
	struct zygote_source *timer;
	uint64_t now = now_ns();

	/* Strictly before: a timer that a callback adds with no delay waits for the next turn. */
	/* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it does not follow TAILQ_REMOVE() */
	while ((timer = TAILQ_FIRST(&looper->timers)) && timer->due_ns < now)
		expire(looper, timer, now);
}

PUBLIC int zygote_looper_run(struct zygote_looper *looper)
{
	int ret;

	if (atomic_exchange(&looper->running, true))
		return fail(-EBUSY, "the looper is running already");
	looper->thread = pthread_self();
	while (!(ret = wait_for_work(looper))) {
		run_descriptors(looper);
		run_timers(looper);
		if ((looper->polled[0].revents || looper->quitting) && run_tasks(looper, false))
			break;
	}
	looper->running = false;
	return ret;
}

static void free_sources(struct sources *list)
{
	struct zygote_source *source, *next;

	for (source = TAILQ_FIRST(list); source; source = next) {
		next = TAILQ_NEXT(source, link);
		free(source);
	}
}

PUBLIC void zygote_looper_free(struct zygote_looper *looper)
{
	if (!looper)
		return;
	run_tasks(looper, true);
	free_sources(&looper->timers);
	free_sources(&looper->descriptors);
	free_sources(&looper->spent);
	free(looper->polled);
	close(looper->wake_fd);
	looper_unref(looper);
}
