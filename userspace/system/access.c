// SPDX-License-Identifier: MIT
#include "system/access.h"

#include "system/members.h"

static bool has_flag(const struct zygote_call *call, uint32_t flag)
{
	return member_of(call)->flags & flag;
}

/* No pattern reaches into another user's names. */
static bool is_granted(const struct zygote_call *call, enum service_right right, const char *name)
{
	return has_flag(call, MEMBER_MANAGES) || (!starts_with(name, REGISTRY_USERS) &&
						  member_is_granted(member_of(call), right, name));
}

bool may_add(const struct zygote_call *call, const char *name)
{
	char own[32];

	snprintf(own, sizeof(own), REGISTRY_USERS "%u.", zygote_call_uid(call));
	return starts_with(name, own) || is_granted(call, SERVICE_ADD, name);
}

/*
 * A wrapper such as strace runs the service as its child, in the session that it leads. Init's
 * first session has the number 0, as has any that began outside our pid namespace.
 */
bool may_attach(const struct zygote_call *call, const struct record *record)
{
	pid_t pid = zygote_call_pid(call);

	return pid > 0 && record->pid > 0 &&
	       (pid == record->pid || (record->is_wrapped && getsid(pid) == record->pid));
}

/* A service may have what its section says that it needs, whatever its uid. */
static bool requires(const struct zygote_call *call, const char *name)
{
	const struct service *service = service_find(name);
	const struct record *record;

	if (!service)
		return false;
	list_for_each(record, &records, link)
		for (size_t i = 0; i < record->service->config.nr_required; i++)
			if (record->service->required[i] == service && may_attach(call, record))
				return true;
	return false;
}

bool may_look_up(const struct zygote_call *call, const char *name)
{
	if (has_flag(call, MEMBER_IS_OWN) && !starts_with(name, REGISTRY_USERS))
		return true;
	return may_add(call, name) || is_granted(call, SERVICE_LOOK_UP, name) ||
	       is_granted(call, SERVICE_CONTROL, name) || requires(call, name);
}

bool may_control(const struct zygote_call *call, const struct service *service, uid_t *whose)
{
	*whose = is_granted(call, SERVICE_CONTROL, service->config.name) ? ANYONE :
									   zygote_call_uid(call);
	return *whose == ANYONE || (may_look_up(call, service->config.name) &&
				    service->config.instance != INSTANCE_SINGLE);
}

bool may_see(const struct zygote_call *call, const struct record *record)
{
	const char *name = record->service->config.name;

	if (is_granted(call, SERVICE_SEE, name) || is_granted(call, SERVICE_CONTROL, name))
		return true;
	return may_look_up(call, name) &&
	       (record->for_uid == ANYONE || record->for_uid == zygote_call_uid(call));
}

const char *access_explain(const struct zygote_call *call, enum service_right right,
			   const char *name)
{
	static const char *const keys[] = { SERVICE_RIGHT_KEYS };
	const char *section = member_first_section(member_of(call));
	static char text[400];

	if (starts_with(name, REGISTRY_USERS))
		return "the name is another user's";
	if (section)
		snprintf(text, sizeof(text), "policy '%s' does not have it in '%s'", section,
			 keys[right]);
	else
		snprintf(text, sizeof(text),
			 "the daemon's configuration needs a section [policy NAME] with "
			 "'peer-user = %u' and '%s = %s'",
			 zygote_call_uid(call), keys[right], name);
	return text;
}
