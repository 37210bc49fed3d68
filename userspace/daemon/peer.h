/* SPDX-License-Identifier: MIT */
/* A client, as the kernel knows it. Nothing here comes from what the client says. */
#ifndef ZYGOTED_PEER_H
#define ZYGOTED_PEER_H

#include <sys/resource.h>

#include "daemon/identity.h"
#include "daemon/rules.h"
#include "lib/template/protocol.h"

#define CAPABILITY(number) (1ULL << (number))

struct peer {
	/* From its socket. */
	pid_t pid; /* 0 outside the daemon's pid namespace */
	uid_t uid;
	gid_t gid;
	gid_t *groups; /* sorted */
	size_t nr_groups;

	/* From its process, when it connected. */
	enum sandbox_reach reach;
	uint64_t caps; /* that count in the daemon's user namespace */
	int nice;
	uint64_t hard_limits[RLIM_NLIMITS];

	/* From policy_match(). */
	uint64_t rules[MAX_RULES / 64];
	struct quota quota;
};

/* The daemon's own process. */
void peer_init_self(struct peer *self);
/* Read the socket's part. Pair with peer_clear(), also on failure. */
int peer_init(struct peer *peer, int socket);
/* Read the process's part. A peer for which this fails may have nothing. */
int peer_inspect(struct peer *peer, int socket, struct complaint *why);
/* On failure @copy is a peer that has nothing but @peer's uid and gid. */
int peer_copy(struct peer *copy, const struct peer *peer);
void peer_clear(struct peer *peer);

static inline struct identity peer_identity(const struct peer *peer)
{
	return (struct identity){ peer->uid, peer->gid, peer->groups, peer->nr_groups };
}

#endif
