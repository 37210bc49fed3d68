// SPDX-License-Identifier: MIT
#include "daemon/lane.h"

#include <sys/param.h>

#include "daemon/policy.h"
#include "daemon/template.h"

/* What the lanes of a template divide among them, and so what a newcomer can find ahead of it. */
#define WINDOW 32
/* Enough to fill the largest pool, for root or the daemon's user while nobody else waits. */
#define OWN_WINDOW ZYGOTE_MAX_POOL

struct lane {
	const struct account *account;
	bool is_own;
	unsigned int nr_ahead; /* in the template's queue, or sent */
	struct list held;
	struct list link;
};

int ticket_take(struct job *job, struct account *account, const struct peer *peer,
		struct complaint *why)
{
	int ret = account_add_child(account, peer, &job->ticket.delay_ns, why);

	if (ret < 0)
		return ret;
	job->ticket.account = account;
	timer_init(&job->ticket.delay, NULL);
	return 0;
}

static struct lane *lane_of(struct template *template, const struct account *account)
{
	struct lane *lane;

	list_for_each(lane, &template->lanes, link)
		if (lane->account == account)
			return lane;
	lane = malloc(sizeof(*lane));
	if (!lane)
		return NULL;
	*lane = (struct lane){ .account = account,
			       .is_own = !account->uid || account->uid == policy_self()->uid };
	list_init(&lane->held);
	list_append(&template->lanes, &lane->link);
	template->nr_lanes++;
	return lane;
}

static bool has_room(const struct template *template, const struct lane *lane)
{
	if (lane->is_own && template->nr_lanes == 1)
		return lane->nr_ahead < OWN_WINDOW;
	return lane->nr_ahead < MAX(WINDOW / template->nr_lanes, 1);
}

static void enter_lane(struct job *job)
{
	struct template *template = job->template;
	struct lane *lane = lane_of(template, job->ticket.account);

	if (!lane)
		return job_fail(job, FAILURE(SYSTEM, ENOMEM), "the daemon is out of memory");
	job->ticket.lane = lane;
	/* dispatch_queue() turns away the jobs of a template that was stopped. */
	job->ticket.held = !list_empty(&template->link) &&
			   (!list_empty(&lane->held) || !has_room(template, lane));
	if (job->ticket.held)
		return list_append(&lane->held, &job->link);
	lane->nr_ahead++;
	dispatch_queue(template, job);
}

static void delay_over(struct loop_timer *timer)
{
	enter_lane(container_of(timer, struct job, ticket.delay));
}

void ticket_queue(struct job *job)
{
	if (!job->ticket.delay_ns)
		return enter_lane(job);
	job->ticket.delay.fire = delay_over;
	timer_start(&job->ticket.delay, job->ticket.delay_ns);
}

void ticket_resume(struct job *job)
{
	job->ticket.delay.fire = delay_over;
	if (!timer_running(&job->ticket.delay))
		enter_lane(job);
}

void ticket_leave_lane(struct job *job)
{
	struct template *template = job->template;
	struct lane *lane = job->ticket.lane;

	if (!lane)
		return;
	job->ticket.lane = NULL;
	if (job->ticket.held)
		list_remove(&job->link);
	else
		lane->nr_ahead--;
	if (!list_empty(&lane->held))
		return dispatch_review(template);
	if (lane->nr_ahead)
		return;
	list_remove(&lane->link);
	template->nr_lanes--;
	free(lane);
}

void ticket_return(struct job *job)
{
	if (!job->ticket.account)
		return;
	timer_stop(&job->ticket.delay);
	ticket_leave_lane(job);
	account_remove_child(job->ticket.account);
}

static void move_up(struct template *template, struct lane *lane, struct job *job)
{
	list_remove(&job->link);
	job->ticket.held = false;
	lane->nr_ahead++;
	list_append(&template->queue, &job->link);
}

void lanes_advance(struct template *template)
{
	struct lane *lane;

	for (bool moved = true; moved;) {
		moved = false;
		list_for_each(lane, &template->lanes, link) {
			if (list_empty(&lane->held) || !has_room(template, lane))
				continue;
			move_up(template, lane, list_first(&lane->held, struct job, link));
			moved = true;
		}
	}
}

static void flush_lane(struct template *template, struct lane *lane, uint64_t before_ns)
{
	struct job *job;

	list_for_each(job, &lane->held, link)
		if (job->created_ns < before_ns)
			move_up(template, lane, job);
}

void lanes_flush(struct template *template, uint64_t before_ns)
{
	struct lane *lane;

	list_for_each(lane, &template->lanes, link)
		flush_lane(template, lane, before_ns);
}

static void visit_lane(struct lane *lane, void (*visit)(struct job *job, void *data), void *data)
{
	struct job *job;

	list_for_each(job, &lane->held, link)
		visit(job, data);
}

void lanes_visit(struct template *template, void (*visit)(struct job *job, void *data), void *data)
{
	struct lane *lane;

	list_for_each(lane, &template->lanes, link)
		visit_lane(lane, visit, data);
}
