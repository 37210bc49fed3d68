// SPDX-License-Identifier: MIT
/* What a job is where its request does not say. */
#include <linux/capability.h>

#include "daemon/grants.h"
#include "lib/spec.h"

static struct identity usual_identity(const struct petition *petition)
{
	return petition->user ? *petition->user : peer_identity(petition->peer);
}

size_t complete_room(const struct petition *petition)
{
	return spec_room(usual_identity(petition).nr_groups * sizeof(gid_t));
}

static void complete_ids(struct zygote_spec *spec, struct identity usual)
{
	if (!(spec->flags & ZYGOTE_SPEC_UID))
		spec->uid = usual.uid;
	if (!(spec->flags & ZYGOTE_SPEC_GID))
		spec->gid = usual.gid;
	if (!(spec->flags & ZYGOTE_SPEC_GROUPS))
		spec_append(spec, &spec->groups, usual.groups,
			    spec->uid == usual.uid ? usual.nr_groups * sizeof(gid_t) : 0);
	spec->flags |= ZYGOTE_SPEC_UID | ZYGOTE_SPEC_GID | ZYGOTE_SPEC_GROUPS;
}

/* The embryo has the daemon's capabilities, and this peer has not. */
static void limit_capabilities(const struct petition *petition)
{
	const struct peer *peer = petition->peer;
	struct zygote_spec *spec = petition->spec;
	uint64_t own = policy_is_own(peer) ? peer->caps & policy_self()->caps : 0;

	if (!(spec->flags & ZYGOTE_SPEC_CAPABILITIES)) {
		spec->cap_permitted = spec->uid == peer->uid && !petition->sandboxed ? own : 0;
		spec->cap_effective = spec->cap_permitted;
		spec->cap_inheritable = spec->cap_ambient = spec->uid ? spec->cap_permitted : 0;
	}
	spec->flags |= ZYGOTE_SPEC_CAPABILITIES;
	if (spec->uid && peer->uid)
		return;
	/* At an exec, root gets all that is in the bounding set. */
	if (!(spec->flags & ZYGOTE_SPEC_BOUNDING))
		spec->cap_bounding = UINT64_MAX;
	spec->cap_bounding &= own | spec->cap_permitted;
	spec->flags |= ZYGOTE_SPEC_BOUNDING;
}

static bool same_groups(const struct peer *peer, const gid_t *groups, size_t count)
{
	return count == peer->nr_groups &&
	       (!count || memcmp(groups, peer->groups, count * sizeof(gid_t)) == 0);
}

/* What the embryo has already needs no step, nor the privilege that setgroups() would. */
static void drop_idle_steps(const struct peer *peer, struct zygote_spec *spec)
{
	const struct peer *self = policy_self();
	/* A user's own daemon has the groups of the login that started it, and cannot change. */
	bool is_stuck = self->uid && peer->uid == self->uid && spec->uid == self->uid &&
			!(self->caps & CAPABILITY(CAP_SETGID));

	if (is_stuck ||
	    same_groups(self, spec_array(spec, groups, gid_t), spec_count(spec, groups, gid_t))) {
		spec->flags &= ~ZYGOTE_SPEC_GROUPS;
		spec->groups = (struct zygote_section){ 0 };
	}
	if (spec->gid == self->gid)
		spec->flags &= ~ZYGOTE_SPEC_GID;
	if (spec->uid == self->uid)
		spec->flags &= ~ZYGOTE_SPEC_UID;
}

void complete_spec(const struct petition *petition)
{
	struct zygote_spec *spec = petition->spec;

	complete_ids(spec, usual_identity(petition));
	if (!policy_may_manage(petition->peer))
		limit_capabilities(petition);
	drop_idle_steps(petition->peer, spec);

	/* Out of the template's process group, which ends with it. */
	spec->flags |= ZYGOTE_SPEC_SESSION;
	/* As after an exec; a change of identity alone would clear it. */
	if (!(spec->flags & ZYGOTE_SPEC_DUMPABLE))
		spec->dumpable = 1;
	spec->flags |= ZYGOTE_SPEC_DUMPABLE;
}
