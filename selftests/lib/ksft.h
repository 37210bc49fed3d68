/* SPDX-License-Identifier: GPL-2.0 */
/* The kselftest harness, with time-outs that suit the machine. For a program's one main file. */
#ifndef SELFTESTS_KSFT_H
#define SELFTESTS_KSFT_H

#include <kselftest_harness.h>

#include "selftests/lib/slowdown.h"

/* The harness takes only constants. Its own constructors have a priority, and so run first. */
__attribute__((constructor)) static void scale_timeouts(void)
{
	for (struct __fixture_metadata *group = __fixture_list; group; group = group->next) {
		for (struct __test_metadata *test = group->tests; test; test = test->next)
			test->timeout *= slowdown();
	}
}

#endif
