/* SPDX-License-Identifier: MIT */
/*
 * What the daemon gives the system server: two descriptors, and then frames of lib/wire.h.
 *
 * The server can start and stop only the services of the daemon's own configuration. A frame about
 * a process has that process's id, which the server chose.
 */
#ifndef ZYGOTE_SYSTEM_PROTOCOL_H
#define ZYGOTE_SYSTEM_PROTOCOL_H

#include "lib/channel/registry.h"
#include "lib/wire.h"

#define MAX_SERVICES 256
#define MAX_SERVICE_NAME 40
#define MAX_ACTIONS 16
#define MAX_REQUIRED 32
#define MAX_RECORDS 4096
#define MAX_RULES 256

/* In place of a uid: not any user's in particular. */
#define ANYONE ((uid_t)-1)

enum {
	SYSTEM_ENDPOINT_FD = 3, /* invited to be the registry */
	SYSTEM_SOCKET_FD,
};

enum system_type {
	/* From the daemon. It begins with POLICY, SETUP, a FOUND for each process, and BEGIN. */
	SYSTEM_SETUP = 0x400, /* system_setup, system_service...; again after each reload */
	SYSTEM_FOUND,	      /* system_process */
	SYSTEM_BEGIN,
	SYSTEM_STARTED, /* system_process */
	SYSTEM_ENDED,	/* system_process; a string if it could not run: why */
	SYSTEM_POLICY,	/* system_policy, system_member..., sections; again after each reload */
	SYSTEM_JOINING, /* system_member -> WELCOME */
	SYSTEM_LEFT,	/* system_member */

	/* From the server. */
	SYSTEM_SERVING,	 /* the registry takes calls */
	SYSTEM_SPAWN,	 /* system_process -> STARTED, ENDED; or only ENDED */
	SYSTEM_ATTACHED, /* for the daemon to tell the next server */
	SYSTEM_TERMINATE,
	SYSTEM_KILL,
	SYSTEM_STATE,	/* system_report, a string: what to say of it */
	SYSTEM_LOG,	/* a string */
	SYSTEM_WELCOME, /* system_member: it knows that one now */
	SYSTEM_REFUSED, /* system_member, a string: what to log */
};

enum instance_kind {
	INSTANCE_SINGLE,
	INSTANCE_PER_USER,
	INSTANCE_PER_CALL
};

#define INSTANCE_NAMES "single", "per-user", "per-call"

enum restart_policy {
	RESTART_NO,
	RESTART_ON_FAILURE,
	RESTART_ALWAYS
};

/* Of the autostart services. */
enum system_state {
	SYSTEM_STARTING,
	SYSTEM_READY,
	SYSTEM_DEGRADED
};

#define SYSTEM_STATE_NAMES "starting", "ready", "degraded"

struct system_setup {
	uint32_t size;
	uint32_t service_size;
	uint32_t uid; /* for the server itself */
	uint32_t gid;
	uint32_t is_restart;
	uint32_t stall_percent;
	uint64_t memory_reserve; /* 0 if none was given */
};

struct system_service {
	char name[MAX_SERVICE_NAME + 1];
	char template_name[WIRE_MAX_NAME];
	bool autostart;
	unsigned int instance; /* enum instance_kind */
	unsigned int restart;  /* enum restart_policy */
	unsigned int max_crashes;
	uint64_t version; /* it changes with the section */
	uint64_t attach_timeout_ns;
	uint64_t stop_timeout_ns;
	uint64_t idle_timeout_ns; /* 0 for none */
	unsigned int nr_required;
	unsigned int required[MAX_REQUIRED]; /* places in the same frame; no cycle */
	unsigned int nr_actions;
	char actions[MAX_ACTIONS][REGISTRY_MAX_NAME + 1];
};

struct system_process {
	uint32_t size;
	/* The server's, which the daemon keeps for the next one. */
	uint32_t for_uid; /* the caller's, or ANYONE */
	uint32_t for_gid;
	uint32_t starts;
	char name[MAX_SERVICE_NAME + 1];

	/* The daemon's. */
	uint8_t is_wrapped;
	uint8_t has_attached;
	uint8_t is_stopping;
	int32_t pid; /* 0 until it has started */
	uint32_t uid;
	int32_t status;
	uint64_t version;
};

/* What a [policy] section grants by patterns of services' names. */
enum service_right {
	SERVICE_LOOK_UP,
	SERVICE_ADD,
	SERVICE_CONTROL,
	SERVICE_SEE,
	NR_SERVICE_RIGHTS
};

#define SERVICE_RIGHT_KEYS "services", "add-services", "control-services", "see-services"

/*
 * The sections are strings: for each, SECTION_MARK and its name, and then its patterns, each after
 * the digit of its right.
 */
#define SECTION_MARK '['

struct system_policy {
	uint32_t size;
	uint32_t nr_members;
};

#define MEMBER_IS_OWN (1U << 0)	 /* root or the daemon's user */
#define MEMBER_MANAGES (1U << 1) /* with all of the daemon's capabilities */

/* A process that has joined the bus, as it was then. */
struct system_member {
	uint32_t size;
	int32_t pid;
	uint32_t uid;
	uint32_t flags;
	uint64_t rules[MAX_RULES / 64]; /* the sections that match it */
};

static inline int system_member_compare(const void *one, const void *other)
{
	const struct system_member *a = one, *b = other;

	if (a->pid != b->pid)
		return a->pid < b->pid ? -1 : 1;
	return (a->uid > b->uid) - (a->uid < b->uid);
}

struct system_report {
	uint32_t size;
	uint32_t state; /* enum system_state */
};

#endif
