/* SPDX-License-Identifier: MIT */
#ifndef ZYGOTED_REQUEST_H
#define ZYGOTED_REQUEST_H

#include "daemon/connection.h"

/* Carry out or refuse one request. It fails only for a malformed one, which ends its connection. */
int request_handle(const struct requester *from, struct wire_frame *frame);

#endif
