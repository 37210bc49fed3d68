/* SPDX-License-Identifier: MIT */
/*
 * The channel: calls between processes. It needs zygote.ko. See Documentation/channel.rst.
 *
 * A process serves objects, and calls objects through handles. Functions that return int give a
 * negative errno on failure, and then zygote_error() has a sentence for a person. Any thread may
 * call any of them. Times are in nanoseconds, and a timeout of 0 means no limit.
 *
 * A process has one endpoint, and joins the bus when it first needs to. A forked copy starts
 * afresh: the handles, calls, buffers and received parcels that it inherited give -ESTALE.
 */
#ifndef ZYGOTE_CHANNEL_H
#define ZYGOTE_CHANNEL_H

#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>
#include <zygote/client.h>
#include <zygote/looper.h>
#include <zygote/parcel.h>

#ifdef __cplusplus
extern "C" {
#endif

struct zygote_call;
struct zygote_watch;

/* The endpoint. A @buffer_size of 0 means 4 MiB; a call to this process can fill half of it. */

/* Join now, unless the process has. -EOPNOTSUPP if the daemon has no module. */
int zygote_channel_join(size_t buffer_size);
/* Instead of joining, attach @fd, from ZYGOTE_IOC_INVITE. On success the library owns it. */
int zygote_channel_adopt(int fd, size_t buffer_size);

/*
 * Threads. Handlers and callbacks run on the pool, whose threads block signals. It starts with
 * the first object, watch, asynchronous call or shared range read, and grows while all are busy.
 */

/* Have at least @threads running on return. The limit rises to that, if it is lower. */
int zygote_pool_start(unsigned int threads);
/* 16 at first. With 0, set before it has started, there is no pool: use one of the next three. */
int zygote_pool_set_limit(unsigned int threads);
/* Serve on the calling thread. It returns only with an error: -ESHUTDOWN once the bus is gone. */
int zygote_channel_serve(void);
/* A descriptor, the library's, that polls readable when there is something to dispatch. */
int zygote_channel_fd(void);
/* Handle up to 64 messages without waiting for any, and return how many. */
int zygote_channel_dispatch(void);

/* Serving */

/* Codes from here up never reach a handler. Every object answers this one, with an empty reply. */
#define ZYGOTE_CODE_PING 0xffff0000U

#define ZYGOTE_ACCEPT_FDS (1U << 0)  /* calls to the object may bring descriptors */
#define ZYGOTE_AS_REGISTRY (1U << 1) /* for an endpoint invited with ZYGOTE_INVITE_REGISTRY */

/* Return 0 to send @reply, or a negative errno. The last three are valid until then. */
typedef int (*zygote_handler_fn)(void *data, struct zygote_call *call,
				 struct zygote_parcel *request, struct zygote_parcel *reply);

/*
 * Make an object, and give the first reference to it. Once no process has one, this one included,
 * and no handler runs, @release is called, unless it is NULL. With a @looper, both run on that.
 */
int zygote_object_new(zygote_handler_fn handler, zygote_callback_fn release, void *data,
		      struct zygote_looper *looper, unsigned int flags,
		      struct zygote_handle **handle);
/* Kill an object of this process: calls fail, and watchers are told. References stay. */
int zygote_object_destroy(struct zygote_handle *handle);
/* The object's @data if it is this process's, or else NULL. */
void *zygote_object_data(const struct zygote_handle *handle);

uint32_t zygote_call_code(const struct zygote_call *call);
/* The caller as the kernel vouches for it, in this process's namespaces. */
pid_t zygote_call_pid(const struct zygote_call *call);
uid_t zygote_call_uid(const struct zygote_call *call);
gid_t zygote_call_gid(const struct zygote_call *call);
int zygote_call_is_oneway(const struct zygote_call *call);
/* 0 if the caller has set no limit, or else at least 1: fit to be the timeout of a further call. */
uint64_t zygote_call_time_left(const struct zygote_call *call);
/* 1 if the caller has cancelled, run out of time or died, or else 0. */
int zygote_call_is_cancelled(const struct zygote_call *call);
/* Have @message sent with the call's error, and return @error, a negative errno. */
int zygote_call_fail(struct zygote_call *call, int error, const char *message);

/*
 * In a handler: answer later, through *@deferred. The handler's result and reply are then ignored,
 * and the request still ends with the handler. -EINVAL for a one-way call.
 */
int zygote_call_defer(struct zygote_call *call, struct zygote_call **deferred);
/*
 * Answer as a handler that returns @result would, and free @deferred, even on failure. @reply may
 * be NULL. -ECANCELED if nobody waits any more.
 */
int zygote_call_reply(struct zygote_call *deferred, int result, const struct zygote_parcel *reply);

/* Handles. Two that name the same object are the same pointer. */

struct zygote_handle *zygote_handle_ref(struct zygote_handle *handle);
void zygote_handle_unref(struct zygote_handle *handle);

/*
 * Call, and wait. Calls that come back to this process meanwhile are served on this thread.
 * @request and @reply may be NULL, or the same parcel; @reply loses what it held.
 *
 * -EREMOTEIO if the handler failed: zygote_remote_errno() and zygote_error() then have its errno
 * and message. Any other error is the channel's: -EPIPE for a dead object, -ETIMEDOUT...
 */
int zygote_handle_call(struct zygote_handle *handle, uint32_t code,
		       const struct zygote_parcel *request, struct zygote_parcel *reply,
		       uint64_t timeout_ns);
/* The positive errno behind the calling thread's last -EREMOTEIO. */
int zygote_remote_errno(void);

/* Call without a reply. An object handles such calls one at a time, in order. */
int zygote_handle_send(struct zygote_handle *handle, uint32_t code,
		       const struct zygote_parcel *request);

/* @result is what zygote_handle_call() would return. @reply is valid until this returns. */
typedef void (*zygote_reply_fn)(void *data, int result, struct zygote_parcel *reply);

/* Unless this fails, @callback runs exactly once, perhaps before the return. @id may be NULL. */
int zygote_handle_call_async(struct zygote_handle *handle, uint32_t code,
			     const struct zygote_parcel *request, uint64_t timeout_ns,
			     zygote_reply_fn callback, void *data, uint64_t *id);
/* The callback gets -ECANCELED. -EALREADY if the call has ended, and its result stands. */
int zygote_async_cancel(uint64_t id);

/* Run @callback once when the object dies, or has died. The watch holds a reference. */
int zygote_handle_watch(struct zygote_handle *handle, zygote_callback_fn callback, void *data,
			struct zygote_watch **watch);
/*
 * Every watch must be freed. Afterwards its callback will not start, and is not running on another
 * thread: this waits for that, so hold no lock that the callback takes. The callback may call it.
 */
void zygote_watch_free(struct zygote_watch *watch);

/* Shared buffers: memory that this process writes, and others read with no copy. */

int zygote_buffer_new(size_t size, struct zygote_buffer **buffer);
void *zygote_buffer_data(const struct zygote_buffer *buffer);
size_t zygote_buffer_size(const struct zygote_buffer *buffer);
/* The buffer dies. Ranges that receivers have got stay readable; others may give -EPIPE. */
void zygote_buffer_free(struct zygote_buffer *buffer);

/* The registry. Its own errors (-EEXIST, -ENOENT, -EACCES...) are returned as they are. */

/* The name lasts until the object dies; if the registry dies first, it is added to the next. */
int zygote_registry_add(const char *name, struct zygote_handle *handle);
/*
 * @name may also be a service of the daemon's configuration, or one's action. If that is not
 * running this starts it, and waits. -EHOSTDOWN if it does not start; -ENOTUNIQ for an action that
 * several services have.
 */
int zygote_registry_get(const char *name, struct zygote_handle **handle);
/* The same, with a limit on the wait. */
int zygote_registry_find(const char *name, uint64_t timeout_ns, struct zygote_handle **handle);
/* Find @name and call it, all within @timeout_ns. It gives the errors of both. */
int zygote_registry_call(const char *name, uint32_t code, const struct zygote_parcel *request,
			 struct zygote_parcel *reply, uint64_t timeout_ns);
/* Wait until there is such a name, and if need be until there is a registry. */
int zygote_registry_wait(const char *name, uint64_t timeout_ns, struct zygote_handle **handle);
/* Fill @names with a string, an i32 pid and a u32 uid for each name that the caller may get. */
int zygote_registry_list(struct zygote_parcel *names);
/* A handle for calling whichever object is the registry at the time. It cannot be watched. */
int zygote_registry_handle(struct zygote_handle **handle);

#ifdef __cplusplus
}
#endif

#endif
