/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The channel's objects, and who keeps each alive:
 *
 *   bus       Counted: its file and its endpoints.
 *   endpoint  Counted: its file, the hook on its process, its objects, its watches, and the calls
 *             from and to it. Its death empties it and nothing is added afterwards, so the last
 *             reference frees memory only, and no release leads to another by recursion.
 *   buffer    Counted: its endpoint while that lives, its mappings, and the messages placed in it.
 *   object    Counted: handles, the messages that are for it or name it, and the bus if it is the
 *             registry. With no reference left it is its own notice, and goes once received.
 *   handle    Belongs to its endpoint.
 *   watch     Counted: its handle, and its object's list.
 *   message   Has one holder at a time: the sender, a queue, a receiver, then the endpoint's @held.
 *   call      Contains two messages. Counted: each of those while in use, the caller's @calls, the
 *             server's @served, its outcome once that is queued, and the calls nested in it.
 *   item      What a queue links: part of a message, a call, an object or a watch. So a notice or
 *             an error needs no memory. Whoever takes it off its queue must deliver it, put it back
 *             or discard it.
 *
 * Nothing is kept for a thread but its waiter, which lives on its stack.
 *
 * Lock order:
 *
 *   ring's uring_lock
 *     bus->lock               the list of endpoints and the registry; not taken for other calls
 *       endpoint->lock        never two at once
 *         wait queues, timers, run queues
 *
 * What concerns two endpoints is done in two steps, and the second looks again whether it still
 * applies. References are dropped, and user memory is touched, with no spinlock held.
 */
#ifndef ZYGOTE_CHANNEL_H
#define ZYGOTE_CHANNEL_H

#include <linux/refcount.h>
#include <linux/uidgid.h>

#include "core.h"
#include "index.h"

struct seq_file;
struct vm_area_struct;
struct zygote_account;

struct zygote_traffic {
	u64 received[ZYGOTE_MESSAGE_DEAD + 1];
	u64 failed;
};

struct zygote_bus {
	refcount_t refs;
	atomic64_t last_id;		/* of endpoints and objects */
	struct zygote_traffic __percpu *traffic;
	spinlock_t lock;		/* protects the rest */
	bool dead;
	unsigned int nr_endpoints;
	struct list_head endpoints;	/* those that have not died */
	struct zygote_object *registry;
};

struct zygote_buffer {
	refcount_t refs;
	u32 size;
	struct mem_cgroup *memcg;
	unsigned long *taken;		/* a bit for each unit; under the endpoint's lock */
	u32 used;			/* bytes; likewise */
	struct page *pages[];		/* each is set once */
};

enum zygote_endpoint_state {
	ENDPOINT_INVITED,
	ENDPOINT_LIVE,
	ENDPOINT_DEAD,
};

struct zygote_endpoint {
	refcount_t refs;
	struct zygote_bus *bus;
	struct list_head node;		/* under bus->lock */
	u64 id;
	bool may_be_registry;
	wait_queue_head_t poll_wait;
	struct hrtimer timer;
	struct work_struct timer_work;
	atomic64_t nr_failed;
	atomic_t nr_giving_way;		/* threads of the pool that are as good as idle */

	/* Set once, by ATTACH; @pid last. */
	struct pid *pid;
	const struct signal_struct *process;	/* compared, never followed */
	u64 exec_id;

	spinlock_t lock;		/* protects the rest */
	enum zygote_endpoint_state state;
	struct zygote_buffer *buffer;	/* while live */
	u64 last_id;			/* of messages and calls */
	struct list_head queue;		/* items for no thread in particular */
	struct list_head idle;		/* waiters for those, the latest first */

	struct list_head objects;
	unsigned int nr_objects;
	struct zygote_index handles;	/* by number */
	struct zygote_index known;	/* the same, by their object's id */
	u32 last_handle;

	struct zygote_index held;	/* messages that were received and are not yet freed */
	struct zygote_index calls;	/* its own, until their outcome is received */
	struct zygote_index served;	/* calls that were received and are not yet answered */
	struct zygote_index alarms;	/* some of @calls, by time */
	u64 timer_at;			/* 0 if neither @timer nor its work is pending */
	struct list_head loans;		/* the latest first */

	struct zygote_index accounts;	/* by the sender's id */
	struct zygote_account *spare_account;
	u32 charged;			/* bytes, in all accounts */

	struct {
		unsigned int nr_idle;
		unsigned int allowance;	/* threads that may still be asked for */
		bool asked;
		int own_nice;		/* of the thread that was asked, */
		int lent_nice;		/* and what a thread that it starts inherits */
	} pool;

	u64 nr_received[ZYGOTE_MESSAGE_DEAD + 1];
};

/* Under the lock of the endpoint that is to receive it. */
struct zygote_item {
	struct list_head node;
	enum zygote_message_type type;
	bool queued;
};

struct zygote_object {
	refcount_t refs;
	struct zygote_endpoint *owner;
	u64 id;
	u64 cookie;
	u32 flags;

	/* Under owner->lock. */
	bool dead;
	struct list_head node;
	struct file *memory;
	struct list_head watches;
	struct zygote_message *oneway;	/* the one that is queued or held */
	struct list_head backlog;	/* the items of those behind it */
	unsigned int nr_backlog;
	struct zygote_item released;
};

/* Under its endpoint's lock. It goes when both counts are 0. */
struct zygote_handle {
	struct zygote_key number;
	struct zygote_key known;
	struct zygote_object *object;
	u32 acquired;
	u32 lent;			/* by held messages */
	struct zygote_watch *watch;
	struct zygote_handle *next_gone;
};

struct zygote_watch {
	refcount_t refs;
	struct zygote_endpoint *holder;
	u64 cookie;
	u32 handle;
	struct list_head node;		/* under the lock of the object's owner */
	bool withdrawn;			/* written under holder->lock */
	struct zygote_item notice;
};

/* A message's attachments. */
struct zygote_cargo {
	u32 nr;
	u32 nr_files;
	struct zygote_piece {
		struct zygote_object *object;
		struct file *file;	/* until it is installed */
	} pieces[];
};

struct zygote_message {
	struct zygote_item item;	/* a reply is queued as its call's @outcome instead */
	struct zygote_key key;		/* 0 without a place in the buffer */
	struct zygote_endpoint *receiver;	/* kept alive by @call or @object */
	struct zygote_call *call;	/* that contains it; NULL for a one-way */
	struct zygote_object *object;	/* NULL for a reply */
	struct zygote_cargo *cargo;
	struct pid *pid;		/* counted by a one-way; a call keeps both its ends alive */
	kuid_t uid;
	kgid_t gid;
	u32 code;
	u32 payload_size;
	int error;			/* of a one-way that has lost its contents */

	/* Under receiver->lock. */
	u32 offset;
	u32 size;
	u32 charged_bytes;
	u32 charged_files;
	struct zygote_buffer *buffer;
	struct zygote_account *account;
};

struct zygote_loan {
	struct list_head node;
	struct task_struct *task;	/* NULL if there is no loan */
	int own;
	int lent;
};

struct zygote_call {
	refcount_t refs;
	u32 flags;
	struct zygote_endpoint *caller;
	struct zygote_endpoint *server;
	struct zygote_call *parent;
	u64 cookie;
	u64 deadline;			/* 0 for none */
	int nice;
	unsigned int depth;

	/* Under caller->lock. */
	struct zygote_key key;
	struct zygote_key alarm;	/* 0 if not set */
	struct list_head inbox;		/* nested calls, then @outcome */
	struct zygote_waiter *waiter;
	struct pid *thread;		/* the last to wait */
	struct zygote_item outcome;
	int error;			/* if 0, @outcome holds @reply */
	int abandoned;			/* why its caller gave up, or 0; the server reads it too */
	bool finished;

	/* Under server->lock. */
	struct zygote_key served;
	struct zygote_loan loan;

	struct zygote_message request;
	struct zygote_message reply;
};

/* A thread or a ring's command that receives. Under its endpoint's lock. */
struct zygote_waiter {
	void (*wake)(struct zygote_waiter *waiter, bool sync);	/* called with the lock held */
	struct list_head node;
	struct zygote_call *call;	/* if it is parked there, and not in @idle */
	int impatience;			/* if set, the errno to give instead of parking */
	bool parked;
	bool in_pool;
	bool on_ring;
};

/* One TRANSACT. */
struct zygote_transaction {
	struct zygote_endpoint *endpoint;
	struct zygote_transact __user *uarg;
	struct zygote_transact arg;
	struct zygote_waiter waiter;
};

/* Once false for an attached endpoint, it stays so. A bus ends its endpoints all at one moment. */
static inline bool zygote_is_live(const struct zygote_endpoint *endpoint)
{
	return READ_ONCE(endpoint->state) == ENDPOINT_LIVE && !READ_ONCE(endpoint->bus->dead);
}

static inline bool zygote_object_is_dead(const struct zygote_object *object)
{
	return READ_ONCE(object->dead) || !zygote_is_live(object->owner);
}

static inline struct zygote_endpoint *zygote_endpoint_get(struct zygote_endpoint *endpoint)
{
	refcount_inc(&endpoint->refs);
	return endpoint;
}

static inline struct zygote_object *zygote_object_get(struct zygote_object *object)
{
	refcount_inc(&object->refs);
	return object;
}

static inline struct zygote_call *zygote_call_get(struct zygote_call *call)
{
	refcount_inc(&call->refs);
	return call;
}

static inline struct zygote_message *zygote_message_of(struct zygote_item *item)
{
	return container_of(item, struct zygote_message, item);
}

static inline struct zygote_call *zygote_outcome_of(struct zygote_item *item)
{
	return container_of(item, struct zygote_call, outcome);
}

static inline struct zygote_object *zygote_released_of(struct zygote_item *item)
{
	return container_of(item, struct zygote_object, released);
}

static inline struct zygote_watch *zygote_watch_of(struct zygote_item *item)
{
	return container_of(item, struct zygote_watch, notice);
}

static inline u32 zygote_attachments_offset(const struct zygote_message *message)
{
	return message->offset + ALIGN(message->payload_size, sizeof(struct zygote_attachment));
}

/* bus.c */
void zygote_bus_put(struct zygote_bus *bus);
void zygote_bus_join(struct zygote_endpoint *endpoint);
void zygote_bus_leave(struct zygote_endpoint *endpoint);
struct zygote_object *zygote_registry_get(struct zygote_bus *bus);
int zygote_registry_add(struct zygote_object *object, struct zygote_handle *handle);
void zygote_registry_remove(struct zygote_object *object);

/* endpoint.c */
long zygote_invite(struct zygote_bus *bus, struct zygote_invite __user *uarg);
int zygote_endpoint_check(const struct zygote_endpoint *endpoint);
void zygote_endpoint_kill(struct zygote_endpoint *endpoint);
void zygote_endpoint_put(struct zygote_endpoint *endpoint);

/* buffer.c */
struct zygote_buffer *zygote_buffer_new(u32 size);
void zygote_buffer_put(struct zygote_buffer *buffer);
int zygote_buffer_map(struct zygote_buffer *buffer, struct vm_area_struct *vma);
int zygote_buffer_reserve(struct zygote_buffer *buffer, u32 size);
void zygote_buffer_release(struct zygote_buffer *buffer, u32 offset, u32 size);
int zygote_buffer_populate(struct zygote_buffer *buffer, u32 offset, u32 size);
int zygote_buffer_copy(struct zygote_buffer *buffer, u32 offset, const void __user *from, u32 size);
void zygote_buffer_write(struct zygote_buffer *buffer, u32 offset,
			 const struct zygote_attachment *attachment);

/* object.c */
long zygote_object_create(struct zygote_endpoint *endpoint, struct zygote_new_object __user *uarg);
int zygote_object_add(struct zygote_object *object, struct zygote_handle *handle);
void zygote_object_put(struct zygote_object *object);
void zygote_object_free(struct zygote_object *object);
int zygote_object_open(struct zygote_object *object);
void zygote_object_kill(struct zygote_object *object);
void zygote_objects_drain(struct zygote_endpoint *endpoint);

/* handle.c */
struct zygote_handle *zygote_handle_find(struct zygote_endpoint *endpoint, u32 number);
struct zygote_handle *zygote_handle_for(struct zygote_endpoint *endpoint,
					const struct zygote_object *object);
int zygote_handle_add(struct zygote_endpoint *endpoint, struct zygote_handle *handle,
		      struct zygote_object *object);
void zygote_handle_retire(struct zygote_endpoint *endpoint, struct zygote_handle *handle,
			  struct zygote_handle **gone);
void zygote_handles_free(struct zygote_handle *gone);
struct zygote_object *zygote_handle_resolve(struct zygote_endpoint *endpoint, u32 number);
long zygote_handle_use(struct zygote_endpoint *endpoint, struct zygote_use_handle __user *uarg);
void zygote_handles_drain(struct zygote_endpoint *endpoint);

/* watch.c */
int zygote_watch(struct zygote_endpoint *endpoint, u32 number, u64 cookie);
int zygote_unwatch(struct zygote_endpoint *endpoint, u32 number);
void zygote_watch_withdraw(struct zygote_watch *watch);
void zygote_watch_end(struct zygote_watch *watch, struct zygote_object *object);
void zygote_watch_detach(struct zygote_watch *watch);
bool zygote_watch_requeue(struct zygote_watch *watch);
void zygote_watch_put(struct zygote_watch *watch);
void zygote_watches_fire(struct zygote_object *object);

/* cargo.c */
struct zygote_berth;

struct zygote_cargo *zygote_cargo_load(struct zygote_endpoint *sender,
				       const struct zygote_send *send);
void zygote_cargo_free(struct zygote_cargo *cargo);
struct zygote_berth *zygote_berth_new(const struct zygote_cargo *cargo);
int zygote_cargo_unload(struct zygote_message *message, struct zygote_berth *berth,
			struct zygote_handle **gone);
void zygote_berth_close(struct zygote_berth *berth);
void zygote_cargo_recall(struct zygote_message *message, u32 nr, struct zygote_handle **gone);

/* message.c */
int zygote_message_fill(struct zygote_message *message, const struct zygote_endpoint *sender,
			const struct zygote_send *send);
void zygote_message_refund(struct zygote_message *message, u32 bytes, u32 files);
void zygote_message_forgive(struct zygote_endpoint *endpoint, u64 id);
int zygote_oneway_post(struct zygote_message *message, bool sync);
void zygote_message_drop(struct zygote_message *message);
int zygote_message_free(struct zygote_endpoint *endpoint, u64 id);
void zygote_messages_drain(struct zygote_endpoint *endpoint);

/* queue.c */
#define QUEUE_SYNC	BIT(0)		/* the thread that queues it is about to sleep */
#define QUEUE_FRONT	BIT(1)

void zygote_enqueue(struct zygote_endpoint *endpoint, struct zygote_call *host,
		    struct zygote_item *item, unsigned int how);
void zygote_dequeue(struct zygote_item *item);
void zygote_queue_extract(struct list_head *queue, const struct zygote_object *object,
			  struct list_head *into);
void zygote_item_discard(struct zygote_item *item, int err);
void zygote_items_discard(struct list_head *items, int err);
void zygote_queue_drain(struct zygote_endpoint *endpoint);
void zygote_park(struct zygote_endpoint *endpoint, struct zygote_call *call,
		 struct zygote_waiter *waiter);
void zygote_unpark(struct zygote_endpoint *endpoint, struct zygote_waiter *waiter);
void zygote_wake(struct zygote_endpoint *endpoint, struct zygote_waiter *waiter, bool sync);
void zygote_wake_next(struct zygote_endpoint *endpoint, bool sync);

/* call.c */
void zygote_call_put(struct zygote_call *call);
int zygote_call_open(struct zygote_call *call, u64 freeing);
void zygote_call_retract(struct zygote_call *call);
void zygote_call_post(struct zygote_call *call, unsigned int how);
bool zygote_call_finish(struct zygote_call *call, int err, bool sync);
void zygote_call_close(struct zygote_call *call);
void zygote_call_unserve(struct zygote_call *call);
void zygote_call_alarm(struct zygote_call *call);
long zygote_cancel(struct zygote_endpoint *endpoint, struct zygote_cancel __user *uarg);
void zygote_calls_drain(struct zygote_endpoint *endpoint);

/* alarm.c */
void zygote_alarms_init(struct zygote_endpoint *endpoint);
void zygote_alarms_stop(struct zygote_endpoint *endpoint);
void zygote_alarm_set(struct zygote_call *call, u64 when);

/* threads.c */
int zygote_nice_within_reach(int nice);
void zygote_loan_begin(struct zygote_call *call, int reach);
void zygote_loan_end(struct zygote_call *call);
bool zygote_threads_ask(struct zygote_endpoint *endpoint);
void zygote_threads_unask(struct zygote_endpoint *endpoint);
void zygote_threads_note_nice(struct zygote_endpoint *endpoint);
void zygote_threads_join(struct zygote_endpoint *endpoint);
long zygote_threads_allow(struct zygote_endpoint *endpoint, struct zygote_threads __user *uarg);

/* send.c */
int zygote_send(struct zygote_transaction *transaction);

/* receive.c */
int zygote_receive(struct zygote_transaction *transaction);

/* transact.c */
int zygote_transact_begin(struct zygote_transaction *transaction);
long zygote_transact(struct zygote_endpoint *endpoint, struct zygote_transact __user *uarg);

/* uring.c */
int zygote_endpoint_uring_cmd(struct io_uring_cmd *cmd, unsigned int issue_flags);

/* fdinfo.c */
void zygote_bus_show(struct seq_file *seq, struct file *file);
void zygote_endpoint_show(struct seq_file *seq, struct file *file);

#endif /* ZYGOTE_CHANNEL_H */
