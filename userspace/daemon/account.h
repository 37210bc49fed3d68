/* SPDX-License-Identifier: MIT */
/*
 * What one uid holds, over all of its connections. Each charge is held against the quota of the
 * peer that makes it, and fails with -EDQUOT and the rule.
 */
#ifndef ZYGOTED_ACCOUNT_H
#define ZYGOTED_ACCOUNT_H

#include "daemon/loop.h"
#include "daemon/peer.h"
#include "lib/rate.h"

struct account {
	uid_t uid;
	uint64_t connections;
	uint64_t members;   /* of the bus */
	uint64_t children;  /* from the request until they are reaped */
	uint64_t bytes;	    /* of requests that wait, and of replies that are unread */
	uint64_t fds;	    /* likewise */
	uint64_t requests;  /* ever read */
	uint64_t rested_ns; /* when its spawn rate will allow a whole burst again */
	struct rate launches;
	struct list link;
	struct loop_timer expiry;

	/* turns.c's */
	uint64_t turn;
	unsigned int nr_reads; /* begun in @turn */
	struct list readers;   /* that wait for a later one */
	struct loop_timer next_turn;
};

/* Count one more connection of @peer's. */
int account_open(const struct peer *peer, struct account **account, struct complaint *why);
void account_close(struct account *account);

/* Members of the bus are counted apart, and held to the quota of connections. */
int account_add_member(struct account *account, const struct peer *peer, struct complaint *why);
void account_remove_member(struct account *account);

/* Count one more child, which is to start no sooner than in @delay_ns. */
int account_add_child(struct account *account, const struct peer *peer, uint64_t *delay_ns,
		      struct complaint *why);
void account_remove_child(struct account *account);

/* Count a start or a reload of a template, each of which costs the loop a fork. */
int account_launch(struct account *account, const struct peer *peer, struct complaint *why);

/* Whether it may hold @bytes and @fds more. The caller does the counting. */
int account_check_room(const struct account *account, const struct peer *peer, size_t bytes,
		       size_t fds, struct complaint *why);
/* Whether @peer may have one more of @kind than @used. */
int quota_check(const struct peer *peer, enum quota_kind kind, uint64_t used,
		struct complaint *why);

/* What was used of one rate says nothing about the next. */
void accounts_reset_rates(void);
size_t accounts_count(void);
void accounts_visit(void (*visit)(struct account *account, void *data), void *data);

#endif
