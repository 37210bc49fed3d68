// SPDX-License-Identifier: MIT
#include "daemon/owner.h"

#include <envz.h>
#include <pwd.h>

#include "daemon/reaper.h"
#include "daemon/runtime.h"
#include "daemon/template.h"
#include "daemon/trusted.h"
#include "lib/spec.h"

int owner_adopt(struct template_config *config, const struct peer *peer, struct complaint *why)
{
	if (policy_may_manage(peer))
		return 0;
	config->dropped = config->personal = true;
	if (identity_set(&config->identity, peer->uid, peer->gid, peer->groups, peer->nr_groups) <
	    0)
		return complain(why, -ENOMEM, "out of memory");
	return 0;
}

static int describe_user(struct strings *env, uid_t uid)
{
	const struct passwd *user = getpwuid(uid);
	const char *const variables[][2] = {
		{ "HOME", user ? user->pw_dir : NULL },
		{ "USER", user ? user->pw_name : NULL },
		{ "LOGNAME", user ? user->pw_name : NULL },
	};

	for (size_t i = 0; i < ARRAY_SIZE(variables); i++) {
		envz_remove(&env->data, &env->size, variables[i][0]);
		if (user && envz_add(&env->data, &env->size, variables[i][0], variables[i][1]))
			return -ENOMEM;
	}
	return 0;
}

int owner_finish(struct template_config *config, struct complaint *why)
{
	struct complaint cause;

	if (config->personal)
		return 0;
	config->has_starters_env = !config->line && trusted_has_privilege();
	if (config->has_starters_env &&
	    (config->preload_user.size || config->sandbox.settings.given))
		runtime_filter_env(config);
	if (!config->preload_user.size)
		return 0;
	if (identity_look_up(&config->identity, config->preload_user.data, &cause) < 0)
		return complain(why, -EINVAL, "bad 'preload-user' in [template %s]: %s",
				config->name, cause.text);
	if (config->identity.uid == geteuid()) {
		identity_clear(&config->identity);
		return 0;
	}
	config->dropped = config->user.groups && config->user.uid == config->identity.uid;
	config->lowered = !config->dropped;
	if (config->dropped)
		config->identity.gid = config->user.gid;
	if (describe_user(&config->environment, config->identity.uid) < 0)
		return complain(why, -ENOMEM, "out of memory");
	return 0;
}

const struct identity *owner_preload_user(const struct template *template)
{
	for (int depth = 0; template && depth <= MAX_ANCESTORS; depth++) {
		if (template->config->lowered)
			return &template->config->identity;
		template = template_parent(template);
	}
	return NULL;
}

bool owner_is_same(const struct template_config *a, const struct template_config *b)
{
	return a->dropped == b->dropped && a->personal == b->personal &&
	       (!a->dropped || identity_equals(&a->identity, &b->identity));
}

static const char *owner_name(const struct template_config *config, struct complaint *name)
{
	if (!config->dropped)
		return "has the daemon's rights";
	complain(name, 0, "%s uid %u, gid %u", config->personal ? "was started by" : "runs as",
		 config->identity.uid, config->identity.gid);
	return name->text;
}

int owner_check_kin(const struct template_config *config, const struct template_config *kin,
		    struct complaint *why)
{
	struct complaint own, other;

	if (owner_is_same(config, kin))
		return 0;
	return complain(why, -EPERM,
			"template '%s' %s, and '%s' %s; 'from' and 'secondary' need the same "
			"user and groups on both sides",
			config->name, owner_name(config, &own), kin->name, owner_name(kin, &other));
}

/* A spec that names no groups means the daemon's. */
static bool asks_for(const struct zygote_spec *spec, const struct identity *identity)
{
	CLEANUP(identity_clear) struct identity asked = { 0 };
	const gid_t *groups = policy_self()->groups;
	size_t count = policy_self()->nr_groups;

	if (spec->flags & ZYGOTE_SPEC_GROUPS) {
		groups = spec_array(spec, groups, gid_t);
		count = spec_count(spec, groups, gid_t);
	}
	return identity_set(&asked, spec->uid, spec->gid, groups, count) == 0 &&
	       identity_equals(&asked, identity);
}

static enum zygote_step check_job(const struct template_config *config, const struct job *job,
				  struct complaint *why)
{
	const struct identity *own = &config->identity;
	const struct zygote_spec *spec = job->order.spec;

	if (config->personal && !job->is_chore && job->owner != own->uid)
		return complain(why, ZYGOTE_STEP_UID,
				"uid %u started this template and could read the request; only "
				"that user may run jobs in it",
				own->uid);
	if (spec->uid != own->uid)
		return complain(why, ZYGOTE_STEP_UID,
				"this template runs as uid %u for good, and cannot give uid %u",
				own->uid, spec->uid);
	if (!asks_for(spec, own))
		return complain(why, spec->gid == own->gid ? ZYGOTE_STEP_GROUPS : ZYGOTE_STEP_GID,
				"this template has gid %u and its groups for good, and the job's "
				"differ; start one with the job's",
				own->gid);
	if ((spec->flags & ZYGOTE_SPEC_CAPABILITIES) &&
	    (spec->cap_permitted | spec->cap_effective | spec->cap_inheritable | spec->cap_ambient))
		return complain(why, ZYGOTE_STEP_CAPABILITIES,
				"this template runs as uid %u for good, and has no capabilities",
				own->uid);
	return ZYGOTE_STEP_NONE;
}

/* Whether it could as well attach a debugger to its template. */
static bool is_equal(const struct job *job)
{
	const struct template_config *config = job->template->config;
	uid_t own = config->dropped ? config->identity.uid : policy_self()->uid;

	if (job->uid == 0 && (job->order.spec->flags & ZYGOTE_SPEC_CAPABILITIES))
		return false;
	return job->uid == own && !config->sandbox.flags;
}

/* A job can read its template's environment, and that of a root's shell may hold secrets. */
void owner_withhold_environment(const struct template *of)
{
	const struct template *root = template_root(of, NULL);
	struct template *template;

	if (!root || !root->config->has_starters_env || !runtime_filter_env(root->config))
		return;
	list_for_each(template, &templates, link)
		if (template_root(template, NULL) == root)
			template_restart(template,
					 "a job with fewer rights is not to have the whole "
					 "environment of `zygote start`");
}

/* A change of uid leaves the inheritable set, and all sets if the daemon is not root. */
static void withhold_capabilities(struct job *job)
{
	struct zygote_spec *spec = job->order.spec;

	if (job->uid == 0 || !trusted_has_privilege() || (spec->flags & ZYGOTE_SPEC_CAPABILITIES) ||
	    (spec->cookie & TEMPLATE_COOKIE_OFFSPRING))
		return;
	spec->flags |= ZYGOTE_SPEC_CAPABILITIES;
	spec->cap_permitted = spec->cap_effective = spec->cap_inheritable = spec->cap_ambient = 0;
}

enum zygote_step owner_admit(struct job *job, struct complaint *why)
{
	const struct template_config *config = job->template->config;
	struct zygote_spec *spec = job->order.spec;
	enum zygote_step step = config->dropped ? check_job(config, job, why) : ZYGOTE_STEP_NONE;

	withhold_capabilities(job);
	if (!step && !job->is_chore && !is_equal(job))
		owner_withhold_environment(job->template);
	if (job->is_chore || is_equal(job))
		spec->cookie |= TEMPLATE_COOKIE_SAMPLE;
	if (step || !config->dropped)
		return step;
	/* The embryo has these groups, and not the privilege to set even the same ones. */
	spec->flags &= ~(ZYGOTE_SPEC_GROUPS | ZYGOTE_SPEC_BOUNDING);
	spec->groups = (struct zygote_section){ 0 };
	return ZYGOTE_STEP_NONE;
}

int owner_note_directory(struct job *job, const struct template_config *root, const char *path)
{
	const char *directory = root->directory.data ?: ".";
	char base[PATH_MAX] = "";

	if (path && *path == '/')
		return order_add_note(&job->order, TEMPLATE_NOTE_WORKDIR "%s", path);
	if (*directory != '/' && path_of_fd(root->base_fd, base) < 0)
		return -errno;
	return order_add_note(&job->order, "%s%s/%s/%s",
			      path ? TEMPLATE_NOTE_WORKDIR : TEMPLATE_NOTE_DIRECTORY, base,
			      directory, path ?: "");
}

static bool has_uid(pid_t pid, uid_t uid)
{
	CLEANUP(close_file) FILE *file = NULL;
	char line[128];

	snprintf(line, sizeof(line), "/proc/%d/status", pid);
	file = fopen(line, "re");
	while (file && fgets(line, sizeof(line), file))
		if (starts_with(line, "Uid:"))
			return strtoul(line + strlen("Uid:"), NULL, 10) == uid;
	return false;
}

bool owner_has_process(uid_t uid, pid_t session, pid_t pid)
{
	return pid > 0 && reaper_has_child(pid) && getsid(pid) == session && has_uid(pid, uid);
}

bool owner_has_socket(uid_t uid, int fd)
{
	socklen_t type_size = sizeof(int), peer_size = sizeof(struct ucred);
	struct ucred peer;
	int type;

	return getsockopt(fd, SOL_SOCKET, SO_TYPE, &type, &type_size) == 0 &&
	       type == SOCK_SEQPACKET &&
	       getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &peer_size) == 0 && peer.uid == uid;
}
