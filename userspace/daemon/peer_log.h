/* SPDX-License-Identifier: MIT */
/* Lines that a client can cause at will. Past a rate they are only counted. */
#ifndef ZYGOTED_PEER_LOG_H
#define ZYGOTED_PEER_LOG_H

#include "daemon/peer.h"

void log_refusal(const struct peer *peer, const char *text);
/* Of a peer's mistake. One that has the daemon's own rights is not held to the rate. */
void log_mistake(const struct peer *peer, const char *format, ...) PRINTF(2, 3);
/* Say now how many have only been counted. */
void peer_log_sum_up(void);

#endif
