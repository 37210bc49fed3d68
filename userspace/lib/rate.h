/* SPDX-License-Identifier: MIT */
/* A token bucket, kept as the time at which it will be full again. */
#ifndef ZYGOTE_RATE_H
#define ZYGOTE_RATE_H

#include "lib/util.h"

/* All zeroes is full. */
struct rate {
	uint64_t full_ns;
};

/* Take one of @burst tokens, of which @per_second come back. False if there is none. */
static inline bool rate_take(struct rate *rate, uint64_t now, uint64_t burst, uint64_t per_second)
{
	uint64_t step = NSEC_PER_SEC / per_second;
	uint64_t full = (rate->full_ns > now ? rate->full_ns : now) + step;

	if (full - now > burst * step)
		return false;
	rate->full_ns = full;
	return true;
}

#endif
