// SPDX-License-Identifier: MIT
/*
 * Stopping services that are not in use. Calls do not pass through here, so a record's last use is
 * only known to be no earlier than it says, and the process is asked before it is stopped.
 */
#include <sys/param.h>

#include "system/host.h"

/* When memory was found short, until a service has been stopped for that; else 0. */
static uint64_t shortage_ns;

static void mark_needed(void)
{
	struct service *service;
	struct record *record;

	list_for_each(service, &services, link)
		service->is_needed = false;
	list_for_each(record, &records, link)
		for (size_t i = 0; i < record->service->config.nr_required; i++)
			record->service->required[i]->is_needed |= !record_is_down(record);
}

static bool may_stop(const struct record *record)
{
	return record->state == RECORD_RUNNING && !record->service->is_needed;
}

/* What is meant to run all the time stays. */
static bool may_evict(const struct record *record)
{
	const struct system_service *config = &record->service->config;

	return may_stop(record) && !config->autostart && config->restart != RESTART_ALWAYS;
}

static void probe(struct record *record)
{
	if (record->is_probing)
		return;
	record->is_probing = host_probe(record);
	if (!record->is_probing)
		reclaim_probed(record, 0);
}

void reclaim_probed(struct record *record, uint64_t idle_ns)
{
	uint64_t now = host_now();

	record->is_probing = false;
	record->probed_ns = now;
	record->used_ns = MAX(record->used_ns, now - MIN(idle_ns, now));
}

static uint64_t idle_deadline(const struct record *record)
{
	uint64_t timeout_ns = record->service->config.idle_timeout_ns;

	return timeout_ns && may_stop(record) ? time_after(record->used_ns, timeout_ns) : NEVER;
}

/* An answer counts only for the step that follows it. */
static void stop_if_idle(struct record *record, uint64_t last_step_ns)
{
	uint64_t deadline_ns = idle_deadline(record);

	if (deadline_ns > host_now())
		return;
	if (record->probed_ns >= MAX(deadline_ns, last_step_ns))
		record_stop(record, "it is idle");
	else
		probe(record);
}

static struct record *least_recently_used(void)
{
	struct record *record, *oldest = NULL;

	list_for_each(record, &records, link)
		if (may_evict(record) && (!oldest || record->used_ns < oldest->used_ns))
			oldest = record;
	return oldest && oldest->used_ns + MIN_UNUSED_NS <= shortage_ns ? oldest : NULL;
}

/* One that is still the oldest after its answer is so in truth: the others' times only grow. */
static void evict(void)
{
	struct record *record;

	while ((record = least_recently_used()) && record->probed_ns < shortage_ns) {
		probe(record);
		if (record->is_probing)
			return;
	}
	if (record)
		record_stop(record, "memory is short");
	shortage_ns = 0;
}

void reclaim_for_memory(void)
{
	shortage_ns = shortage_ns ?: host_now();
}

bool reclaim_has_candidates(void)
{
	const struct record *record;

	list_for_each(record, &records, link)
		if (may_evict(record))
			return true;
	return false;
}

uint64_t reclaim_step(void)
{
	static uint64_t last_step_ns;
	uint64_t due_ns = NEVER;
	struct record *record;

	mark_needed();
	if (shortage_ns)
		evict();
	list_for_each(record, &records, link) {
		stop_if_idle(record, last_step_ns);
		if (!record->is_probing)
			due_ns = MIN(due_ns, idle_deadline(record));
	}
	last_step_ns = host_now();
	return due_ns;
}
