// SPDX-License-Identifier: GPL-2.0
/*
 * One timer for all of an endpoint's calls. It is only ever moved to an earlier time, so a run of
 * calls that are answered in time sets it once. What is due is done by a worker, which keeps the
 * endpoint's lock out of interrupts.
 */
#include "channel.h"

static void start_timer(struct zygote_endpoint *endpoint, u64 when)
{
	endpoint->timer_at = when;
	hrtimer_start(&endpoint->timer, ns_to_ktime(when), HRTIMER_MODE_ABS);
}

/* @when is 0 for never. For any other, the call is open and its caller has been seen live. */
void zygote_alarm_set(struct zygote_call *call, u64 when)
{
	struct zygote_endpoint *endpoint = call->caller;

	lockdep_assert_held(&endpoint->lock);
	if (call->alarm.id)
		zygote_index_del(&endpoint->alarms, &call->alarm);
	call->alarm.id = when;
	if (!when)
		return;
	zygote_index_add(&endpoint->alarms, &call->alarm);
	if (!endpoint->timer_at || when < endpoint->timer_at)
		start_timer(endpoint, when);
}

/* Returns a call that is due, with a reference, or sets the timer for the next. */
static struct zygote_call *next_due(struct zygote_endpoint *endpoint)
{
	struct zygote_call *call = zygote_index_first(&endpoint->alarms, struct zygote_call, alarm);

	if (!call || !zygote_is_live(endpoint)) {
		endpoint->timer_at = 0;
		return NULL;
	}
	if (call->alarm.id > ktime_get_ns()) {
		start_timer(endpoint, call->alarm.id);
		return NULL;
	}
	zygote_alarm_set(call, 0);
	return zygote_call_get(call);
}

static void run_alarms(struct work_struct *work)
{
	struct zygote_endpoint *endpoint = container_of(work, struct zygote_endpoint, timer_work);
	struct zygote_call *call;

	for (;;) {
		spin_lock(&endpoint->lock);
		call = next_due(endpoint);
		spin_unlock(&endpoint->lock);
		if (!call)
			return;
		zygote_call_alarm(call);
		zygote_call_put(call);
		cond_resched();
	}
}

static enum hrtimer_restart timer_fired(struct hrtimer *timer)
{
	struct zygote_endpoint *endpoint = container_of(timer, struct zygote_endpoint, timer);

	queue_work(system_highpri_wq, &endpoint->timer_work);
	return HRTIMER_NORESTART;
}

void zygote_alarms_init(struct zygote_endpoint *endpoint)
{
	hrtimer_init(&endpoint->timer, CLOCK_MONOTONIC, HRTIMER_MODE_ABS);
	endpoint->timer.function = timer_fired;
	INIT_WORK(&endpoint->timer_work, run_alarms);
}

/* The endpoint is dead, so nobody starts the timer again. */
void zygote_alarms_stop(struct zygote_endpoint *endpoint)
{
	hrtimer_cancel(&endpoint->timer);
	cancel_work_sync(&endpoint->timer_work);
}
