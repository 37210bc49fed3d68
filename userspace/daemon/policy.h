/* SPDX-License-Identifier: MIT */
/* Who may ask for what. A peer is known by its socket, never by what it says. */
#ifndef ZYGOTED_POLICY_H
#define ZYGOTED_POLICY_H

#include <linux/zygote.h>

#include "daemon/terms.h"

struct peer {
	pid_t pid;
	uid_t uid;
	gid_t gid;
	gid_t *groups;
	size_t nr_groups;
};

void policy_init(void);
/* The daemon, as the peer of its own jobs. */
const struct peer *policy_self(void);

int peer_init(struct peer *peer, int socket);
void peer_clear(struct peer *peer);

/* The room that policy_complete_spec() needs past the end of a spec. */
size_t policy_room(const struct peer *peer);
/*
 * Check what @spec asks for, and fill in the identity that it leaves open. Returns
 * ZYGOTE_STEP_NONE, or the step that @peer may not have.
 */
enum zygote_step policy_complete_spec(const struct peer *peer, struct zygote_spec *spec,
				      struct complaint *why);
int policy_check_terms(const struct peer *peer, const struct terms *terms, struct complaint *why);

/* Templates run as the daemon's user, so starting one is being that user. */
bool policy_may_manage(const struct peer *peer);
/* To see, signal or wait for a job that @owner asked for. */
bool policy_may_touch(const struct peer *peer, uid_t owner);

#endif
