// SPDX-License-Identifier: MIT
#include "system/names.h"

#include "lib/channel/registry.h"
#include "lib/util.h"

#define CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_.+-/@"
#define USERS "user."

bool name_is_valid(const char *name)
{
	size_t length = strspn(name, CHARACTERS);

	return length && length <= REGISTRY_MAX_NAME && !name[length];
}

bool name_may_add(uid_t uid, const char *name)
{
	char own[32];

	snprintf(own, sizeof(own), USERS "%u.", uid);
	return uid == 0 || uid == geteuid() || starts_with(name, own);
}

bool name_may_find(uid_t uid, const char *name)
{
	return !starts_with(name, USERS) || name_may_add(uid, name);
}
