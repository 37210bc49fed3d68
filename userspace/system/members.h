/* SPDX-License-Identifier: MIT */
/* What the daemon has said of its policy, and of the processes that have joined the bus. */
#ifndef ZYGOTE_SYSTEM_MEMBERS_H
#define ZYGOTE_SYSTEM_MEMBERS_H

#include <zygote/channel.h>

#include "system/protocol.h"

/* A SYSTEM_POLICY, in place of all that was known. */
int members_take_policy(struct wire_frame *frame);
int members_add(const struct system_member *member);
void members_remove(const struct system_member *member);

/* A caller that joined under another uid, or was handed its endpoint, matches nothing. */
const struct system_member *member_of(const struct zygote_call *call);
bool member_is_granted(const struct system_member *member, enum service_right right,
		       const char *name);
/* The name of the first that matches it, or NULL. */
const char *member_first_section(const struct system_member *member);

#endif
