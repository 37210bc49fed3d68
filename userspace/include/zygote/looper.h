/* SPDX-License-Identifier: MIT */
/*
 * Loopers: a queue of work for one thread, with timers and descriptors. They need no module.
 *
 * Any thread may post to a looper or make it quit. All else is for the looper's thread: the one
 * that last ran it, or at first the one that made it. Functions that return int give a negative
 * errno on failure, and then zygote_error() has a sentence for a person.
 */
#ifndef ZYGOTE_LOOPER_H
#define ZYGOTE_LOOPER_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

struct zygote_looper;
struct zygote_source;

typedef void (*zygote_callback_fn)(void *data);
typedef void (*zygote_ready_fn)(void *data, int fd, int revents);

int zygote_looper_new(struct zygote_looper **looper);
/* Not while it runs. Its sources go with it, and what was posted and has not run is dropped. */
void zygote_looper_free(struct zygote_looper *looper);

/* Run callbacks until zygote_looper_quit(), and return 0. It may be run again afterwards. */
int zygote_looper_run(struct zygote_looper *looper);
/* End the current or else the next run, once all that was posted before has run. */
void zygote_looper_quit(struct zygote_looper *looper);
/* Have @callback run on the looper's thread. Posts run in order. */
int zygote_looper_post(struct zygote_looper *looper, zygote_callback_fn callback, void *data);

/*
 * Sources. With a NULL @source, the looper frees a timer that will not run again, and any other
 * source when it is freed itself.
 */

/* Run @callback after @delay_ns, and then every @interval_ns unless that is 0. */
int zygote_looper_add_timer(struct zygote_looper *looper, uint64_t delay_ns, uint64_t interval_ns,
			    zygote_callback_fn callback, void *data, struct zygote_source **source);
/* Run @callback while poll() would report something for @fd and @events. @fd stays the caller's. */
int zygote_looper_add_fd(struct zygote_looper *looper, int fd, int events, zygote_ready_fn callback,
			 void *data, struct zygote_source **source);
/* Its callback does not run again. Any callback may free any source, its own too. */
void zygote_source_free(struct zygote_source *source);

#ifdef __cplusplus
}
#endif

#endif
