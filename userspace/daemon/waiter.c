// SPDX-License-Identifier: MIT
/* A request that is answered when something happens. It goes away with its connection. */
#include "daemon/connection.h"
#include "daemon/handover.h"

struct waiter {
	struct requester requester;
	struct list link;
	struct list by_connection;
};

static const struct load waiter_load = { .requests = 1, .bytes = sizeof(struct waiter) };

static void waiter_free(struct waiter *waiter)
{
	connection_uncharge(waiter->requester.connection, waiter_load);
	list_remove(&waiter->link);
	list_remove(&waiter->by_connection);
	free(waiter);
}

static void waiter_link(struct waiter *waiter, struct list *waiters)
{
	list_append(waiters, &waiter->link);
	list_append(&waiter->requester.connection->waiters, &waiter->by_connection);
}

void waiter_add(struct list *waiters, const struct requester *from)
{
	struct waiter *waiter = malloc(sizeof(*waiter));
	struct complaint why;

	if (!waiter)
		return reply_failed(from, FAILURE(SYSTEM, ENOMEM), "the daemon is out of memory");
	if (connection_charge(from->connection, waiter_load, &why) < 0) {
		free(waiter);
		return reply_failed(from, FAILURE(REFUSED, EDQUOT), "cannot wait: %s", why.text);
	}
	waiter->requester = *from;
	waiter_link(waiter, waiters);
}

bool waiter_take(struct list *waiters, struct requester *to)
{
	struct waiter *waiter = list_pop(waiters, struct waiter, link);

	if (!waiter)
		return false;
	*to = waiter->requester;
	waiter_free(waiter);
	return true;
}

void waiters_drop(struct connection *connection)
{
	struct waiter *waiter;

	while ((waiter = list_pop(&connection->waiters, struct waiter, by_connection)))
		waiter_free(waiter);
}

static void save_waiters(const struct field *field, const void *member)
{
	const struct waiter *waiter;

	list_for_each(waiter, (struct list *)member, link)
		image_put_record(field->name, requester_fields, &waiter->requester);
}

static void load_waiter(const struct field *field, void *member, const struct item *record)
{
	struct waiter *waiter = image_must(calloc(1, sizeof(*waiter)));

	image_get_fields(record, requester_fields, &waiter->requester);
	waiter_link(waiter, member);
	connection_hold(waiter->requester.connection, waiter_load);
}

const struct field_type field_waiters = { save_waiters, load_waiter };
