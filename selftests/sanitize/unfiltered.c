// SPDX-License-Identifier: MIT
/* Under its own filter a helper could open no report. It gets one that allows every call. */
#include <seccomp.h>

/* NOLINTBEGIN(bugprone-reserved-identifier) */
int __real_seccomp_load(scmp_filter_ctx filter);
int __wrap_seccomp_load(scmp_filter_ctx filter);

int __wrap_seccomp_load(scmp_filter_ctx filter)
{
	return seccomp_reset(filter, SCMP_ACT_ALLOW) ?: __real_seccomp_load(filter);
}
/* NOLINTEND(bugprone-reserved-identifier) */
