/* SPDX-License-Identifier: MIT */
/* The HTTP connections, none of which is ever waited for. */
#ifndef ZYGOTE_METRICS_CLIENTS_H
#define ZYGOTE_METRICS_CLIENTS_H

#include <poll.h>

#include "metrics/http.h"

#define MAX_CLIENTS 32

/* Close those whose time is up, and fill in @fds. Gives poll()'s time-out. */
int clients_prepare(struct pollfd fds[MAX_CLIENTS]);
void clients_serve(const struct pollfd fds[MAX_CLIENTS]);

bool clients_have_room(void);
/* If they have room. */
int clients_accept(int listener);

/* Whether any wants metrics. Those that do get the next clients_answer(), and no later ones. */
bool clients_take_questions(void);
/* With no @response they are closed. */
void clients_answer(struct response *response);

#endif
