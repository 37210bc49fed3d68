// SPDX-License-Identifier: GPL-2.0
/*
 * A call has two sides, each under its own endpoint's lock.
 *
 *   caller's   open -> finished, by a reply or an error -> closed, when that is received
 *   server's   queued -> served -> answered
 *
 * It is finished once, by whoever comes first. The caller's side may abandon it at any point. That
 * takes the request back if it is still queued; otherwise the server finds out when it answers.
 */
#include <linux/sched/signal.h>
#include <linux/sched/task.h>
#include <linux/slab.h>

#include "channel.h"
#include "trace.h"

/* How often to look whether the thread that nested calls wait for still exists. */
#define THREAD_CHECK_NS	(100 * NSEC_PER_MSEC)

void zygote_call_put(struct zygote_call *call)
{
	while (call && refcount_dec_and_test(&call->refs)) {
		struct zygote_call *parent = call->parent;

		if (call->loan.task)
			put_task_struct(call->loan.task);
		put_pid(call->thread);
		zygote_endpoint_put(call->caller);
		zygote_endpoint_put(call->server);
		kfree(call);
		call = parent;
	}
}

/*
 * Gives the call its id. From then on it ends with an outcome, whatever happens. @freeing is the
 * message that the same TRANSACT frees, or 0.
 */
int zygote_call_open(struct zygote_call *call, u64 freeing)
{
	struct zygote_endpoint *caller = call->caller;
	int err = 0;

	spin_lock(&caller->lock);
	if (!zygote_is_live(caller)) {
		err = -ESHUTDOWN;
	} else if (caller->calls.nr >= ZYGOTE_MAX_CALLS) {
		err = -ENOSPC;
	} else {
		call->key.id = ++caller->last_id;
		zygote_index_add(&caller->calls, &zygote_call_get(call)->key);
		if (call->deadline)
			zygote_alarm_set(call, call->deadline);
		zygote_message_forgive(caller, freeing);
	}
	spin_unlock(&caller->lock);
	return err;
}

/* Leaves the reference that was the endpoint's. */
void zygote_call_close(struct zygote_call *call)
{
	lockdep_assert_held(&call->caller->lock);
	zygote_index_del(&call->caller->calls, &call->key);
	if (call->alarm.id)
		zygote_alarm_set(call, 0);
	if (call->waiter)
		zygote_wake(call->caller, call->waiter, false);
}

/* Likewise. */
void zygote_call_unserve(struct zygote_call *call)
{
	lockdep_assert_held(&call->server->lock);
	zygote_index_del(&call->server->served, &call->served);
	if (call->loan.task)
		zygote_loan_end(call);
}

/* Undoes zygote_call_open() for a call that was never posted. Its deadline may have passed. */
void zygote_call_retract(struct zygote_call *call)
{
	struct zygote_endpoint *caller = call->caller;
	bool queued, open;

	spin_lock(&caller->lock);
	queued = zygote_is_live(caller) && call->outcome.queued;
	/* Otherwise a receiver has its outcome, or the endpoint's death closes it. */
	open = queued || (zygote_is_live(caller) && !call->finished);
	if (queued)
		zygote_dequeue(&call->outcome);
	if (open) {
		call->finished = true;
		zygote_call_close(call);
	}
	spin_unlock(&caller->lock);
	if (queued)
		zygote_call_put(call);
	if (open)
		zygote_call_put(call);
}

/* The nearest call of the chain whose caller waits on the server's endpoint, if there is one. */
static struct zygote_call *find_host(struct zygote_call *call)
{
	struct zygote_call *host;

	lockdep_assert_held(&call->server->lock);
	for (host = call; host; host = host->parent) {
		if (host->caller != call->server || host->flags & ZYGOTE_SEND_ASYNC)
			continue;
		if (host->abandoned)
			return ERR_PTR(-ECANCELED);
		if (!host->finished)
			return host;
	}
	return NULL;
}

static void check_thread_soon(struct zygote_call *host)
{
	/* In step, so that many calls cost one wake-up. */
	u64 when = (div_u64(ktime_get_ns(), THREAD_CHECK_NS) + 1) * THREAD_CHECK_NS;

	if (!host->alarm.id || when < host->alarm.id)
		zygote_alarm_set(host, when);
}

static int post_locked(struct zygote_call *call, unsigned int how)
{
	struct zygote_call *host;

	/* Either this sees the flag, or withdraw() sees the request. */
	if (READ_ONCE(call->abandoned))
		return -ECANCELED;
	if (zygote_object_is_dead(call->request.object))
		return -EPIPE;
	host = find_host(call);
	if (IS_ERR(host))
		return PTR_ERR(host);
	if (host)
		check_thread_soon(host);
	zygote_enqueue(call->server, host, &call->request.item, how);
	return 0;
}

/* Queues the request, or fails the call. The caller has a reference to the server. */
void zygote_call_post(struct zygote_call *call, unsigned int how)
{
	struct zygote_endpoint *server = call->server;
	int err;

	spin_lock(&server->lock);
	err = post_locked(call, how);
	spin_unlock(&server->lock);
	if (err)
		zygote_item_discard(&call->request.item, err);
}

static bool finish_locked(struct zygote_call *call, int err, bool sync)
{
	struct zygote_call *host = call->flags & ZYGOTE_SEND_ASYNC ? NULL : call;

	lockdep_assert_held(&call->caller->lock);
	if (call->finished || !zygote_is_live(call->caller))
		return false;

	/* Between abandon()'s two steps, whoever comes does the second for it. */
	err = call->abandoned ?: err;
	if (err)
		trace_zygote_call_failed(call, err);
	call->finished = true;
	call->error = err;
	/* Nested calls that are ahead of the outcome still need their thread. */
	if (call->alarm.id && list_empty(&call->inbox))
		zygote_alarm_set(call, 0);
	zygote_enqueue(call->caller, host, &zygote_call_get(call)->outcome, sync ? QUEUE_SYNC : 0);
	return !call->abandoned;
}

/* Returns whether the call was still wanted. If so, and @err is 0, it has taken over its reply. */
bool zygote_call_finish(struct zygote_call *call, int err, bool sync)
{
	bool wanted;

	spin_lock(&call->caller->lock);
	wanted = finish_locked(call, err, sync);
	spin_unlock(&call->caller->lock);
	return wanted;
}

static void withdraw(struct zygote_call *call)
{
	bool queued;

	spin_lock(&call->server->lock);
	queued = call->request.item.queued;
	if (queued)
		zygote_dequeue(&call->request.item);
	spin_unlock(&call->server->lock);
	if (queued)
		zygote_message_drop(&call->request);
}

static void extract_nested(struct zygote_call *call, struct list_head *into)
{
	struct zygote_item *item, *next;

	list_for_each_entry_safe(item, next, &call->inbox, node) {
		if (item == &call->outcome)
			break;
		zygote_dequeue(item);
		list_add_tail(&item->node, into);
	}
}

/* The request goes before the outcome comes, so that a caller who tries again has its quota. */
static int abandon(struct zygote_call *call, int err)
{
	struct zygote_endpoint *caller = call->caller;
	LIST_HEAD(nested);

	spin_lock(&caller->lock);
	if (call->finished || call->abandoned) {
		finish_locked(call, err, false);
		spin_unlock(&caller->lock);
		return -EALREADY;
	}
	WRITE_ONCE(call->abandoned, err);
	extract_nested(call, &nested);
	spin_unlock(&caller->lock);

	withdraw(call);
	zygote_call_finish(call, err, false);
	zygote_items_discard(&nested, -ECANCELED);
	return 0;
}

/* An exec shows in turn while it kills the other threads, while it goes on, and afterwards. */
static bool exits_or_execs(struct task_struct *leader, const struct zygote_endpoint *endpoint)
{
	return READ_ONCE(leader->signal->flags) & SIGNAL_GROUP_EXIT ||
	       READ_ONCE(leader->signal->group_exec_task) || leader->in_execve ||
	       READ_ONCE(leader->self_exec_id) != endpoint->exec_id;
}

/* Alone, that is. If all of its process goes, the endpoint's death gives the better errno. */
static bool thread_is_gone(const struct zygote_call *call)
{
	struct task_struct *task, *leader;
	bool gone;

	rcu_read_lock();
	task = pid_task(call->thread, PIDTYPE_PID);
	gone = !task || READ_ONCE(task->flags) & PF_EXITING;
	leader = pid_task(call->caller->pid, PIDTYPE_TGID);
	if (leader && exits_or_execs(leader, call->caller))
		gone = false;
	rcu_read_unlock();
	return gone;
}

/* Its deadline has come, or it is time to look after the calls that are nested in it. */
void zygote_call_alarm(struct zygote_call *call)
{
	struct zygote_endpoint *caller = call->caller;
	LIST_HEAD(orphans);

	if (call->deadline && call->deadline <= ktime_get_ns() && !abandon(call, -ETIMEDOUT))
		return;

	spin_lock(&caller->lock);
	if (!call->waiter && thread_is_gone(call))
		extract_nested(call, &orphans);
	if (zygote_is_live(caller)) {
		zygote_alarm_set(call, call->finished || call->abandoned ? 0 : call->deadline);
		if (!list_empty(&call->inbox) && call->inbox.next != &call->outcome.node)
			check_thread_soon(call);
	}
	spin_unlock(&caller->lock);
	zygote_items_discard(&orphans, -ECANCELED);
}

static int query(struct zygote_endpoint *endpoint, u64 id)
{
	struct zygote_call *call;
	int ret = -ENOENT;

	spin_lock(&endpoint->lock);
	call = zygote_index_find(&endpoint->served, id, struct zygote_call, served);
	if (call)
		ret = READ_ONCE(call->abandoned) ? -ECANCELED : 0;
	spin_unlock(&endpoint->lock);
	return ret;
}

long zygote_cancel(struct zygote_endpoint *endpoint, struct zygote_cancel __user *uarg)
{
	struct zygote_cancel arg;
	struct zygote_call *call;
	int err;

	err = zygote_copy_arg(&arg, sizeof(arg), uarg);
	if (err)
		return err;
	if (arg.flags & ~ZYGOTE_CANCEL_QUERY)
		return -EINVAL;
	if (arg.flags & ZYGOTE_CANCEL_QUERY)
		return query(endpoint, arg.call);

	spin_lock(&endpoint->lock);
	call = zygote_index_find(&endpoint->calls, arg.call, struct zygote_call, key);
	if (call)
		zygote_call_get(call);
	spin_unlock(&endpoint->lock);
	if (!call)
		return -ENOENT;

	err = abandon(call, -ECANCELED);
	zygote_call_put(call);
	return err;
}

static bool drain_own(struct zygote_endpoint *endpoint)
{
	struct zygote_call *call;
	LIST_HEAD(items);

	spin_lock(&endpoint->lock);
	call = zygote_index_first(&endpoint->calls, struct zygote_call, key);
	if (call) {
		WRITE_ONCE(call->abandoned, -ECANCELED);
		zygote_queue_extract(&call->inbox, NULL, &items);
		zygote_call_close(call);
	}
	spin_unlock(&endpoint->lock);
	if (!call)
		return false;

	withdraw(call);
	zygote_items_discard(&items, -EPIPE);
	zygote_call_put(call);
	return true;
}

static bool drain_served(struct zygote_endpoint *endpoint)
{
	struct zygote_call *call;

	spin_lock(&endpoint->lock);
	call = zygote_index_first(&endpoint->served, struct zygote_call, served);
	if (call)
		zygote_call_unserve(call);
	spin_unlock(&endpoint->lock);
	if (!call)
		return false;

	zygote_call_finish(call, -EPIPE, false);
	zygote_call_put(call);
	return true;
}

void zygote_calls_drain(struct zygote_endpoint *endpoint)
{
	while (drain_own(endpoint) || drain_served(endpoint))
		cond_resched();
}
