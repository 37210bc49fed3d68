// SPDX-License-Identifier: MIT
#include "daemon/identity.h"

#include <grp.h>
#include <sys/prctl.h>

#include "daemon/ids.h"
#include "daemon/ini_file.h"
#include "lib/client/command.h"
#include "lib/template/sandbox.h"

static int compare_ids(const void *a, const void *b)
{
	return (*(const gid_t *)a > *(const gid_t *)b) - (*(const gid_t *)a < *(const gid_t *)b);
}

void groups_sort(gid_t *groups, size_t count)
{
	if (count)
		qsort(groups, count, sizeof(*groups), compare_ids);
}

int identity_set(struct identity *identity, uid_t uid, gid_t gid, const gid_t *groups,
		 size_t nr_groups)
{
	gid_t *sorted = calloc(nr_groups + 1, sizeof(*sorted));

	if (!sorted)
		return -ENOMEM;
	if (nr_groups)
		memcpy(sorted, groups, nr_groups * sizeof(*sorted));
	groups_sort(sorted, nr_groups);
	identity_clear(identity);
	*identity = (struct identity){ uid, gid, sorted, nr_groups };
	return 0;
}

int identity_look_up(struct identity *identity, const char *user, struct complaint *why)
{
	struct zygote_command *command = NULL;
	int ret = zygote_command_new(NULL, &command) ?: zygote_command_set(command, "user", user);

	if (ret < 0)
		complain(why, ret, "%s", zygote_error());
	else if (identity_set(identity, command->spec.uid, command->spec.gid,
			      command_array(command, PART_GROUPS, gid_t),
			      command_count(command, PART_GROUPS, gid_t)) < 0)
		ret = complain(why, -ENOMEM, "out of memory");
	zygote_command_free(command);
	return ret;
}

void identity_clear(struct identity *identity)
{
	free(identity->groups);
	*identity = (struct identity){ 0 };
}

int setting_identity(const struct setting *setting, char *value, void *member,
		     struct complaint *why)
{
	CLEANUP(free_command) struct zygote_command *command = NULL;
	char *group = ini_unquote(value), *name = strsep(&group, ":");
	struct identity *identity = member;

	if (identity_look_up(identity, name, why) < 0)
		return complain(why, -EINVAL, "NAME[:GROUP]; there is no user '%.60s'", name);
	if (group && parse_as_option(&command, "group", group) < 0)
		return complain(why, -EINVAL, "NAME[:GROUP]; there is no group '%.60s'", group);
	if (group)
		identity->gid = command->spec.gid;
	return 0;
}

bool identity_has_group(const struct identity *identity, gid_t group)
{
	return group == identity->gid ||
	       (identity->nr_groups &&
		bsearch(&group, identity->groups, identity->nr_groups, sizeof(group), compare_ids));
}

static bool has_groups_of(const struct identity *identity, const struct identity *other)
{
	for (size_t i = 0; i < other->nr_groups; i++)
		if (!identity_has_group(identity, other->groups[i]))
			return false;
	return true;
}

bool identity_equals(const struct identity *a, const struct identity *b)
{
	return a->uid == b->uid && a->gid == b->gid && has_groups_of(a, b) && has_groups_of(b, a);
}

int identity_assume(const struct identity *identity)
{
	uid_t uid = identity->uid;
	gid_t gid = identity->gid;

	/* Root would get every capability back at its exec. */
	if (uid == 0)
		return -EINVAL;
	/* Until its exec it holds the daemon's memory, whatever fs.suid_dumpable says. */
	if (setgroups(identity->nr_groups, identity->groups) < 0 || setresgid(gid, gid, gid) < 0 ||
	    setresuid(uid, uid, uid) < 0 || prctl(PR_SET_DUMPABLE, 0UL) < 0)
		return -errno;
	return privileges_drop();
}
