/* SPDX-License-Identifier: MIT */
/*
 * The processes on the bus. A call tells the system server only a pid, a uid and a gid, so the
 * daemon tells it which sections match each process, and only then hands out an endpoint.
 */
#ifndef ZYGOTED_MEMBERS_H
#define ZYGOTED_MEMBERS_H

#include "daemon/connection.h"

/* @from may join. Whatever happens, it gets its answer. */
void members_join(const struct requester *from);
/* After policy_replace(). */
void members_match_policy(void);

/* Send the system server the policy, and all members. */
void members_brief(void);
/* The server has begun to serve, or has failed to. */
void members_answer_waiters(void);
int members_obey(struct wire_frame *frame);

#endif
