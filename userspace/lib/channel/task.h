/* SPDX-License-Identifier: MIT */
/*
 * What the channel needs of a looper: work whose memory it provides, so that queuing cannot fail.
 */
#ifndef ZYGOTE_CHANNEL_TASK_H
#define ZYGOTE_CHANNEL_TASK_H

#include <stdbool.h>
#include <sys/queue.h>
#include <zygote/looper.h>

struct task {
	/* Called exactly once: on the looper, or on any thread if the looper is freed first. */
	void (*run)(struct task *task, bool abandoned);
	STAILQ_ENTRY(task) link;
};

void looper_queue(struct zygote_looper *looper, struct task *task);
bool looper_is_mine(const struct zygote_looper *looper);

/* A reference keeps a freed looper fit for the two calls above. Both take NULL. */
struct zygote_looper *looper_ref(struct zygote_looper *looper);
void looper_unref(struct zygote_looper *looper);

#endif
