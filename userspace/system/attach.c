// SPDX-License-Identifier: MIT
#include "system/attach.h"

#include "system/access.h"
#include "system/host.h"
#include "system/link.h"
#include "system/waiter.h"

/* A process that takes longer has no thread to spare, and so is busy. */
#define PROBE_TIMEOUT_NS NSEC_PER_SEC

static void object_died(void *record)
{
	record_object_died(record);
}

void host_detach(struct record *record)
{
	zygote_watch_free(record->watch);
	zygote_handle_unref(record->handle);
	record->watch = NULL;
	record->handle = NULL;
}

static void probe_answered(void *id, int result, struct zygote_parcel *reply)
{
	struct record *record = record_by_id((uintptr_t)id);
	uint64_t idle_ns;

	if (result < 0 || zygote_parcel_get_u64(reply, &idle_ns) < 0)
		idle_ns = 0;
	if (record)
		reclaim_probed(record, idle_ns);
}

bool host_probe(const struct record *record)
{
	return zygote_handle_call_async(record->handle, CODE_IDLE_TIME, NULL, PROBE_TIMEOUT_NS,
					probe_answered, (void *)(uintptr_t)record->id, NULL) == 0;
}

static int attach_record(struct zygote_call *call, struct record *record,
			 struct zygote_handle *handle, uint32_t *duties)
{
	const struct system_service *config = &record->service->config;
	uint32_t needed =
		DUTY_TRACK_USE | (config->instance == INSTANCE_PER_CALL ? DUTY_ONE_CALL : 0);
	int ret;

	if (record->state == RECORD_RUNNING)
		return refuse(call, -EEXIST, "service '%s' has attached already", config->name);
	if (record->state != RECORD_ATTACHING)
		return refuse(call, -ECANCELED, "service '%s' is being stopped", config->name);
	if (needed & ~*duties) {
		*duties = needed;
		return 0;
	}
	ret = zygote_handle_watch(handle, object_died, record, &record->watch);
	if (ret < 0)
		return refuse(call, ret, "%s", zygote_error());
	record->handle = zygote_handle_ref(handle);
	link_attached(record->id);
	record_attached(record);
	return 0;
}

int attach(struct zygote_call *call, const struct service *service, struct zygote_handle *handle,
	   uint32_t *duties)
{
	bool is_any_unknown = false;
	struct record *record;

	list_for_each(record, &records, link) {
		if (record->service != service || !record->id)
			continue;
		if (may_attach(call, record))
			return attach_record(call, record, handle, duties);
		is_any_unknown |= !record->pid;
	}
	if (is_any_unknown)
		return ATTACH_LATER;
	return refuse(call, -EACCES,
		      "only the process that was started for service '%s' may add it",
		      service->config.name);
}
