/* SPDX-License-Identifier: MIT */
/* Lines that wait for room in the log. Each job has a queue, and the queues take turns. */
#ifndef ZYGOTE_LOGGER_BACKLOG_H
#define ZYGOTE_LOGGER_BACKLOG_H

#include "daemon/list.h"
#include "logger/sink.h"

struct queue {
	struct logger_job job;
	struct list lines;
	struct list turn; /* while it has lines */
	size_t bytes;
	bool is_closed;
};

struct queue *queue_new(void);
/* It is freed once it is empty. */
void queue_close(struct queue *queue);
/* Whether it is within its share of the backlog. */
bool queue_has_room(const struct queue *queue);
/* @size bytes of @text. If there is no room at all, it counts as @weight lines lost. */
void queue_add(struct queue *queue, bool is_note, int priority, const char *text, size_t size,
	       uint64_t weight);

bool backlog_is_empty(void);
/* Write what the log takes now. False if that is nothing. */
bool backlog_write(void);

#endif
