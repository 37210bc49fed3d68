// SPDX-License-Identifier: MIT
#include "daemon/status.h"

#include "daemon/bus.h"
#include "daemon/lifecycle.h"
#include "daemon/runtime.h"
#include "daemon/system_server.h"
#include "daemon/template.h"
#include "lib/json.h"
#include "lib/text.h"

struct listing {
	const struct peer *viewer;
	FILE *out;
	bool first;
};

static json_object *describe_template(const struct template *template)
{
	const struct template *root = template_root(template, NULL);
	const struct instance *instance = template->serving;
	json_object *object = json_object_new_object();

	if (!object)
		return NULL;
	add_text(object, "name", template->config->name);
	add_text(object, "runtime", root ? root->config->runtime->name : NULL);
	add_text(object, "from",
		 template->config->from.data ? ESCAPED(template->config->from.data) : NULL);
	add_text(object, "abi", template_abi(template)->name);
	add_text(object, "state", template_state(template));
	add_number(object, "pid", instance ? instance->pid : 0);
	add_number(object, "embryos", instance ? engine->nr_idle(instance->pool) : 0);
	add_number(object, "pool", template->demand.target);
	add_number(object, "warm_starts", template->warm_starts);
	add_number(object, "cold_starts", template->cold_starts);
	add_text(object, "cold_reason", template->cold_reason);
	add_number(object, "restarts", template->restarts);
	add_number(object, "reloads", template->reloads);
	add_bool(object, "reloading", template->loading && instance);
	add_number(object, "preload_ns", instance ? instance->ready_ns - instance->launched_ns : 0);
	add_text(object, "error", template->error);
	return object;
}

struct census {
	const struct peer *viewer;
	json_object *peers;
	uint64_t own_jobs;
};

static void describe_account(struct account *account, void *data)
{
	struct census *census = data;
	bool is_viewers = account->uid == census->viewer->uid;
	json_object *object = is_viewers || policy_may_see_status(census->viewer) ?
				      json_object_new_object() :
				      NULL;

	if (is_viewers)
		census->own_jobs = account->children;
	if (!object)
		return;
	add_number(object, "uid", account->uid);
	add_number(object, "connections", account->connections);
	add_number(object, "members", account->members);
	add_number(object, "children", account->children);
	add_number(object, "queued_bytes", account->bytes);
	add_number(object, "requests", account->requests);
	json_object_array_add(census->peers, object);
}

static void add_peers(json_object *status, const struct peer *viewer)
{
	struct census census = { viewer, json_object_new_array(), 0 };

	if (census.peers)
		accounts_visit(describe_account, &census);
	add_number(status, "jobs",
		   policy_may_see_status(viewer) ? job_counts.running : census.own_jobs);
	json_object_object_add(status, "peers", census.peers);
}

char *status_of_daemon(const struct peer *viewer)
{
	json_object *status = json_object_new_object(), *list = json_object_new_array();
	const struct template *template;
	char *text = NULL;

	if (status && list) {
		add_text(status, "version", ZYGOTE_VERSION);
		add_number(status, "pid", getpid());
		add_text(status, "engine", engine->name);
		add_text(status, "engine_reason", engine_reason());
		add_text(status, "loop", loop_name());
		add_text(status, "loop_reason", loop_reason());
		add_bool(status, "bus", !bus_why_not());
		add_text(status, "bus_reason", bus_why_not());
		add_number(status, "system_server", system_server_pid());
		add_text(status, "system", bus_why_not() ? NULL : system_server_state());
		add_peers(status, viewer);
		add_bool(status, "draining", lifecycle_is_draining());
		add_number(status, "spawn_batches", spawn_counts.batches);
		add_number(status, "spawn_requests", spawn_counts.requests);
		list_for_each(template, &templates, link)
			if (policy_allows(viewer, RIGHT_SEE, template->config->name))
				json_object_array_add(list, describe_template(template));
		json_object_object_add(status, "templates", json_object_get(list));
		text = json_line(status) ? strdup(json_line(status)) : NULL;
	}
	json_object_put(list);
	json_object_put(status);
	return text;
}

/* One at a time: a tree of ten thousand would take more memory than the jobs do. */
static void list_job(struct job *job, void *data)
{
	struct listing *listing = data;
	json_object *object;

	if (job->reaped || job->is_chore || !policy_may_see_job(listing->viewer, job->owner))
		return;
	object = json_object_new_object();
	if (object) {
		add_number(object, "pid", job->pid);
		add_text(object, "template", job->template->config->name);
		add_text(object, "name", ESCAPED(job->name));
		add_number(object, "uid", job->uid);
		add_bool(object, "detached", job->flags & ZYGOTE_JOB_DETACH);
		add_bool(object, "warm", !job->cold);
		add_number(object, "wall_ns", now_ns() - job->sent_ns);
	}
	fprintf(listing->out, "%s%s", listing->first ? "" : ",", json_line(object) ?: "null");
	listing->first = false;
	json_object_put(object);
}

char *status_of_jobs(const struct peer *viewer)
{
	struct listing listing = { .viewer = viewer, .first = true };
	char *text = NULL;
	size_t size;

	listing.out = open_memstream(&text, &size);
	if (!listing.out)
		return NULL;
	fputs("{\"jobs\":[", listing.out);
	jobs_visit(list_job, &listing);
	fputs("]}", listing.out);
	if (fclose(listing.out) == 0)
		return text;
	free(text);
	return NULL;
}
