/* SPDX-License-Identifier: MIT */
/*
 * The process manager: a state machine that does no I/O. Events come in through the functions
 * here, and it acts through those of host.h. Call manager_step() after any.
 *
 * A service has records, and a record has at most one process at a time:
 *
 *	STOPPED -> WAITING -> SPAWNING -> ATTACHING -> RUNNING -> STOPPING -> STOPPED, or BAD
 *
 * manager.c has the services and the requests, record.c the life of a record, and reclaim.c stops
 * those that are unused.
 */
#ifndef ZYGOTE_SYSTEM_MANAGER_H
#define ZYGOTE_SYSTEM_MANAGER_H

#include "daemon/list.h"
#include "system/protocol.h"

#define NEVER UINT64_MAX
#define MAX_CALLS_PER_USER 64 /* processes of one per-call service */
/* A service that was used more recently is kept, however short memory is. */
#define MIN_UNUSED_NS NSEC_PER_SEC

enum record_state {
	RECORD_STOPPED,
	RECORD_WAITING, /* for the services that it requires */
	RECORD_SPAWNING,
	RECORD_ATTACHING,
	RECORD_RUNNING,
	RECORD_STOPPING,
	RECORD_BAD,
};

/* Why a record is STOPPING. */
enum stop_cause {
	STOP_ASKED,
	STOP_OBJECT_DIED,
	STOP_NOT_ATTACHED,
};

struct service {
	struct list link;
	struct system_service config;
	struct service *required[MAX_REQUIRED];
	struct record *own; /* a single service's record; for the others, one that never runs */
	unsigned int nr_records;
	bool is_gone; /* from the configuration */
	bool is_booting;
	bool is_needed; /* by another that is not stopped; reclaim.c's */
};

struct ending {
	int status;	/* -1 if no process has ended */
	char text[600]; /* what follows "service 'NAME' "; empty at first */
};

struct record {
	struct list link;
	struct service *service;
	uid_t for_uid; /* or ANYONE */
	gid_t for_gid;
	enum record_state state;
	struct list callers;
	bool is_wanted;	   /* even without callers */
	bool has_failed;   /* since it last attached */
	uint64_t since_ns; /* when it began WAITING, or was adopted */
	uint64_t deadline_ns;
	uint64_t back_off_ns;
	uint64_t attached_ns;
	unsigned int starts;
	unsigned int crashes; /* in a row */
	struct ending last;

	/* Its process. */
	uint64_t id; /* 0 if it has none */
	pid_t pid;
	uid_t uid;
	bool is_wrapped;
	bool is_adopted; /* it had attached to an earlier server */
	bool has_attached;
	bool is_killed;
	enum stop_cause stop_cause;
	uint64_t used_ns; /* or later: only the process knows of its calls */
	bool is_probing;
	uint64_t probed_ns;

	/* The host's, while it is RUNNING. */
	struct zygote_handle *handle;
	struct zygote_watch *watch;
};

/* Who waits for something. It gets one host_answer(), unless it leaves its list before. */
struct caller {
	struct list link;
	uid_t uid;
	gid_t gid;

	/* For a stop. */
	struct service *service;
	uid_t whose;
	uint64_t last_id;
	uint64_t deadline_ns;
};

extern struct list services, records;

/* manager.c */

int manager_configure(const struct system_service *configs, size_t count);
/* A process that an earlier server asked for. */
void manager_adopt(uint64_t id, const struct system_process *process);
/* Do all that is due, and return when more will be. */
uint64_t manager_step(void);
/* @culprit gets a failed record if the system is degraded. */
enum system_state manager_state(const struct record **culprit);

struct service *service_find(const char *name);
bool service_has_action(const struct service *service, const char *action);
struct record *record_by_id(uint64_t id);
/* The one that would answer @uid, if there is one yet. */
struct record *record_for(const struct service *service, uid_t uid);

void manager_look_up(struct service *service, struct caller *caller);
/* The same, and at once, even if it is bad. */
void manager_start(struct service *service, struct caller *caller);
/* These two stop the processes for the user @whose, or all for ANYONE, and clear bad marks. */
void manager_stop(struct service *service, uid_t whose, struct caller *caller);
void manager_restart(struct service *service, uid_t whose, struct caller *caller);

/* record.c */

/* The newest process's. */
extern uint64_t last_process_id;

struct record *record_new(struct service *service, uid_t for_uid, gid_t for_gid);
void record_free(struct record *record);
void record_hold(struct record *record, struct caller *caller);
void record_adopt(struct record *record, uint64_t id, const struct system_process *process);
/* End its process, if it has one. Its callers stay, and so start the next. */
void record_stop(struct record *record, const char *reason);
/* Tell its callers, and those of all that wait for it: "service 'NAME' @cause". */
void record_disappoint(struct record *record, int error, const char *cause);
/* Forget its failures. */
void record_pardon(struct record *record);
bool record_is_wanted(const struct record *record);
/* Take its next step if that is due, and say whether it was. */
bool record_advance(struct record *record);
uint64_t record_deadline(const struct record *record);

void record_started(struct record *record, const struct system_process *process);
/* It must be ATTACHING. */
void record_attached(struct record *record);
/* It must be RUNNING. */
void record_object_died(struct record *record);
/* @problem is NULL, or why it could not run. */
void record_ended(struct record *record, int status, const char *problem);

/* reclaim.c */

/* Stop one more service. */
void reclaim_for_memory(void);
/* Whether any could be, in time. */
bool reclaim_has_candidates(void);
/* The answer to host_probe(). */
void reclaim_probed(struct record *record, uint64_t idle_ns);
/* Returns when more will be due. */
uint64_t reclaim_step(void);

static inline uint64_t time_after(uint64_t time_ns, uint64_t delay_ns)
{
	return delay_ns < NEVER - time_ns ? time_ns + delay_ns : NEVER;
}

static inline bool record_is_down(const struct record *record)
{
	return record->state == RECORD_STOPPED || record->state == RECORD_BAD;
}

#endif
