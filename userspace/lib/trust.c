// SPDX-License-Identifier: MIT
#include "lib/trust.h"

#include <endian.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/xattr.h>

#define MAX_LINKS 40
#define MAX_ACL_ENTRIES 256

struct stranger {
	enum {
		NOBODY,
		OWNER,
		GROUP,
		ACL_NAMED_USER,
		ACL_NAMED_GROUP,
		ANYONE,
		CREATOR, /* of what is missing from a sticky directory */
		ADRIFT,	 /* relative to a directory that cannot be reached from the root */
		UNKNOWN,
	} kind;
	uint32_t id; /* for UNKNOWN, an errno */
	mode_t mode;
};

struct walk {
	const struct trust *trust;
	char done[PATH_MAX]; /* without links; in the end, the culprit */
	char ahead[PATH_MAX];
	char *rest; /* of @ahead */
	int nr_links;
	bool in_sticky;
};

static bool has_id(const struct trust_ids *set, uint32_t id)
{
	for (uint32_t i = 0; i < set->count && i < TRUST_MAX_IDS; i++)
		if (set->ids[i] == id)
			return true;
	return false;
}

static bool trusts_user(const struct trust *trust, uint32_t uid)
{
	return uid == 0 || has_id(&trust->users, uid);
}

/* With an ACL, the mode's bits for the group are a mask over all of these entries. */
static struct stranger group_class_writer(const struct trust *trust, const char *path, gid_t gid)
{
	struct {
		struct posix_acl_xattr_header header;
		struct posix_acl_xattr_entry entries[MAX_ACL_ENTRIES];
	} acl;
	ssize_t size = lgetxattr(path, "system.posix_acl_access", &acl, sizeof(acl));

	if (size < 0 && errno != ENODATA && errno != EOPNOTSUPP)
		return (struct stranger){ .kind = UNKNOWN, .id = errno };
	if (size < (ssize_t)sizeof(acl.header))
		return (struct stranger){ .kind = has_id(&trust->groups, gid) ? NOBODY : GROUP,
					  .id = gid };
	for (size_t i = 0; i < (size - sizeof(acl.header)) / sizeof(acl.entries[0]); i++) {
		uint32_t tag = le16toh(acl.entries[i].e_tag), id = le32toh(acl.entries[i].e_id);

		if (!(le16toh(acl.entries[i].e_perm) & ACL_WRITE))
			continue;
		if (tag == ACL_USER && !trusts_user(trust, id))
			return (struct stranger){ .kind = ACL_NAMED_USER, .id = id };
		if (tag == ACL_GROUP && !has_id(&trust->groups, id))
			return (struct stranger){ .kind = ACL_NAMED_GROUP, .id = id };
		if (tag == ACL_GROUP_OBJ && !has_id(&trust->groups, gid))
			return (struct stranger){ .kind = GROUP, .id = gid };
	}
	return (struct stranger){ .kind = NOBODY };
}

static struct stranger writer_of(const struct trust *trust, const char *path,
				 const struct stat *status)
{
	if (status->st_mode & S_IWOTH)
		return (struct stranger){ .kind = ANYONE };
	if (status->st_mode & S_IWGRP)
		return group_class_writer(trust, path, status->st_gid);
	return (struct stranger){ .kind = NOBODY };
}

static struct stranger judge(struct walk *walk, const struct stat *status)
{
	bool is_last = !walk->rest[strspn(walk->rest, "/.")];
	struct stranger writer = { .kind = NOBODY };

	if (!trusts_user(walk->trust, status->st_uid))
		return (struct stranger){ .kind = OWNER, .id = status->st_uid };
	/* What is written to a device, such as /dev/null, is not what is read from it. */
	if (S_ISLNK(status->st_mode) || S_ISCHR(status->st_mode))
		return writer;
	writer = writer_of(walk->trust, *walk->done ? walk->done : "/", status);
	writer.mode = status->st_mode & ALLPERMS;
	walk->in_sticky = writer.kind && S_ISDIR(status->st_mode) && (status->st_mode & S_ISVTX);
	if (walk->in_sticky && !is_last)
		writer.kind = NOBODY;
	return writer;
}

static void go_up(struct walk *walk)
{
	*(strrchr(walk->done, '/') ?: walk->done) = '\0';
}

/* Put the link's target before what is left. */
static int follow(struct walk *walk)
{
	char target[PATH_MAX];
	ssize_t length = readlink(walk->done, target, sizeof(target));

	if (length < 0)
		return errno;
	if (++walk->nr_links > MAX_LINKS)
		return ELOOP;
	if (length + strlen(walk->rest) >= PATH_MAX)
		return ENAMETOOLONG;
	stpcpy(target + length, walk->rest);
	walk->rest = memcpy(walk->ahead, target, strlen(target) + 1);
	go_up(walk);
	if (*target == '/')
		*walk->done = '\0';
	return 0;
}

static int advance(struct walk *walk)
{
	size_t used = strlen(walk->done), length;
	const char *name = walk->rest + strspn(walk->rest, "/");

	length = strcspn(name, "/");
	walk->rest = (char *)name + length;
	if (length == 2 && starts_with(name, ".."))
		go_up(walk);
	else if (used + length + 2 > PATH_MAX)
		return ENAMETOOLONG;
	else if (length > 1 || *name != '.')
		snprintf(walk->done + used, PATH_MAX - used, "/%.*s", (int)length, name);
	return 0;
}

/* By syscall(), since a runtime may take libc's function for the preload's doing. */
static int begin(struct walk *walk, const char *path)
{
	size_t used;

	*walk->done = *walk->ahead = '\0';
	walk->rest = walk->ahead;
	walk->nr_links = 0;
	walk->in_sticky = false;
	if (*path != '/' && syscall(SYS_getcwd, walk->ahead, PATH_MAX) < 0)
		return errno;
	/* The kernel puts "(unreachable)" before a directory that is not under our root. */
	if (*path != '/' && *walk->ahead != '/')
		return ENOENT;
	used = strlen(walk->ahead);
	if (used + strlen(path) + 2 > PATH_MAX)
		return ENAMETOOLONG;
	stpcpy(stpcpy(walk->ahead + used, "/"), path);
	return 0;
}

static struct stranger first_stranger(struct walk *walk, const char *path)
{
	struct stranger stranger;
	struct stat status;
	int error = begin(walk, path);

	while (!error) {
		if (lstat(*walk->done ? walk->done : "/", &status) < 0) {
			error = errno;
			break;
		}
		stranger = judge(walk, &status);
		if (stranger.kind ||
		    (!S_ISLNK(status.st_mode) && !walk->rest[strspn(walk->rest, "/")]))
			return stranger;
		error = S_ISLNK(status.st_mode) ? follow(walk) : advance(walk);
	}
	if (error == ENOENT && walk->in_sticky)
		return (struct stranger){ .kind = CREATOR };
	if (error != ENOENT && error != ENOTDIR && error != EACCES)
		return (struct stranger){ .kind = UNKNOWN, .id = error };
	/* Then it cannot be opened either, except from a directory that has no way to it. */
	if (*path == '/' || lstat(path, &status) < 0)
		return (struct stranger){ .kind = NOBODY };
	return (struct stranger){ .kind = ADRIFT };
}

bool trust_learn(struct trust *trust, const char *path)
{
	struct walk walk = { .trust = trust };

	for (;;) {
		struct stranger found = first_stranger(&walk, path);
		bool is_user = found.kind == OWNER || found.kind == ACL_NAMED_USER;
		struct trust_ids *set = is_user ? &trust->users : &trust->groups;

		if (found.kind == NOBODY || found.kind >= ANYONE || set->count == TRUST_MAX_IDS)
			return found.kind != ANYONE;
		set->ids[set->count++] = found.id;
	}
}

static void describe(struct stranger stranger, char *text, size_t size)
{
	switch (stranger.kind) {
	case OWNER:
		snprintf(text, size, "belongs to uid %u; chown it to root", stranger.id);
		break;
	case GROUP:
		snprintf(text, size, "has mode %04o, so group %u can write it; chmod g-w it",
			 stranger.mode, stranger.id);
		break;
	case ACL_NAMED_USER:
	case ACL_NAMED_GROUP:
		snprintf(text, size, "has an ACL that lets %s %u write it; setfacl -b it",
			 stranger.kind == ACL_NAMED_USER ? "uid" : "group", stranger.id);
		break;
	case ANYONE:
		snprintf(text, size, "has mode %04o, so anyone can write it; %s", stranger.mode,
			 stranger.mode & S_ISVTX ? "use another place" : "chmod o-w it");
		break;
	case CREATOR:
		snprintf(text, size, "is missing, and others can create it; create it as root");
		break;
	case ADRIFT:
		snprintf(text, size,
			 "does not lead to the working directory; give a path that does");
		break;
	default:
		snprintf(text, size, "cannot be examined (%s); mend that path",
			 strerrordesc_np((int)stranger.id));
	}
}

bool trust_check(const struct trust *trust, const char *path, struct distrust *why)
{
	struct walk walk = { .trust = trust };
	int saved = errno;
	struct stranger stranger = first_stranger(&walk, path);
	char fault[128];

	if (stranger.kind) {
		describe(stranger, fault, sizeof(fault));
		snprintf(why->text, sizeof(why->text), "%.256s %s", *walk.done ? walk.done : "/",
			 fault);
	}
	errno = saved;
	return !stranger.kind;
}
