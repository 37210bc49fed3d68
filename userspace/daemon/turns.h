/* SPDX-License-Identifier: MIT */
/* Fair reading: in a turn of the loop each uid gets a few packets, however many sockets it has. */
#ifndef ZYGOTED_TURNS_H
#define ZYGOTED_TURNS_H

#include "daemon/connection.h"

/* Receive on @connection, in this turn or a later one. To take @reader off its list cancels it. */
void turns_receive(struct connection *connection);

#endif
