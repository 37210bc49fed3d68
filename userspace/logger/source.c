// SPDX-License-Identifier: MIT
/*
 * A source lasts until its job has ended and its pipe has closed, in either order: a job may close
 * its output and then crash, or leave a process behind that keeps it.
 */
#include "logger/source.h"

#include <inttypes.h>
#include <search.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/param.h>
#include <sys/resource.h>
#include <syslog.h>

#include "lib/cutter.h"
#include "lib/rate.h"
#include "lib/text.h"
#include "logger/backlog.h"

#define BURST_LINES 10000
#define LINES_PER_SECOND 1000
#define REPORT_PERIOD_NS NSEC_PER_SEC
#define BYTES_PER_TURN (16 << 10)
#define PIPES_PER_TURN 64
/* Our own, and one for the pipe that arrives next. */
#define OTHER_DESCRIPTORS 10

enum drop {
	DROP_TOO_FAST,
	DROP_LOG_FULL,
	NR_DROPS
};

static const char *const drop_reasons[] = {
	[DROP_TOO_FAST] = "it prints too fast",
	[DROP_LOG_FULL] = "the log was full",
};

struct source {
	uint64_t id;
	struct list link;     /* in @running, or @ended */
	struct list dropping; /* while there are drops to report */
	struct queue *queue;
	int pipe;
	bool is_watched;
	char *line; /* only while one is unfinished */
	size_t line_size;
	struct rate rate;
	uint64_t nr_dropped[NR_DROPS];
};

static struct list running = LIST_INIT(running), ended = LIST_INIT(ended);
static struct list dropping = LIST_INIT(dropping);
static void *by_id;
static int epoll_fd;
static rlim_t nr_pipes, max_pipes;
static uint64_t read_ns, report_ns;

static void note(struct source *source, const char *text, uint64_t weight)
{
	const struct logger_job *job = &source->queue->job;
	char line[MAX_TEXT];
	int size = snprintf(line, sizeof(line), "job %s[%d]: %s", job->name, job->pid, text);

	queue_add(source->queue, true, LOG_WARNING, line, size, weight);
}

static void report_drops(struct source *source)
{
	char text[128];

	for (size_t i = 0; i < NR_DROPS; i++) {
		uint64_t count = source->nr_dropped[i];

		if (!count)
			continue;
		snprintf(text, sizeof(text), "%" PRIu64 " lines are dropped: %s", count,
			 drop_reasons[i]);
		note(source, text, count);
		source->nr_dropped[i] = 0;
	}
	list_remove(&source->dropping);
}

bool sources_report_drops(void)
{
	struct source *source;

	if (!list_empty(&dropping) && now_ns() >= report_ns) {
		report_ns = now_ns() + REPORT_PERIOD_NS;
		list_for_each(source, &dropping, dropping)
			if (queue_has_room(source->queue))
				report_drops(source);
	}
	return !list_empty(&dropping);
}

static bool admit_line(struct source *source)
{
	bool in_time = rate_take(&source->rate, read_ns, BURST_LINES, LINES_PER_SECOND);

	if (in_time && queue_has_room(source->queue))
		return true;
	source->nr_dropped[in_time ? DROP_LOG_FULL : DROP_TOO_FAST]++;
	if (list_empty(&dropping))
		report_ns = read_ns + REPORT_PERIOD_NS;
	if (list_empty(&source->dropping))
		list_append(&dropping, &source->dropping);
	return false;
}

/* Escapes can make several lines of one. */
static void take_line(void *owner, const char *raw)
{
	struct source *source = owner;
	char escaped[4 * MAX_TEXT + 1];
	const char *rest = escaped;

	if (!admit_line(source))
		return;
	text_escape(escaped, sizeof(escaped), raw);
	do {
		size_t size = strnlen(rest, MAX_TEXT);

		while ((rest[size] & 0xc0) == 0x80)
			size--;
		queue_add(source->queue, false, LOG_INFO, rest, size, 1);
		rest += size;
	} while (*rest && admit_line(source));
}

static void close_pipe(struct source *source)
{
	if (source->pipe < 0)
		return;
	/* Closing is not enough, while the daemon has the same open file. */
	epoll_ctl(epoll_fd, EPOLL_CTL_DEL, source->pipe, NULL);
	close_fd(&source->pipe);
	nr_pipes--;
}

static void read_pipe(struct source *source, size_t limit, bool ends_line)
{
	char line[MAX_TEXT + 1];
	struct cutter cutter = { line, sizeof(line), &source->line_size, take_line, source };

	if (source->pipe < 0)
		return;
	if (source->line)
		memcpy(line, source->line, source->line_size);
	free(source->line);
	read_ns = now_ns();
	if (!cutter_read(&cutter, source->pipe, limit))
		close_pipe(source);
	source->line = source->line_size ? strndup(line, source->line_size) : NULL;
	if (source->line && !ends_line && source->pipe >= 0)
		return;
	cutter_flush(&cutter);
	free(source->line);
	source->line = NULL;
}

/* All that is there now, and its end if that comes next. */
static void drain_pipe(struct source *source, bool ends_line)
{
	int unread = 0;

	ioctl(source->pipe, FIONREAD, &unread);
	read_pipe(source, (size_t)unread + 1, ends_line);
}

static int compare(const void *a, const void *b)
{
	uint64_t first = ((const struct source *)a)->id, second = ((const struct source *)b)->id;

	return (first > second) - (first < second);
}

static void free_if_done(struct source *source)
{
	if (source->pipe >= 0 || !source->queue->job.has_ended)
		return;
	report_drops(source);
	queue_close(source->queue);
	list_remove(&source->link);
	tdelete(source, &by_id, compare);
	free(source);
}

static struct source *find_or_add(uint64_t id)
{
	struct source key = { .id = id, .pipe = -1 }, *source;
	struct source **found = tfind(&key, &by_id, compare);

	if (found)
		return *found;
	source = malloc(sizeof(*source));
	if (!source)
		return NULL;
	*source = key;
	source->queue = queue_new();
	if (!source->queue || !tsearch(source, &by_id, compare)) {
		free(source->queue);
		free(source);
		return NULL;
	}
	list_init(&source->dropping);
	list_append(&running, &source->link);
	return source;
}

static int watch(struct source *source)
{
	struct epoll_event event = { .events = EPOLLIN, .data.ptr = source };

	if (source->pipe < 0 || source->is_watched)
		return 0;
	source->is_watched = true;
	return or_errno(epoll_ctl(epoll_fd, EPOLL_CTL_ADD, source->pipe, &event));
}

/* The daemon has our limit and a descriptor for each job, so only ended jobs can fill it. */
static void make_room(void)
{
	struct source *oldest = list_first(&ended, struct source, link);

	if (nr_pipes <= max_pipes || !oldest)
		return;
	drain_pipe(oldest, true);
	if (oldest->pipe >= 0)
		note(oldest, "what it left running loses its output: too many open files", 1);
	close_pipe(oldest);
	free_if_done(oldest);
}

static void end(struct source *source, const char *crash)
{
	drain_pipe(source, crash);
	report_drops(source);
	if (crash)
		queue_add(source->queue, true, LOG_ERR, crash, strnlen(crash, MAX_TEXT), 1);
	list_remove(&source->link);
	list_append(&ended, &source->link);
	free_if_done(source);
}

int sources_update(struct wire_frame *frame)
{
	struct source *source = find_or_add(frame->id);
	struct logger_job *job;
	int ret;

	if (!source)
		return -ENOMEM;
	job = &source->queue->job;
	ret = wire_take_head(frame, job, sizeof(*job), false);
	if (ret < 0)
		return ret;
	if (frame->nr_fds && source->pipe < 0) {
		source->pipe = take_fd(frame->fds);
		nr_pipes++;
	}
	/* Its lines wait in the pipe until there is a pid to tag them with. */
	if (job->pid || job->has_ended)
		ret = watch(source);
	if (job->has_ended)
		end(source, wire_strings(frame));
	make_room();
	return ret;
}

void sources_lose_daemon(void)
{
	struct source *source;

	list_for_each(source, &running, link) {
		source->queue->job.has_ended = true;
		if (watch(source) < 0)
			close_pipe(source);
		free_if_done(source);
	}
}

void sources_read(void)
{
	struct epoll_event events[PIPES_PER_TURN];
	int count = epoll_wait(epoll_fd, events, PIPES_PER_TURN, 0);

	for (int i = 0; i < count; i++) {
		read_pipe(events[i].data.ptr, BYTES_PER_TURN, false);
		free_if_done(events[i].data.ptr);
		backlog_write();
	}
}

bool sources_are_open(void)
{
	return nr_pipes;
}

int sources_init(void)
{
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit) < 0)
		return -errno;
	max_pipes = MAX(limit.rlim_cur, OTHER_DESCRIPTORS) - OTHER_DESCRIPTORS;
	epoll_fd = epoll_create1(EPOLL_CLOEXEC);
	return or_errno(epoll_fd);
}
