/* SPDX-License-Identifier: MIT */
/* A client: frames in, replies out, and what it holds meanwhile. */
#ifndef ZYGOTED_CONNECTION_H
#define ZYGOTED_CONNECTION_H

#include <linux/zygote.h>
#include <zygote/client.h>

#include "daemon/account.h"
#include "daemon/policy.h"

/* What a connection's unanswered requests hold. */
struct load {
	size_t requests;
	size_t fds;
	size_t bytes;
};

enum entrance {
	ENTRANCE_MAIN,
	ENTRANCE_BUS, /* has no file, and so no mode: good for WIRE_JOIN only */
	ENTRANCE_ANDROID,
};

struct connection;

/* How a connection's bytes become requests, and its replies bytes. */
struct dialect {
	/* Handle what has arrived. A failure ends the connection. */
	int (*read)(struct connection *connection, struct wire_reader *reader);
	/* Whether reading has to wait. */
	bool (*is_full)(const struct connection *connection);
	/* On success it takes the message's descriptors. */
	int (*add_reply)(struct connection *connection, const struct wire_message *message);
	/* What to send next, or NULL. It stays valid until it is popped. */
	struct msghdr *(*peek_reply)(struct connection *connection);
	void (*pop_reply)(struct connection *connection);
	/* Free the connection. Its socket is still open, and is closed afterwards. */
	void (*release)(struct connection *connection);
	/* Put its own items into the connection's record. May be NULL. */
	void (*save)(const struct connection *connection);
};

struct connection {
	const struct dialect *dialect;
	enum entrance entrance;
	struct peer peer;
	struct account *account; /* NULL if it was turned away */
	struct list jobs;	 /* that report to it */
	struct list waiters;	 /* its own */

	int fd;
	bool closed;
	bool is_stranger;
	struct list link;
	struct list reader; /* see turns.h */
	struct load load;
	struct wire_queue replies; /* in the native dialect */
	size_t spilled;		   /* bytes of large replies that may be unread, sent or not */
	int shortage;		   /* the errno for which it is closed, if that is the daemon's */
	struct loop_task upkeep;
	struct loop_op sender;
	struct loop_receiver receiver;
};

/* Where a reply goes. Nowhere, once @connection is NULL. */
struct requester {
	struct connection *connection;
	uint64_t id;
};

struct failure {
	enum zygote_failure kind;
	enum zygote_step step;
	int error;
};

#define FAILURE(fault, number) \
	((struct failure){ .kind = ZYGOTE_FAILURE_##fault, .error = (number) })

void connection_open(int fd, enum entrance entrance);
/* The same, in zeroed memory that @dialect releases. @connection is NULL if there was none. */
void connection_begin(struct connection *connection, int fd, enum entrance entrance,
		      const struct dialect *dialect);
bool connections_have_replies(void);
void connections_visit(void (*visit)(struct connection *connection, void *data), void *data);
/* After policy_replace(). */
void connections_match_policy(void);

/* A connection that holds much is not read. A charge that would be too much gets -EDQUOT. */
int connection_charge(struct connection *connection, struct load load, struct complaint *why);
/* The same, for what has been granted before. */
void connection_hold(struct connection *connection, struct load load);
void connection_uncharge(struct connection *connection, struct load load);
/* Whether it may be given one more long answer. */
int connection_check_unread(const struct connection *connection, struct complaint *why);

/* This takes the message's descriptors, and fills in its id. */
void reply(const struct requester *to, struct wire_message message);
void reply_done(const struct requester *to, const char *text);
/* The format's arguments must be safe to show already: see ESCAPED(). A refusal is logged. */
void reply_failed(const struct requester *to, struct failure failure, const char *format, ...)
	PRINTF(3, 4);

/* waiter.c */

/* Add @from to @waiters, or else answer it. */
void waiter_add(struct list *waiters, const struct requester *from);
/* Take the first of @waiters, for the caller to answer. */
bool waiter_take(struct list *waiters, struct requester *to);
void waiters_drop(struct connection *connection);

#endif
