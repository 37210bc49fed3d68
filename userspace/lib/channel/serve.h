/* SPDX-License-Identifier: MIT */
/* Receiving messages, and the threads that do. */
#ifndef ZYGOTE_CHANNEL_SERVE_H
#define ZYGOTE_CHANNEL_SERVE_H

#include "lib/channel/endpoint.h"

/* A reply's code is 0, or the handler's positive errno. Then its one value, if any, says why. */
#define MAX_ERRNO 4095

/* Serve as a thread of the pool until an error. @flags are added to the first TRANSACT. */
int serve_forever(struct endpoint *endpoint, uint32_t flags);
/* Go on from a TRANSACT that gave @ret and not the reply, until @transact has that. */
int serve_until_reply(struct endpoint *endpoint, struct zygote_transact *transact, int ret);
/* The call that this thread's next one is nested in, or 0. */
uint64_t serving_call(const struct endpoint *endpoint);

void async_complete(struct endpoint *endpoint, const struct zygote_received *message);
/* The bus is gone, and no reply will come. */
void async_fail_all(struct endpoint *endpoint);

/* A detached thread, which blocks signals as those of the pool do. */
int thread_start(void *(*function)(void *), void *data);
/* Something may now arrive that no thread waits for: start the pool, if there is to be one. */
int pool_need(struct endpoint *endpoint);
/* Start the thread that the module has asked for, and say whether it will come. */
bool pool_grow(struct endpoint *endpoint);

#endif
