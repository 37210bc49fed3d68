/* SPDX-License-Identifier: MIT */
/* What a name may look like, and who may use it. */
#ifndef ZYGOTE_SYSTEM_NAMES_H
#define ZYGOTE_SYSTEM_NAMES_H

#include <stdbool.h>
#include <sys/types.h>

bool name_is_valid(const char *name);
/* Root and the daemon's user may add any name. Anyone else has those under "user.UID.". */
bool name_may_add(uid_t uid, const char *name);
/* A name under "user." is for those who may add it. Any other is for all. */
bool name_may_find(uid_t uid, const char *name);

#endif
