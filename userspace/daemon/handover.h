/* SPDX-License-Identifier: MIT */
/*
 * What each part of the daemon puts into the image, and takes out again. handover.c has the order.
 *
 * A part is saved while the loop is held and still, and no job is SENT. It is loaded while the loop
 * is held, perhaps only in a trial that shares its descriptors with the live daemon. So a loader
 * may start operations, timers and tasks, but must not itself read, write or signal anything.
 */
#ifndef ZYGOTED_HANDOVER_H
#define ZYGOTED_HANDOVER_H

#include "daemon/image.h"

struct connection;
struct dialect;
struct job;
struct template_config;

/* Without @all, only the parts that hold no descriptor and do not need the loop to be held. */
void handover_save(bool all);
void handover_load(const struct item *image);
/* It is no trial: do what the loaders have left undone. */
void handover_resume(void);

/* A saver puts any number of records that have @name, and its loader is called for each. */
typedef void part_saver(const char *name);
typedef void part_loader(const struct item *record);

part_saver accounts_save, activation_save, android_sockets_save, bus_save, cgroup_tree_save,
	cgroups_save, connections_save, engine_save, examine_save, exporter_save, exits_save,
	instances_save, jobs_save, listener_save, logger_save, members_save, notify_save,
	reports_save, runtime_nofile_save, services_save, sessions_save, system_server_save,
	templates_save, upgrade_save, upgrade_waiters_save;
part_loader account_load, activation_load, android_socket_load, bus_load, cgroup_tree_load,
	cgroups_load, connection_load, engine_load, examine_load, exporter_load, exit_load,
	instances_load, job_load, listener_load, logger_load, members_load, notify_load,
	reports_load, runtime_nofile_load, services_load, session_load, system_server_load,
	templates_load, upgrade_load, upgrade_waiters_load;

void logger_resume(void);
void services_resume(void);

/* What one part needs of another. */

extern const struct field load_fields[], peer_fields[], requester_fields[];
extern const struct field_type field_handshake, field_order, field_reports, field_waiters;

/* Into zeroed memory that @dialect releases. */
void connection_load_as(const struct item *record, struct connection *connection,
			const struct dialect *dialect);
void android_connection_load(const struct item *record);
void template_config_save(const char *name, const struct template_config *config);
struct template_config *template_config_load(const struct item *record);
/* Those that run, and then those that wait, in their order. */
void jobs_visit_all(void (*visit)(struct job *job, void *data), void *data);

#endif
