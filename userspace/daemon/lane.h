/* SPDX-License-Identifier: MIT */
/*
 * Fair queueing. A template's queue and its engine are first come, first served, so each uid may
 * have only its share of jobs in them. The rest wait in its lane, and one moves up to the queue's
 * end for each that has started. That serves the uids in turn.
 */
#ifndef ZYGOTED_LANE_H
#define ZYGOTED_LANE_H

#include "daemon/account.h"

struct job;
struct template;

/* A client's job's place. All zeroes is none, as for the daemon's own jobs. */
struct ticket {
	struct account *account;
	struct lane *lane;
	bool held;
	uint64_t delay_ns;
	struct loop_timer delay; /* for the spawn rate */
};

/* Charge @job to @account, or fail with -EDQUOT. */
int ticket_take(struct job *job, struct account *account, const struct peer *peer,
		struct complaint *why);
/* Have it queued, now or when its time and its turn have come. It may fail, and be freed. */
void ticket_queue(struct job *job);
/* The same for one from an image, which has done part of its waiting. */
void ticket_resume(struct job *job);
/* It has started. */
void ticket_leave_lane(struct job *job);
/* It is about to be freed. */
void ticket_return(struct job *job);

/* Move to the template's queue each job whose turn it is, */
void lanes_advance(struct template *template);
/* or each that came before @before_ns. */
void lanes_flush(struct template *template, uint64_t before_ns);

void lanes_visit(struct template *template, void (*visit)(struct job *job, void *data), void *data);

#endif
