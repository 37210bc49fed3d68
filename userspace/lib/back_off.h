/* SPDX-License-Identifier: MIT */
/* The pause before starting again what has ended: none at first, and then one that doubles. */
#ifndef ZYGOTE_BACK_OFF_H
#define ZYGOTE_BACK_OFF_H

#include "lib/util.h"

#define FIRST_BACK_OFF_NS (100 * NSEC_PER_MSEC)
/* What has lived this long starts over, with no pause. */
#define STABLE_NS (10 * NSEC_PER_SEC)

/* Return *@next_ns, which is 0 at first, and make that the pause for the time after. */
static inline uint64_t back_off_take(uint64_t *next_ns, uint64_t max_ns)
{
	uint64_t pause_ns = *next_ns;

	*next_ns = pause_ns ? 2 * pause_ns : FIRST_BACK_OFF_NS;
	if (*next_ns > max_ns)
		*next_ns = max_ns;
	return pause_ns;
}

#endif
