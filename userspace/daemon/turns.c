// SPDX-License-Identifier: MIT
#include "daemon/turns.h"

#define READS_PER_TURN 8

static bool take_read(struct account *account)
{
	if (account->turn != loop_nr_turns()) {
		account->turn = loop_nr_turns();
		account->nr_reads = 0;
	}
	return account->nr_reads++ < READS_PER_TURN || accounts_count() == 1;
}

static void next_turn(struct loop_timer *timer)
{
	struct account *account = container_of(timer, struct account, next_turn);

	while (!list_empty(&account->readers) && take_read(account)) {
		struct connection *first = list_pop(&account->readers, struct connection, reader);

		loop_receive(&first->receiver, first->fd);
	}
	if (!list_empty(&account->readers))
		timer_start(timer, 0);
}

void turns_receive(struct connection *connection)
{
	struct account *account = connection->account;

	if (!list_empty(&connection->reader))
		return;
	if (list_empty(&account->readers) && take_read(account))
		return loop_receive(&connection->receiver, connection->fd);
	list_append(&account->readers, &connection->reader);
	account->next_turn.fire = next_turn;
	if (!timer_running(&account->next_turn))
		timer_start(&account->next_turn, 0);
}
