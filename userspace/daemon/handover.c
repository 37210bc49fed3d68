// SPDX-License-Identifier: MIT
#include "daemon/handover.h"

#include <signal.h>

#include "daemon/members.h"

/* A part comes after those that its loader looks into. */
static const struct part {
	const char *name;
	part_saver *save;
	part_loader *load;
	bool is_early;
} parts[] = {
	{ "daemon", upgrade_save, upgrade_load, true },
	{ "engine", engine_save, engine_load, true },
	{ "notify", notify_save, notify_load, false },
	{ "nofile", runtime_nofile_save, runtime_nofile_load, false },
	{ "init-socket", activation_save, activation_load, false },
	{ "listener", listener_save, listener_load, false },
	{ "android-socket", android_sockets_save, android_socket_load, false },
	{ "bus", bus_save, bus_load, false },
	{ "account", accounts_save, account_load, false },
	{ "connection", connections_save, connection_load, false },
	{ "upgrade", upgrade_waiters_save, upgrade_waiters_load, false },
	{ "examine", examine_save, examine_load, false },
	{ "exporter", exporter_save, exporter_load, false },
	{ "system-server", system_server_save, system_server_load, false },
	{ "members", members_save, members_load, false },
	{ "services", services_save, services_load, false },
	{ "logger", logger_save, logger_load, false },
	{ "cgroup-tree", cgroup_tree_save, cgroup_tree_load, false },
	{ "cgroups", cgroups_save, cgroups_load, false },
	{ "templates", templates_save, templates_load, false },
	{ "reports", reports_save, reports_load, false },
	{ "instances", instances_save, instances_load, false },
	{ "job", jobs_save, job_load, false },
	{ "exit", exits_save, exit_load, false },
	{ "session", sessions_save, session_load, false },
};

#define PARTS_END (parts + ARRAY_SIZE(parts))

void handover_save(bool all)
{
	for (const struct part *part = parts; part < PARTS_END; part++)
		if (all || part->is_early)
			part->save(part->name);
}

void handover_load(const struct item *image)
{
	for (const struct part *part = parts; part < PARTS_END; part++)
		for_each_item(record, image, part->name)
			part->load(&record);
}

void handover_resume(void)
{
	logger_resume();
	members_match_policy();
	services_resume();
	/* For a sweep: to set up the reaper has discarded any SIGCHLD that was pending. */
	kill(getpid(), SIGCHLD);
}
