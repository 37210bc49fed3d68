/* SPDX-License-Identifier: MIT */
/* How large a pool should be: enough for the bursts of late, between `pool` and `pool-max`. */
#ifndef ZYGOTED_DEMAND_H
#define ZYGOTED_DEMAND_H

#include "daemon/template_config.h"

struct demand {
	unsigned int target;
	unsigned int burst; /* jobs since @burst_start_ns */
	unsigned int peak;  /* the largest burst since the last demand_decay() */
	uint64_t burst_start_ns;
};

/* @count more jobs have come, and @open in all are without an embryo. */
void demand_note(struct demand *demand, const struct template_config *config, unsigned int count,
		 unsigned int open);
/* Call it every `pool-idle` while the target is above `pool`. */
void demand_decay(struct demand *demand, const struct template_config *config);

#endif
