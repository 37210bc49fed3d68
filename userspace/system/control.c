// SPDX-License-Identifier: MIT
#include "system/control.h"

#include <json-c/json.h>
#include <sys/wait.h>

#include "lib/client/guess.h"
#include "lib/text.h"
#include "system/access.h"
#include "system/link.h"
#include "system/waiter.h"

static struct list awaiting_ready = LIST_INIT(awaiting_ready);

static int no_such_service(struct zygote_call *call, const char *name)
{
	struct guess guess = { .typed = name };
	const struct service *service;

	list_for_each(service, &services, link)
		if (!service->is_gone && may_look_up(call, service->config.name))
			guess_consider(&guess, "", service->config.name);
	return refuse(call, -ENOENT, "the configuration has no [service %s]%s", name, guess.hint);
}

int control_change(struct zygote_call *call, const char *name, struct zygote_parcel *request,
		   struct zygote_parcel *reply)
{
	struct service *service = service_find(name);
	uint32_t code = zygote_call_code(call);
	struct waiter *waiter;
	uid_t whose;
	int ret;

	if (!service)
		return no_such_service(call, name);
	if (!may_control(call, service, &whose))
		return refuse(call, -EACCES, "uid %u may not start or stop service '%s': %s",
			      zygote_call_uid(call), name,
			      access_explain(call, SERVICE_CONTROL, name));
	if (code != REGISTRY_STOP && service->config.instance == INSTANCE_PER_CALL)
		return refuse(call, -EINVAL, "service '%s' is per-call: only a call starts it",
			      name);
	ret = waiter_new(call, name, &waiter);
	if (ret < 0)
		return ret;
	if (code == REGISTRY_START)
		manager_start(service, &waiter->caller);
	else if (code == REGISTRY_STOP)
		manager_stop(service, whose, &waiter->caller);
	else
		manager_restart(service, whose, &waiter->caller);
	return 0;
}

static const char *state_of(const struct record *record)
{
	static const char *const names[] = {
		[RECORD_STOPPED] = "stopped",	[RECORD_WAITING] = "waiting",
		[RECORD_SPAWNING] = "starting", [RECORD_ATTACHING] = "starting",
		[RECORD_RUNNING] = "running",	[RECORD_STOPPING] = "stopping",
		[RECORD_BAD] = "bad",
	};

	return record->state == RECORD_STOPPED && record_is_wanted(record) ? "restarting" :
									     names[record->state];
}

static void add_text(json_object *object, const char *key, const char *text)
{
	char escaped[1024];

	text_escape(escaped, sizeof(escaped), text);
	json_object_object_add(object, key, *text ? json_object_new_string(escaped) : NULL);
}

static void add_number(json_object *object, const char *key, bool is_known, int64_t number)
{
	json_object_object_add(object, key, is_known ? json_object_new_int64(number) : NULL);
}

static json_object *describe(const struct record *record)
{
	static const char *const instances[] = { INSTANCE_NAMES };
	const struct system_service *config = &record->service->config;
	json_object *object = json_object_new_object(), *actions;
	int status = record->last.status;

	if (!object)
		return NULL;
	add_text(object, "name", config->name);
	add_text(object, "template", config->template_name);
	add_text(object, "instance", instances[config->instance]);
	add_number(object, "for_uid", record->for_uid != ANYONE, record->for_uid);
	add_text(object, "state", state_of(record));
	add_number(object, "pid", record->pid, record->pid);
	add_number(object, "uid", record->pid, record->uid);
	add_number(object, "starts", true, record->starts);
	add_number(object, "crashes", true, record->crashes);
	add_text(object, "last_exit", record->last.text);
	add_number(object, "exit", status >= 0 && WIFEXITED(status), WEXITSTATUS(status));
	add_number(object, "signal", status >= 0 && WIFSIGNALED(status), WTERMSIG(status));
	actions = json_object_new_array();
	for (size_t i = 0; actions && i < config->nr_actions; i++)
		json_object_array_add(actions, json_object_new_string(config->actions[i]));
	json_object_object_add(object, "actions", actions);
	return object;
}

/* Its own record stands for a service that has no other to show. */
static void add_records(const struct zygote_call *call, const struct service *service,
			json_object *list)
{
	size_t before = json_object_array_length(list);
	const struct record *record;

	list_for_each(record, &records, link)
		if (record->service == service && record != service->own && may_see(call, record))
			json_object_array_add(list, describe(record));
	if (json_object_array_length(list) == before && may_see(call, service->own))
		json_object_array_add(list, describe(service->own));
}

int control_status(struct zygote_call *call, const char *name, struct zygote_parcel *request,
		   struct zygote_parcel *reply)
{
	static const char *const states[] = { SYSTEM_STATE_NAMES };
	const struct service *service;
	const struct record *culprit;
	json_object *status, *list;
	const char *text = NULL;
	int ret;

	if (name && !service_find(name))
		return no_such_service(call, name);
	status = json_object_new_object();
	list = json_object_new_array();
	if (status && list) {
		list_for_each(service, &services, link)
			if (!name || streq(name, service->config.name))
				add_records(call, service, list);
		add_text(status, "system", states[manager_state(&culprit)]);
		json_object_object_add(status, "services", json_object_get(list));
		text = json_object_to_json_string_ext(status, JSON_C_TO_STRING_NOSLASHESCAPE);
	}
	ret = text ? zygote_parcel_put_string(reply, text) : -ENOMEM;
	json_object_put(list);
	json_object_put(status);
	return ret;
}

int control_await_ready(struct zygote_call *call, const char *name, struct zygote_parcel *request,
			struct zygote_parcel *reply)
{
	struct waiter *waiter;
	int ret = waiter_new(call, "", &waiter);

	if (ret == 0)
		list_append(&awaiting_ready, &waiter->caller.link);
	return ret;
}

void control_report(void)
{
	static enum system_state reported = SYSTEM_STARTING;
	const struct record *culprit;
	enum system_state state = manager_state(&culprit);
	struct waiter *waiter;
	char text[1024];

	if (culprit)
		snprintf(text, sizeof(text), "the system is degraded: service '%s' %s",
			 culprit->service->config.name, culprit->last.text);
	if (state == SYSTEM_STARTING || !culprit)
		snprintf(text, sizeof(text), "the system is %s",
			 state == SYSTEM_READY ? "ready" : "starting");
	if (state != reported)
		link_report(state, text);
	reported = state;
	if (state == SYSTEM_STARTING)
		return;
	list_for_each(waiter, &awaiting_ready, caller.link)
		waiter_reply(waiter, culprit ? zygote_call_fail(waiter->call, -EHOSTDOWN, text) : 0,
			     NULL);
}
