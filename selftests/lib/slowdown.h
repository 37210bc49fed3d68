/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SELFTESTS_SLOWDOWN_H
#define SELFTESTS_SLOWDOWN_H

#include <stdlib.h>

/* The factor for every limit that is only there to end a failing test. scripts/vm sets it. */
static inline unsigned int slowdown(void)
{
	return strtoul(getenv("ZYGOTE_TEST_SLOWDOWN") ?: "1", NULL, 10) ?: 1;
}

#endif
