// SPDX-License-Identifier: MIT
/*
 * Whoever could replace this program, or the runtimes beside it, has the daemon's rights already.
 */
#include "daemon/trusted.h"

#include <linux/capability.h>

#include "lib/template/sandbox.h"

bool trusted_has_privilege(void)
{
	static int found = -1;

	if (found >= 0)
		return found;
	found = geteuid() == 0;
	for (int capability = 0; !found && capability <= CAP_LAST_CAP; capability++)
		found = privileges_have(capability);
	return found;
}

const struct trust *trusted(void)
{
	static struct trust trust;
	static bool known, guards;
	char program[PATH_MAX];

	if (known || !trusted_has_privilege())
		return guards ? &trust : NULL;
	known = true;
	trust.users = (struct trust_ids){ 1, { geteuid() } };
	if (!realpath("/proc/self/exe", program))
		log_fatal("cannot read /proc/self/exe: %m");
	guards = trust_learn(&trust, program);
	if (!guards)
		log_line("anyone could replace %s, so the owners of code are not checked", program);
	return guards ? &trust : NULL;
}

int trusted_check_config(const char *path, struct complaint *why)
{
	struct distrust cause;

	if (!trusted() || trust_check(trusted(), path, &cause))
		return 0;
	return complain(why, -EPERM, "a daemon with root's rights refuses it: %s", cause.text);
}
