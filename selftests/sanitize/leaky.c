// SPDX-License-Identifier: MIT
/* For the test programs, which free no strings. */
#include <sanitizer/lsan_interface.h>

#include "lib/util.h"

PUBLIC int __lsan_is_turned_off(void) /* NOLINT(bugprone-reserved-identifier) */
{
	return 1;
}
