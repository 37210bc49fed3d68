// SPDX-License-Identifier: MIT
/*
 * Root may ask for anything. Any other peer gets its own identity, and nothing that the embryo's
 * privileges would grant but its own would not.
 */
#include "daemon/policy.h"

#include <sys/resource.h>
#include <sys/socket.h>

#include "lib/spec.h"

/* Of a line of /proc/PID/limits. */
#define HARD_LIMIT_COLUMN 47

/* The daemon's, and so each embryo's. */
static struct peer self;
static struct rlimit own_limits[RLIM_NLIMITS];
static int own_nice;

static int compare_ids(const void *a, const void *b)
{
	return (*(const gid_t *)a > *(const gid_t *)b) - (*(const gid_t *)a < *(const gid_t *)b);
}

static void sort_groups(struct peer *peer)
{
	if (peer->nr_groups)
		qsort(peer->groups, peer->nr_groups, sizeof(gid_t), compare_ids);
}

void policy_init(void)
{
	int count = getgroups(0, NULL);

	self = (struct peer){ .uid = geteuid(), .gid = getegid(), .nr_groups = count };
	self.groups = calloc(count + 1, sizeof(gid_t));
	if (!self.groups || getgroups(count, self.groups) != count)
		log_fatal("cannot read the daemon's groups: %m");
	sort_groups(&self);
	for (int resource = 0; resource < RLIM_NLIMITS; resource++)
		getrlimit(resource, &own_limits[resource]);
	own_nice = getpriority(PRIO_PROCESS, 0);
}

const struct peer *policy_self(void)
{
	return &self;
}

int peer_init(struct peer *peer, int socket)
{
	socklen_t size = sizeof(struct ucred);
	struct ucred credentials;

	if (getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &credentials, &size) < 0)
		return -errno;
	*peer = (struct peer){ .pid = credentials.pid,
			       .uid = credentials.uid,
			       .gid = credentials.gid };

	size = 0;
	if (getsockopt(socket, SOL_SOCKET, SO_PEERGROUPS, NULL, &size) == 0)
		return 0;
	if (errno != ERANGE)
		return -errno;
	peer->groups = malloc(size);
	if (!peer->groups || getsockopt(socket, SOL_SOCKET, SO_PEERGROUPS, peer->groups, &size) < 0)
		return -errno;
	peer->nr_groups = size / sizeof(gid_t);
	sort_groups(peer);
	return 0;
}

void peer_clear(struct peer *peer)
{
	free(peer->groups);
	peer->groups = NULL;
}

bool policy_may_manage(const struct peer *peer)
{
	return peer->uid == 0 || peer->uid == self.uid;
}

bool policy_may_touch(const struct peer *peer, uid_t owner)
{
	return peer->uid == 0 || peer->uid == owner;
}

int policy_check_terms(const struct peer *peer, const struct terms *terms, struct complaint *why)
{
	if ((terms->wrap.size || terms->invoke_with.size) && !policy_may_manage(peer))
		return complain(why, -EPERM, "only root and the daemon's user may name a wrapper");
	if (terms->label.size && !policy_may_manage(peer))
		return complain(why, -EPERM, "only root and the daemon's user may name a label");
	return 0;
}

size_t policy_room(const struct peer *peer)
{
	return spec_room(peer->nr_groups * sizeof(gid_t));
}

/* Whether each of @some is @primary or among @sorted. */
static bool all_among(const gid_t *some, size_t nr_some, const gid_t *sorted, size_t nr_sorted,
		      gid_t primary)
{
	for (size_t i = 0; i < nr_some; i++)
		if (some[i] != primary && (!nr_sorted || !bsearch(&some[i], sorted, nr_sorted,
								  sizeof(gid_t), compare_ids)))
			return false;
	return true;
}

/* The same set, with or without the primary group. Leaving one out can grant access too. */
static bool has_groups(const struct peer *peer, const gid_t *groups, size_t count)
{
	CLEANUP(free_pointer) gid_t *asked = calloc(count + 1, sizeof(gid_t));

	if (!asked)
		return false;
	memcpy(asked, groups, count * sizeof(gid_t));
	qsort(asked, count, sizeof(gid_t), compare_ids);
	return all_among(asked, count, peer->groups, peer->nr_groups, peer->gid) &&
	       all_among(peer->groups, peer->nr_groups, asked, count, peer->gid);
}

/* prlimit() would need CAP_SYS_RESOURCE to read another user's. 0 if it cannot be told. */
static uint64_t hard_limit_of(const struct peer *peer, unsigned int resource)
{
	CLEANUP(close_file) FILE *file = NULL;
	char line[128];

	snprintf(line, sizeof(line), "/proc/%d/limits", peer->pid);
	file = fopen(line, "re");
	for (unsigned int row = 0; row <= resource + 1; row++)
		if (!file || !fgets(line, sizeof(line), file) || strlen(line) <= HARD_LIMIT_COLUMN)
			return 0;
	if (starts_with(line + HARD_LIMIT_COLUMN, "unlimited"))
		return UINT64_MAX;
	return strtoull(line + HARD_LIMIT_COLUMN, NULL, 10);
}

static int check_limits(const struct peer *peer, const struct zygote_spec *spec,
			struct complaint *why)
{
	const struct zygote_rlimit *limit = spec_array(spec, rlimits, struct zygote_rlimit);

	for (size_t i = spec_count(spec, rlimits, struct zygote_rlimit); i; i--, limit++)
		if (limit->resource < RLIM_NLIMITS &&
		    limit->hard > own_limits[limit->resource].rlim_max &&
		    limit->hard > hard_limit_of(peer, limit->resource))
			return complain(why, -EPERM, "only root may raise the hard limit on %s",
					spec_rlimit_name(limit->resource));
	return 0;
}

static int check_nice(const struct peer *peer, const struct zygote_spec *spec,
		      struct complaint *why)
{
	int nice;

	if (!(spec->flags & ZYGOTE_SPEC_NICE) || spec->nice >= own_nice)
		return 0;
	errno = 0;
	nice = getpriority(PRIO_PROCESS, peer->pid);
	if (peer->pid && !errno && spec->nice >= nice)
		return 0;
	return complain(why, -EPERM, "only root may raise the priority to nice %d", spec->nice);
}

static int check_uid(const struct peer *peer, const struct zygote_spec *spec, struct complaint *why)
{
	if (!(spec->flags & ZYGOTE_SPEC_UID) || spec->uid == peer->uid)
		return 0;
	return complain(why, -EPERM, "only root may ask for uid %u; you are %u", spec->uid,
			peer->uid);
}

static int check_gid(const struct peer *peer, const struct zygote_spec *spec, struct complaint *why)
{
	if (!(spec->flags & ZYGOTE_SPEC_GID) || spec->gid == peer->gid)
		return 0;
	return complain(why, -EPERM, "only root may ask for gid %u; yours is %u", spec->gid,
			peer->gid);
}

static int check_groups(const struct peer *peer, const struct zygote_spec *spec,
			struct complaint *why)
{
	if (!(spec->flags & ZYGOTE_SPEC_GROUPS) ||
	    has_groups(peer, spec_array(spec, groups, gid_t), spec_count(spec, groups, gid_t)))
		return 0;
	return complain(why, -EPERM, "only root may ask for other groups than its own");
}

static int check_capabilities(const struct peer *peer, const struct zygote_spec *spec,
			      struct complaint *why)
{
	if (!(spec->flags & ZYGOTE_SPEC_CAPABILITIES) ||
	    !(spec->cap_permitted | spec->cap_effective | spec->cap_inheritable |
	      spec->cap_ambient))
		return 0;
	return complain(why, -EPERM, "only root may ask for capabilities");
}

/* The uid comes first: a user's name brings a gid and groups, but the uid is what was asked for. */
static const struct rule {
	enum zygote_step step;
	int (*check)(const struct peer *peer, const struct zygote_spec *spec,
		     struct complaint *why);
} rules_for_users[] = {
	{ ZYGOTE_STEP_UID, check_uid },	      { ZYGOTE_STEP_GID, check_gid },
	{ ZYGOTE_STEP_GROUPS, check_groups }, { ZYGOTE_STEP_CAPABILITIES, check_capabilities },
	{ ZYGOTE_STEP_LIMITS, check_limits }, { ZYGOTE_STEP_SCHEDULING, check_nice },
};

static bool same_groups(const struct peer *peer, const gid_t *groups, size_t count)
{
	return count == peer->nr_groups &&
	       (!count || memcmp(groups, peer->groups, count * sizeof(gid_t)) == 0);
}

static void default_identity(const struct peer *peer, struct zygote_spec *spec)
{
	if (!(spec->flags & ZYGOTE_SPEC_UID))
		spec->uid = peer->uid;
	if (!(spec->flags & ZYGOTE_SPEC_GID))
		spec->gid = peer->gid;
	if (!(spec->flags & ZYGOTE_SPEC_GROUPS))
		spec_append(spec, &spec->groups, peer->groups,
			    spec->uid == peer->uid ? peer->nr_groups * sizeof(gid_t) : 0);
	spec->flags |= ZYGOTE_SPEC_UID | ZYGOTE_SPEC_GID | ZYGOTE_SPEC_GROUPS;

	if (peer->uid != 0 && peer->uid != self.uid) {
		spec->flags |= ZYGOTE_SPEC_CAPABILITIES;
		spec->cap_permitted = spec->cap_effective = 0;
		spec->cap_inheritable = spec->cap_ambient = 0;
	}
}

/* What the embryo has already needs no step, nor the privilege that setgroups() would. */
static void drop_idle_steps(const struct peer *peer, struct zygote_spec *spec)
{
	/* A user's own daemon has the groups of the login that started it, and cannot change. */
	bool own_daemon = self.uid != 0 && peer->uid == self.uid;

	if (own_daemon ||
	    same_groups(&self, spec_array(spec, groups, gid_t), spec_count(spec, groups, gid_t))) {
		spec->flags &= ~ZYGOTE_SPEC_GROUPS;
		spec->groups = (struct zygote_section){ 0 };
	}
	if (spec->gid == self.gid)
		spec->flags &= ~ZYGOTE_SPEC_GID;
	if (spec->uid == self.uid)
		spec->flags &= ~ZYGOTE_SPEC_UID;
}

enum zygote_step policy_complete_spec(const struct peer *peer, struct zygote_spec *spec,
				      struct complaint *why)
{
	for (size_t i = 0; peer->uid != 0 && i < ARRAY_SIZE(rules_for_users); i++)
		if (rules_for_users[i].check(peer, spec, why) < 0)
			return rules_for_users[i].step;
	if ((spec->flags & ZYGOTE_SPEC_UID) && spec->uid != peer->uid &&
	    !(spec->flags & ZYGOTE_SPEC_GID)) {
		complain(why, 0, "uid %u would keep root's group; name a gid too", spec->uid);
		return ZYGOTE_STEP_GID;
	}
	default_identity(peer, spec);
	drop_idle_steps(peer, spec);

	/* Out of the template's process group, which ends with it. */
	spec->flags |= ZYGOTE_SPEC_SESSION;
	/* As after an exec; a change of identity alone would clear it. */
	if (!(spec->flags & ZYGOTE_SPEC_DUMPABLE))
		spec->dumpable = 1;
	spec->flags |= ZYGOTE_SPEC_DUMPABLE;
	return ZYGOTE_STEP_NONE;
}
