/* SPDX-License-Identifier: MIT */
/* Handles, and the objects of this process. */
#ifndef ZYGOTE_CHANNEL_HANDLE_H
#define ZYGOTE_CHANNEL_HANDLE_H

#include "lib/channel/endpoint.h"
#include "lib/channel/task.h"

/* Its address is its cookie. It lives until the module says that it is released. */
struct object {
	zygote_handler_fn handler;
	zygote_callback_fn release;
	void *data;
	struct zygote_looper *looper;
	struct task releasing;
	struct zygote_handle *_Atomic one_call; /* its own, if it dies after its first call */
	atomic_bool has_had_call;
};

/* However many references it has, it holds one of the module's. */
struct zygote_handle {
	struct endpoint *endpoint;
	uint32_t number;
	atomic_uint refs;
	struct object *object; /* if it is this process's */

	/* Under the endpoint's lock. */
	LIST_ENTRY(zygote_handle) link;
	LIST_HEAD(, zygote_watch) watches; /* whose callbacks have not started */
	uint64_t watch_cookie;		   /* of the one watch that the module has for all, or 0 */
	struct mapping *mapping;	   /* of a shared buffer, while that is cached */
};

int handle_use(struct zygote_handle *handle, enum zygote_handle_op op, uint64_t cookie);
/* Under the endpoint's lock. It takes no reference. */
struct zygote_handle *handle_find(struct endpoint *endpoint, uint32_t number);
/* A reference to a handle in a message that has not been freed. */
int handle_receive(struct endpoint *endpoint, const struct zygote_attachment *attachment,
		   struct zygote_handle **handle);
/* Make the object that @request describes. @object is NULL for a shared buffer. */
int handle_create(struct endpoint *endpoint, struct zygote_new_object *request,
		  struct object *object, struct zygote_handle **handle);

void object_released(struct object *object);

/* A death notice has come. */
void watches_notify(struct endpoint *endpoint, uint32_t number, uint64_t cookie);
/* The bus is gone, and every object with it. */
void watches_notify_all(struct endpoint *endpoint);

#endif
