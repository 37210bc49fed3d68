// SPDX-License-Identifier: GPL-2.0
/*
 * The pool matches claims with embryos, and decides when the template forks. Every change of state
 * of the three is made here, under the template's lock. Callers hold a reference to the template.
 *
 *   fork -> WARMING -> IDLE -> CLAIMED -> CHILD
 *                       ^ |      |
 *                       | v      |              any state but CHILD -> DROPPED
 *                       AWAY <---'
 *
 * An embryo that parks while claims wait goes straight to CLAIMED.
 */
#include <linux/poll.h>
#include <linux/sched/signal.h>

#include "core.h"
#include "trace.h"

/* A fork that began with the claim would compete with the child for the CPU. */
#define HEAD_START_NS	(100 * NSEC_PER_USEC)
/* One gap in a pool does no harm, so a lone child has the CPU until it ends, or for this long. */
#define LONE_CHILD_NS	(20 * NSEC_PER_MSEC)
#define MIN_BACKOFF_NS	(10 * NSEC_PER_MSEC)
#define MAX_BACKOFF_NS	NSEC_PER_SEC

static void set_state(struct zygote_embryo *embryo, enum zygote_embryo_state state)
{
	struct zygote_template *template = embryo->template;

	lockdep_assert_held(&template->lock);
	if (embryo->state < NR_POOLED_STATES) {
		list_del(&embryo->node);
		template->nr_embryos[embryo->state]--;
	}
	if (state < NR_POOLED_STATES) {
		list_add(&embryo->node, &template->embryos[state]);
		template->nr_embryos[state]++;
	}
	WRITE_ONCE(embryo->state, state);
}

/* The signal is also what wakes an idle embryo. */
static void drop(struct zygote_embryo *embryo)
{
	set_state(embryo, EMBRYO_DROPPED);
	if (!embryo->ended)
		kill_pid(embryo->pid, SIGKILL, 1);
}

static void drop_beyond(struct zygote_template *template, enum zygote_embryo_state state,
			unsigned int keep)
{
	while (template->nr_embryos[state] > keep)
		drop(list_last_entry(&template->embryos[state], struct zygote_embryo, node));
}

static void finish(struct zygote_claim *claim, enum zygote_step step, int err)
{
	lockdep_assert_held(&claim->template->lock);
	claim->pending = false;
	claim->request.step = step;
	claim->request.error = -err;
	zygote_batch_advance(claim->batch);
}

static struct zygote_claim *dequeue(struct zygote_claim *claim)
{
	list_del(&claim->node);
	claim->template->nr_waiting--;
	return claim;
}

static struct zygote_claim *dequeue_oldest(struct zygote_template *template)
{
	return dequeue(list_first_entry(&template->waiting, struct zygote_claim, node));
}

static void pair(struct zygote_embryo *embryo, struct zygote_claim *claim, bool waited)
{
	embryo->claim = claim;
	claim->embryo = embryo;
	set_state(embryo, EMBRYO_CLAIMED);
	trace_zygote_claim(embryo, waited);
}

static struct zygote_claim *unpair(struct zygote_embryo *embryo)
{
	struct zygote_claim *claim = embryo->claim;

	embryo->claim = NULL;
	claim->embryo = NULL;
	return claim;
}

static enum hrtimer_restart resume_refill(struct hrtimer *timer)
{
	wake_up(&container_of(timer, struct zygote_template, refill_timer)->serve_wait);
	return HRTIMER_NORESTART;
}

/* A pause that is under way is not made longer, or steady requests would starve the refill. */
static void pause_refill(struct zygote_template *template, u64 ns)
{
	ktime_t now = ktime_get();

	if (ktime_before(now, template->refill_at))
		return;
	template->refill_at = ktime_add_ns(now, ns);
	hrtimer_start(&template->refill_timer, template->refill_at, HRTIMER_MODE_ABS);
}

static void stop_lingering(struct zygote_template *template)
{
	if (!template->lingering)
		return;
	template->lingering = false;
	template->refill_at = 0;
	pause_refill(template, HEAD_START_NS);
}

static void give_head_start(struct zygote_template *template)
{
	unsigned int idle = template->nr_embryos[EMBRYO_IDLE];

	if (idle && idle + 1 >= template->target) {
		template->lingering = true;
		template->refill_at = 0;
		pause_refill(template, LONE_CHILD_NS);
	} else if (template->lingering) {
		stop_lingering(template);
	} else {
		pause_refill(template, HEAD_START_NS);
	}
}

/* Each failure uses up a claim or delays the refill, so a broken template cannot spin. */
static void fail_birth(struct zygote_template *template, int err)
{
	if (template->nr_waiting)
		finish(dequeue_oldest(template), ZYGOTE_STEP_CLAIM, err);
	template->backoff_ns = clamp_t(u64, 2 * template->backoff_ns, MIN_BACKOFF_NS,
				       MAX_BACKOFF_NS);
	template->lingering = false;
	template->refill_at = 0;
	pause_refill(template, template->backoff_ns);
	wake_up(&template->serve_wait);
}

/* The newest embryo is the likeliest to be in the caches still. */
static void claim_idle(struct zygote_template *template, struct zygote_claim *claim, bool sync)
{
	struct zygote_embryo *embryo;

	embryo = list_first_entry(&template->embryos[EMBRYO_IDLE], struct zygote_embryo, node);
	pair(embryo, claim, false);
	if (sync)
		wake_up_interruptible_sync(&embryo->wait);
	else
		wake_up_interruptible(&embryo->wait);
	give_head_start(template);
}

/* If @claim has to wait, it does so behind @after. */
static void place(struct zygote_claim *claim, struct list_head *after, bool sync)
{
	struct zygote_template *template = claim->template;
	int impatience = READ_ONCE(claim->batch->impatience);

	if (template->state == ZYGOTE_TEMPLATE_GONE) {
		finish(claim, ZYGOTE_STEP_CLAIM, -EPIPE);
	} else if (template->nr_embryos[EMBRYO_IDLE]) {
		template->hits++;
		claim_idle(template, claim, sync);
	} else if (impatience) {
		finish(claim, ZYGOTE_STEP_CLAIM, impatience);
	} else {
		list_add(&claim->node, after);
		template->nr_waiting++;
		template->misses++;
		wake_up(&template->serve_wait);
	}
}

void zygote_pool_init(struct zygote_template *template)
{
	int state;

	spin_lock_init(&template->lock);
	for (state = 0; state < NR_POOLED_STATES; state++)
		INIT_LIST_HEAD(&template->embryos[state]);
	INIT_LIST_HEAD(&template->waiting);
	init_waitqueue_head(&template->serve_wait);
	init_waitqueue_head(&template->poll_wait);
	hrtimer_init(&template->refill_timer, CLOCK_MONOTONIC, HRTIMER_MODE_ABS);
	template->refill_timer.function = resume_refill;
}

/* Makes the caller the template. */
int zygote_pool_open(struct zygote_template *template)
{
	int err = 0;

	spin_lock(&template->lock);
	if (template->state == ZYGOTE_TEMPLATE_NEW) {
		WRITE_ONCE(template->pid, get_pid(task_tgid(current)));
		template->state = ZYGOTE_TEMPLATE_SERVING;
	} else {
		err = template->state == ZYGOTE_TEMPLATE_GONE ? -EPIPE : -EBUSY;
	}
	spin_unlock(&template->lock);
	return err;
}

/* Embryos that are already claimed go on. */
void zygote_pool_close(struct zygote_template *template, bool kill_template)
{
	int state;

	spin_lock(&template->lock);
	if (template->state == ZYGOTE_TEMPLATE_SERVING && kill_template)
		kill_pid(template->pid, SIGKILL, 1);
	template->state = ZYGOTE_TEMPLATE_GONE;
	for (state = 0; state < NR_POOLED_STATES; state++)
		drop_beyond(template, state, 0);
	while (template->nr_waiting)
		finish(dequeue_oldest(template), ZYGOTE_STEP_CLAIM, -EPIPE);
	spin_unlock(&template->lock);
	wake_up_poll(&template->poll_wait, EPOLLHUP);
}

/* Surplus embryos that are not idle yet are dropped when they park. */
int zygote_pool_resize(struct zygote_template *template, unsigned int target)
{
	int err = 0;

	spin_lock(&template->lock);
	if (template->state == ZYGOTE_TEMPLATE_GONE) {
		err = -EPIPE;
	} else {
		if (target > template->target)
			stop_lingering(template);
		template->target = target;
		drop_beyond(template, EMBRYO_IDLE, target);
		wake_up(&template->serve_wait);
	}
	spin_unlock(&template->lock);
	return err;
}

void zygote_pool_info(struct zygote_template *template, struct zygote_info *info)
{
	spin_lock(&template->lock);
	info->state = template->state;
	info->target = template->target;
	info->idle = template->nr_embryos[EMBRYO_IDLE];
	info->warming = template->nr_embryos[EMBRYO_WARMING] + template->nr_embryos[EMBRYO_AWAY];
	info->waiting = template->nr_waiting;
	info->forks = template->forks;
	info->spawns = template->spawns;
	spin_unlock(&template->lock);
}

/* An embryo that is away keeps its place in the pool, but no claim waits for it to come back. */
static bool wants_fork(const struct zygote_template *template)
{
	const unsigned int *nr = template->nr_embryos;

	if (template->nr_waiting > nr[EMBRYO_WARMING])
		return true;
	return nr[EMBRYO_WARMING] + nr[EMBRYO_IDLE] + nr[EMBRYO_AWAY] <
	       template->target + template->nr_waiting &&
	       !ktime_before(ktime_get(), template->refill_at);
}

/* Returns 1 if the template should fork, 0 if it should sleep, or -EPIPE. */
int zygote_pool_demand(struct zygote_template *template)
{
	int demand;

	spin_lock(&template->lock);
	demand = template->state == ZYGOTE_TEMPLATE_GONE ? -EPIPE : wants_fork(template);
	spin_unlock(&template->lock);
	return demand;
}

void zygote_pool_fork_failed(struct zygote_template *template, int err)
{
	spin_lock(&template->lock);
	fail_birth(template, err);
	spin_unlock(&template->lock);
}

void zygote_pool_add(struct zygote_embryo *embryo)
{
	struct zygote_template *template = embryo->template;

	spin_lock(&template->lock);
	template->forks++;
	if (template->state == ZYGOTE_TEMPLATE_GONE)
		drop(embryo);
	else if (embryo->ended)
		fail_birth(template, -ESRCH);
	else
		set_state(embryo, EMBRYO_WARMING);
	spin_unlock(&template->lock);
}

/* The lock holds the new program back until an unchecked SIGKILL that is under way has landed. */
void zygote_pool_mark_ended(struct zygote_embryo *embryo)
{
	spin_lock(&embryo->template->lock);
	WRITE_ONCE(embryo->ended, true);
	spin_unlock(&embryo->template->lock);
}

/* Last in a child's end, so that the head start is left for reporting that to its parent. */
void zygote_pool_child_ended(struct zygote_template *template)
{
	spin_lock(&template->lock);
	stop_lingering(template);
	spin_unlock(&template->lock);
}

/* One that has exec'd may have gained privileges, so the signal is then checked as any other. */
void zygote_pool_kill_child(struct zygote_embryo *embryo)
{
	spin_lock(&embryo->template->lock);
	kill_pid(embryo->pid, SIGKILL, !embryo->ended);
	spin_unlock(&embryo->template->lock);
}

/* The embryo will never park again: it has ended, or its descriptor is closed. */
void zygote_pool_lose(struct zygote_embryo *embryo)
{
	struct zygote_template *template = embryo->template;

	spin_lock(&template->lock);
	if (embryo->state == EMBRYO_WARMING) {
		drop(embryo);
		fail_birth(template, -ESRCH);
	} else if (embryo->state == EMBRYO_AWAY) {
		drop(embryo);
		pause_refill(template, MIN_BACKOFF_NS);
	}
	spin_unlock(&template->lock);
}

/* Leaves the embryo IDLE, CLAIMED or DROPPED. zygote_pool_unpark() must follow. */
void zygote_pool_park(struct zygote_embryo *embryo)
{
	struct zygote_template *template = embryo->template;

	spin_lock(&template->lock);
	if (embryo->state == EMBRYO_DROPPED)
		goto out;

	template->backoff_ns = 0;
	if (template->nr_waiting) {
		pair(embryo, dequeue_oldest(template), true);
	} else if (template->nr_embryos[EMBRYO_IDLE] < template->target) {
		set_state(embryo, EMBRYO_IDLE);
		wake_up_poll(&template->poll_wait, EPOLLOUT | EPOLLWRNORM);
	} else {
		drop(embryo);
	}
out:
	spin_unlock(&template->lock);
}

/*
 * Returns the job, after which zygote_pool_settle() must follow, or NULL. A signal that came first
 * was meant for the embryo and not for the child, so the claim goes to another.
 */
struct zygote_job *zygote_pool_unpark(struct zygote_embryo *embryo)
{
	struct zygote_template *template = embryo->template;
	struct zygote_job *job = NULL;

	spin_lock(&template->lock);
	if (embryo->state == EMBRYO_IDLE) {
		set_state(embryo, EMBRYO_AWAY);
	} else if (embryo->state == EMBRYO_CLAIMED && !task_sigpending(current)) {
		swap(job, embryo->claim->job);
	} else if (embryo->state == EMBRYO_CLAIMED) {
		set_state(embryo, EMBRYO_AWAY);
		place(unpair(embryo), &template->waiting, false);
		if (template->state == ZYGOTE_TEMPLATE_GONE)
			drop(embryo);
	}
	spin_unlock(&template->lock);
	return job;
}

/* Reports how the steps went. Returns whether the embryo is now a child; if not, it is dying. */
bool zygote_pool_settle(struct zygote_embryo *embryo, enum zygote_step step, int err)
{
	struct zygote_template *template = embryo->template;
	struct zygote_claim *claim;

	spin_lock(&template->lock);
	claim = embryo->claim;
	if (claim && err) {
		drop(embryo);
		finish(unpair(embryo), step, err);
	} else if (claim) {
		set_state(embryo, EMBRYO_CHILD);
		template->spawns++;
		embryo->claim = NULL;
		kref_get(&embryo->ref);
		swap(claim->pidfd, embryo->pidfd);
		finish(claim, ZYGOTE_STEP_NONE, 0);
	}
	spin_unlock(&template->lock);
	return claim && !err;
}

/* @sync says that the caller is about to sleep, and the embryo may as well have its CPU. */
void zygote_pool_submit(struct zygote_claim *claim, bool sync)
{
	struct zygote_template *template = claim->template;

	spin_lock(&template->lock);
	claim->pending = true;
	place(claim, template->waiting.prev, sync);
	spin_unlock(&template->lock);
}

void zygote_pool_withdraw(struct zygote_claim *claim, int err, bool even_if_claimed)
{
	struct zygote_template *template = claim->template;

	spin_lock(&template->lock);
	if (claim->pending && !claim->embryo) {
		finish(dequeue(claim), ZYGOTE_STEP_CLAIM, err);
	} else if (claim->pending && even_if_claimed) {
		drop(claim->embryo);
		finish(unpair(claim->embryo), ZYGOTE_STEP_CLAIM, err);
	}
	spin_unlock(&template->lock);
}
