// SPDX-License-Identifier: MIT
#include "system/access.h"

static uid_t daemon_uid;

void access_init(void)
{
	daemon_uid = geteuid();
}

static bool is_manager(const struct zygote_call *call)
{
	return zygote_call_uid(call) == 0 || zygote_call_uid(call) == daemon_uid;
}

bool may_add(const struct zygote_call *call, const char *name)
{
	char own[32];

	snprintf(own, sizeof(own), REGISTRY_USERS "%u.", zygote_call_uid(call));
	return is_manager(call) || starts_with(name, own);
}

/* A wrapper such as strace runs the service as its child, in the session that it leads. */
bool may_attach(const struct zygote_call *call, const struct record *record)
{
	pid_t pid = zygote_call_pid(call);

	return pid > 0 &&
	       (pid == record->pid || (record->is_wrapped && getsid(pid) == record->pid));
}

bool may_look_up(const struct zygote_call *call, const char *name)
{
	return !starts_with(name, REGISTRY_USERS) || may_add(call, name);
}

bool may_control(const struct zygote_call *call, const struct service *service, uid_t *whose)
{
	*whose = is_manager(call) ? ANYONE : zygote_call_uid(call);
	return may_look_up(call, service->config.name) &&
	       (is_manager(call) || service->config.instance != INSTANCE_SINGLE);
}

bool may_see(const struct zygote_call *call, const struct record *record)
{
	return may_look_up(call, record->service->config.name) &&
	       (is_manager(call) || record->for_uid == ANYONE ||
		record->for_uid == zygote_call_uid(call));
}
