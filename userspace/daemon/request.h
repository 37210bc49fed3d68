/* SPDX-License-Identifier: MIT */
#ifndef ZYGOTED_REQUEST_H
#define ZYGOTED_REQUEST_H

#include "daemon/connection.h"

/* Carry out or refuse one request. It fails only for a malformed one, which ends its connection. */
int request_handle(const struct requester *from, struct wire_frame *frame);
/* A WIRE_SPAWN of @command, whose template has just that name. @flags are ZYGOTE_JOB_*. */
void request_spawn(const struct requester *from, const struct zygote_command *command,
		   uint32_t flags);

#endif
