// SPDX-License-Identifier: MIT
#include "logger/backlog.h"

#include <inttypes.h>
#include <syslog.h>

#define MAX_BYTES (16 << 20)
/* Once half of all is taken, what is left is for the jobs that say little. */
#define LARGE_SHARE (1 << 20)
#define SMALL_SHARE (8 << 10)

struct line {
	struct list link;
	bool is_note;
	uint8_t priority;
	char text[];
};

static struct list turns = LIST_INIT(turns);
static size_t total_bytes;
static uint64_t nr_lost;

struct queue *queue_new(void)
{
	struct queue *queue = calloc(1, sizeof(*queue));

	if (!queue)
		return NULL;
	list_init(&queue->lines);
	list_init(&queue->turn);
	return queue;
}

/* Until it is freed, it is itself a part of the backlog. */
void queue_close(struct queue *queue)
{
	if (list_empty(&queue->lines))
		return free(queue);
	queue->is_closed = true;
	total_bytes += sizeof(*queue);
}

bool queue_has_room(const struct queue *queue)
{
	return queue->bytes < (total_bytes < MAX_BYTES / 2 ? LARGE_SHARE : SMALL_SHARE);
}

static size_t cost_of(size_t text_size)
{
	return sizeof(struct line) + text_size + 1;
}

void queue_add(struct queue *queue, bool is_note, int priority, const char *text, size_t size,
	       uint64_t weight)
{
	struct line *line = total_bytes < MAX_BYTES ? malloc(cost_of(size)) : NULL;

	if (!line) {
		nr_lost += weight;
		return;
	}
	line->is_note = is_note;
	line->priority = priority;
	*(char *)mempcpy(line->text, text, size) = '\0';
	list_append(&queue->lines, &line->link);
	queue->bytes += cost_of(size);
	total_bytes += cost_of(size);
	if (list_empty(&queue->turn))
		list_append(&turns, &queue->turn);
}

bool backlog_is_empty(void)
{
	return list_empty(&turns) && !nr_lost;
}

static bool write_loss(void)
{
	char text[80];

	snprintf(text, sizeof(text), "the log was full; %" PRIu64 " lines of jobs are lost",
		 nr_lost);
	if (!sink_put(&(struct record){ .is_note = true, .priority = LOG_WARNING, .text = text }))
		return false;
	nr_lost = 0;
	return true;
}

static bool write_next(void)
{
	struct queue *queue = list_first(&turns, struct queue, turn);
	struct line *line = queue ? list_first(&queue->lines, struct line, link) : NULL;
	size_t cost;

	if (!line ||
	    !sink_put(&(struct record){ &queue->job, line->is_note, line->priority, line->text }))
		return false;
	cost = cost_of(strlen(line->text));
	queue->bytes -= cost;
	total_bytes -= cost;
	free(list_pop(&queue->lines, struct line, link));
	queue = list_pop(&turns, struct queue, turn);
	if (!list_empty(&queue->lines)) {
		list_append(&turns, &queue->turn);
	} else if (queue->is_closed) {
		total_bytes -= sizeof(*queue);
		free(queue);
	}
	return true;
}

bool backlog_write(void)
{
	bool wrote = false;

	while (write_next())
		wrote = true;
	return (nr_lost && write_loss()) || wrote;
}
