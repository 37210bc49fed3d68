// SPDX-License-Identifier: MIT
#include "daemon/demand.h"

#include <sys/param.h>

/* Jobs closer together than this draw on the pool faster than a large template refills it. */
#define BURST_NS (10 * NSEC_PER_MSEC)

void demand_note(struct demand *demand, const struct template_config *config, unsigned int count,
		 unsigned int open)
{
	uint64_t now = now_ns();
	unsigned int needed;

	if (now - demand->burst_start_ns > BURST_NS) {
		demand->burst_start_ns = now;
		demand->burst = 0;
	}
	demand->burst += count;
	needed = MAX(demand->burst, open);
	demand->peak = MAX(demand->peak, needed);
	/* With `pool = 0`, one job at a time is what was asked for, and no reason to keep any. */
	if (needed > MAX(demand->target, 1))
		demand->target = MIN(MAX(needed, 2 * demand->target), config->pool_max);
}

void demand_decay(struct demand *demand, const struct template_config *config)
{
	unsigned int needed = demand->peak > 1 ? MIN(demand->peak, demand->target) : 0;

	demand->target = MAX(MAX(demand->target / 2, needed), config->pool);
	demand->peak = 0;
}
