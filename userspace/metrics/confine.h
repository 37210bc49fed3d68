/* SPDX-License-Identifier: MIT */
#ifndef ZYGOTE_METRICS_CONFINE_H
#define ZYGOTE_METRICS_CONFINE_H

/* Leave this process its descriptors, those that it accepts, and memory. */
int filter_system_calls(void);

#endif
