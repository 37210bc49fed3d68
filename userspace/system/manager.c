// SPDX-License-Identifier: MIT
/* The services, as the configuration has them, and what callers ask of them. */
#include <sys/param.h>

#include "lib/back_off.h"
#include "system/host.h"

struct list services = LIST_INIT(services);
static struct list stoppers = LIST_INIT(stoppers); /* callers who wait for processes to end */

struct service *service_find(const char *name)
{
	struct service *service;

	list_for_each(service, &services, link)
		if (!service->is_gone && streq(service->config.name, name))
			return service;
	return NULL;
}

bool service_has_action(const struct service *service, const char *action)
{
	for (size_t i = 0; !service->is_gone && i < service->config.nr_actions; i++)
		if (streq(service->config.actions[i], action))
			return true;
	return false;
}

struct record *record_by_id(uint64_t id)
{
	struct record *record;

	list_for_each(record, &records, link)
		if (id && record->id == id)
			return record;
	return NULL;
}

struct record *record_for(const struct service *service, uid_t uid)
{
	struct record *record;

	if (service->config.instance != INSTANCE_PER_USER)
		return service->config.instance == INSTANCE_SINGLE ? service->own : NULL;
	list_for_each(record, &records, link)
		if (record->service == service && record->for_uid == uid)
			return record;
	return NULL;
}

static struct service *service_new(const struct system_service *config)
{
	struct service *service = calloc(1, sizeof(*service));

	if (service)
		service->own = record_new(service, ANYONE, ANYONE);
	if (!service || !service->own) {
		free(service);
		return NULL;
	}
	service->config = *config;
	service->is_booting = service->own->is_wanted = config->autostart;
	list_append(&services, &service->link);
	return service;
}

static void service_remove(struct service *service)
{
	struct record *record;

	service->is_gone = true;
	service->config.nr_required = 0;
	list_for_each(record, &records, link) {
		if (record->service != service)
			continue;
		record_stop(record, "its section is gone");
		record_disappoint(record, -ENOENT, "is no longer in the configuration");
	}
}

static void service_update(struct service *service, const struct system_service *config)
{
	bool has_changed = service->config.version != config->version;
	struct record *record;

	service->config = *config;
	list_for_each(record, &records, link) {
		if (record->service != service)
			continue;
		record_pardon(record);
		if (!has_changed || config->instance == INSTANCE_PER_CALL)
			continue;
		record->is_wanted |= record->id && config->restart != RESTART_NO;
		record_stop(record, "its section has changed");
	}
	service->is_booting = config->autostart && service->own->state != RECORD_RUNNING;
	service->own->is_wanted |= service->is_booting;
}

static bool is_among(const struct service *service, const struct system_service *configs,
		     size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (streq(configs[i].name, service->config.name))
			return configs[i].instance == service->config.instance;
	return false;
}

int manager_configure(const struct system_service *configs, size_t count)
{
	struct service *all[MAX_SERVICES], *service;
	struct record *record;

	/* They begin again, with what they require now. */
	list_for_each(record, &records, link)
		if (record->state == RECORD_WAITING)
			record_stop(record, NULL);
	list_for_each(service, &services, link)
		if (!service->is_gone && !is_among(service, configs, count))
			service_remove(service);
	for (size_t i = 0; i < count; i++) {
		all[i] = service_find(configs[i].name);
		if (all[i])
			service_update(all[i], &configs[i]);
		else if (!(all[i] = service_new(&configs[i])))
			return -ENOMEM;
	}
	for (size_t i = 0; i < count; i++)
		for (size_t j = 0; j < configs[i].nr_required; j++)
			all[i]->required[j] = all[configs[i].required[j]];
	return 0;
}

static struct record *place_for(struct service *service, const struct system_process *process)
{
	struct record *record = record_for(service, process->for_uid);

	if ((process->for_uid == ANYONE) != (service->config.instance == INSTANCE_SINGLE))
		return NULL;
	if (record)
		return record->id ? NULL : record;
	return record_new(service, process->for_uid, process->for_gid);
}

void manager_adopt(uint64_t id, const struct system_process *process)
{
	struct service *service = service_find(process->name);
	struct record *record = service ? place_for(service, process) : NULL;

	last_process_id = MAX(last_process_id, id);
	if (!record)
		return host_signal(id, true);
	record_adopt(record, id, process);
	if (process->is_stopping || process->version != service->config.version)
		record_stop(record, NULL);
}

static bool is_spare(const struct record *record)
{
	return record != record->service->own && record_is_down(record) &&
	       !record_is_wanted(record);
}

/* The oldest record of a user's stopped process makes way for a new one. */
static const char *make_room(const struct service *service, uid_t uid)
{
	struct record *record, *spare = NULL;
	size_t nr_all = 0, nr_own = 0;

	list_for_each(record, &records, link) {
		nr_all++;
		nr_own += record->service == service && record->for_uid == uid;
		if (!spare && is_spare(record))
			spare = record;
	}
	if (nr_own >= MAX_CALLS_PER_USER)
		return "this user has too many of its processes";
	if (nr_all < MAX_RECORDS)
		return NULL;
	if (!spare)
		return "the services have too many processes";
	record_free(spare);
	return NULL;
}

/* NULL if it has refused @caller. */
static struct record *record_of_caller(struct service *service, struct caller *caller)
{
	struct record *record = record_for(service, caller->uid);
	const char *problem = record ? NULL : make_room(service, caller->uid);
	char message[256];

	if (!record && !problem)
		record = record_new(service, caller->uid, caller->gid);
	if (record)
		return record;
	snprintf(message, sizeof(message), "service '%s' cannot start: %s", service->config.name,
		 problem ?: "out of memory");
	host_refuse(caller, problem ? -EDQUOT : -ENOMEM, message);
	return NULL;
}

void manager_look_up(struct service *service, struct caller *caller)
{
	struct record *record = record_of_caller(service, caller);

	if (record)
		record_hold(record, caller);
}

void manager_start(struct service *service, struct caller *caller)
{
	struct record *record = record_of_caller(service, caller);

	if (!record)
		return;
	record_pardon(record);
	record->is_wanted = record->state != RECORD_RUNNING;
	record_hold(record, caller);
}

static bool is_meant(const struct record *record, const struct service *service, uid_t whose)
{
	return record->service == service && (whose == ANYONE || record->for_uid == whose);
}

void manager_restart(struct service *service, uid_t whose, struct caller *caller)
{
	struct record *record;

	list_for_each(record, &records, link) {
		if (!is_meant(record, service, whose))
			continue;
		record->is_wanted |= record->id != 0;
		record_stop(record, "to restart it");
		record_pardon(record);
	}
	manager_start(service, caller);
}

void manager_stop(struct service *service, uid_t whose, struct caller *caller)
{
	struct record *record;

	list_for_each(record, &records, link) {
		if (!is_meant(record, service, whose))
			continue;
		record_stop(record, "as asked");
		record_disappoint(record, -EHOSTDOWN, "was stopped before it attached");
		record_pardon(record);
		record->has_failed = false;
	}
	caller->service = service;
	caller->whose = whose;
	caller->last_id = last_process_id;
	caller->deadline_ns =
		time_after(time_after(host_now(), STABLE_NS), service->config.stop_timeout_ns);
	list_append(&stoppers, &caller->link);
}

static bool has_survivor(const struct caller *stopper)
{
	const struct record *record;

	list_for_each(record, &records, link)
		if (is_meant(record, stopper->service, stopper->whose) && record->id &&
		    record->id <= stopper->last_id)
			return true;
	return false;
}

static uint64_t answer_stoppers(void)
{
	uint64_t due_ns = NEVER;
	struct caller *caller;

	list_for_each(caller, &stoppers, link) {
		bool is_done = !has_survivor(caller);

		if (!is_done && caller->deadline_ns > host_now()) {
			due_ns = MIN(due_ns, caller->deadline_ns);
			continue;
		}
		list_remove(&caller->link);
		if (is_done)
			host_answer(caller, NULL);
		else
			host_refuse(caller, -EBUSY, "a process of the service does not die");
	}
	return due_ns;
}

static void free_leftovers(void)
{
	struct service *service;
	struct record *record;

	list_for_each(record, &records, link)
		if (is_spare(record) && (record->service->is_gone ||
					 record->service->config.instance == INSTANCE_PER_CALL))
			record_free(record);
	list_for_each(service, &services, link) {
		if (!service->is_gone || service->nr_records > 1 || service->own->id)
			continue;
		record_free(service->own);
		list_remove(&service->link);
		free(service);
	}
}

uint64_t manager_step(void)
{
	struct record *record;
	bool has_moved;
	uint64_t due_ns, stop_due_ns;

	do {
		has_moved = false;
		list_for_each(record, &records, link)
			has_moved |= record_advance(record);
	} while (has_moved);
	due_ns = reclaim_step();
	stop_due_ns = answer_stoppers();
	free_leftovers();
	list_for_each(record, &records, link)
		due_ns = MIN(due_ns, record_deadline(record));
	return MIN(due_ns, stop_due_ns);
}

enum system_state manager_state(const struct record **culprit)
{
	const struct service *service;

	*culprit = NULL;
	list_for_each(service, &services, link) {
		if (service->is_gone || !service->config.autostart)
			continue;
		if (service->is_booting)
			return SYSTEM_STARTING;
		if (service->own->has_failed && !*culprit)
			*culprit = service->own;
	}
	return *culprit ? SYSTEM_DEGRADED : SYSTEM_READY;
}
