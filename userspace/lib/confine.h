/* SPDX-License-Identifier: MIT */
/* For the daemon's own programs. */
#ifndef ZYGOTE_CONFINE_H
#define ZYGOTE_CONFINE_H

#include <grp.h>
#include <sys/capability.h>
#include <sys/prctl.h>

#include "lib/util.h"

static inline int become_user(uid_t uid, gid_t gid)
{
	if (uid == geteuid())
		return 0;
	/* This may be refused, and need not work: no exec gains privileges from here on. */
	for (int capability = 0; prctl(PR_CAPBSET_DROP, capability, 0UL, 0UL, 0UL) == 0;)
		capability++;
	return or_errno(setgroups(0, NULL) ?: setresgid(gid, gid, gid) ?: setresuid(uid, uid, uid));
}

/* Become undumpable, and give up all capabilities for good. */
static inline int drop_privileges(void)
{
	cap_t none = cap_init();
	int ret = none ? or_errno(cap_set_proc(none)) : -ENOMEM;

	cap_free(none);
	if (ret == 0)
		ret = or_errno(prctl(PR_SET_NO_NEW_PRIVS, 1UL, 0UL, 0UL, 0UL));
	return ret ?: or_errno(prctl(PR_SET_DUMPABLE, 0UL));
}

#endif
