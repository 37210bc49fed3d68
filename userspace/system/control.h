/* SPDX-License-Identifier: MIT */
/* The registry's calls that `zygote service` makes to see and steer the services. */
#ifndef ZYGOTE_SYSTEM_CONTROL_H
#define ZYGOTE_SYSTEM_CONTROL_H

#include <zygote/channel.h>

typedef int control_fn(struct zygote_call *call, const char *name, struct zygote_parcel *request,
		       struct zygote_parcel *reply);

control_fn control_status;
control_fn control_change; /* start, stop or restart */
control_fn control_await_ready;

/* After the manager's step: tell the daemon and the waiters how the system is. */
void control_report(void);

#endif
