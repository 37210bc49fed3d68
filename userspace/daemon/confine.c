// SPDX-License-Identifier: MIT
#include "daemon/confine.h"

#include <linux/capability.h>
#include <sys/param.h>

#include "daemon/handshake.h"
#include "daemon/listener.h"
#include "daemon/template.h"
#include "lib/spec.h"
#include "lib/text.h"

/* Until the child has mounted its storage. */
#define STORAGE_CAPS (1ULL << CAP_SYS_ADMIN | 1ULL << CAP_DAC_OVERRIDE)

static int check(const struct sandbox *sandbox, const struct zygote_spec *spec,
		 const struct terms *terms, struct complaint *why)
{
	bool narrows = terms->read.size || terms->write.size;

	if (narrows && !(sandbox->flags & SANDBOX_ON))
		return complain(why, -EINVAL,
				"'read' and 'write' narrow a sandbox, and it has none");
	if (narrows && !sandbox->guards_truncation)
		return complain(
			why, -EOPNOTSUPP,
			"on this kernel, 'read' and 'write' need one of them in the template");
	if (terms->label.size > SANDBOX_MAX_LABEL + 1)
		return complain(why, -E2BIG, "a label has at most %d bytes", SANDBOX_MAX_LABEL);
	if (terms->label.size && sandbox->label.size &&
	    !streq(terms->label.data, sandbox->label.data))
		return complain(why, -EPERM, "its jobs have the label '%s'", sandbox->label.data);
	if ((sandbox->flags & SANDBOX_ON) && (spec->flags & ZYGOTE_SPEC_CAPABILITIES) &&
	    (spec->cap_permitted | spec->cap_effective | spec->cap_inheritable | spec->cap_ambient))
		return complain(why, -EPERM, "a job in a sandbox has no capabilities");
	return 0;
}

/*
 * The embryo has emptied its bounding set and taken its mark, which no limit of the spec may undo.
 */
static void disarm(const struct sandbox *sandbox, struct zygote_spec *spec)
{
	struct zygote_rlimit *limit = (void *)spec_array(spec, rlimits, struct zygote_rlimit);

	spec->flags |= ZYGOTE_SPEC_CAPABILITIES;
	spec->flags &= ~ZYGOTE_SPEC_BOUNDING;
	spec->cap_permitted = spec->cap_effective = sandbox->storage.size ? STORAGE_CAPS : 0;
	spec->cap_inheritable = spec->cap_ambient = 0;
	for (size_t i = spec_count(spec, rlimits, struct zygote_rlimit); i; i--, limit++) {
		if (limit->resource != RLIMIT_LOCKS || sandbox->reach == REACH_DAEMON)
			continue;
		limit->hard = MIN(limit->hard, sandbox->reach);
		limit->soft = MIN(limit->soft, limit->hard);
	}
}

static int add_notes(struct order *order, const char *prefix, const struct strings *values)
{
	const char *value;
	int ret = 0;

	for_each_string(value, values->data, values->size)
		ret = ret ?: order_add_note(order, "%s%s", prefix, value);
	return ret;
}

static int place(struct job *job, const struct sandbox *sandbox, const struct terms *terms)
{
	const char *workdir = terms->workdir.data ?:
				      strings_next(sandbox->options.data, sandbox->options.size,
						   TEMPLATE_NOTE_WORKDIR, NULL);
	int directory = -1;
	char path[PATH_MAX];
	bool has_path;

	if (sandbox->flags & SANDBOX_MOUNTS)
		directory = order_take_fd(&job->order, ZYGOTE_FD_DIRECTORY);
	has_path = directory >= 0 && path_of_fd(directory, path) >= 0;
	order_close(&job->order, &directory);
	if (workdir)
		return order_add_note(&job->order, TEMPLATE_NOTE_WORKDIR "%s", workdir) ?:
			       handshake_require(job);
	return has_path ? order_add_note(&job->order, TEMPLATE_NOTE_DIRECTORY "%s", path) : 0;
}

/* In namespaces of its own it could not find the daemon as other jobs do, by its parent's pid. */
static int show_socket(struct order *order)
{
	CLEANUP(free_pointer) char *variable = NULL;
	int length = asprintf(&variable, "ZYGOTE_SOCKET=%s", listener_path());

	return length < 0 ? -ENOMEM :
			    order_add_env(order, &(struct strings){ variable, length + 1 });
}

static int amend(struct job *job, const struct sandbox *sandbox, const struct terms *terms)
{
	struct order *order = &job->order;
	int ret;

	if (sandbox->no_new_privs && !(sandbox->flags & SANDBOX_ON))
		order->spec->flags |= ZYGOTE_SPEC_NO_NEW_PRIVS;
	if (sandbox->flags & SANDBOX_ON)
		disarm(sandbox, order->spec);
	ret = add_notes(order, TEMPLATE_OPTION_READ, &terms->read);
	ret = ret ?: add_notes(order, TEMPLATE_OPTION_WRITE, &terms->write);
	ret = ret ?: add_notes(order, TEMPLATE_OPTION_LABEL, &terms->label);
	if (!ret && sandbox->sees_socket && listener_path())
		ret = show_socket(order);
	if (!ret && (order->spec->notes.size || (sandbox->flags & SANDBOX_DEFERRED)))
		ret = handshake_require(job);
	return ret ?: place(job, sandbox, terms);
}

/* Until the job's code runs, the child has what its user must not take: see debug_begin(). */
static void keep_tracers_out(struct job *job)
{
	struct zygote_spec *spec = job->order.spec;
	bool is_foreign = job->uid != policy_self()->uid;

	if (!spec->dumpable ||
	    !(is_foreign || spec->notes.size || job->template->config->sandbox.flags))
		return;
	spec->dumpable = 0;
	spec->cookie |= TEMPLATE_COOKIE_DUMPABLE;
}

int confine(struct job *job, const struct terms *terms, struct complaint *why)
{
	const struct sandbox *sandbox = &job->template->config->sandbox;
	int ret = check(sandbox, job->order.spec, terms, why);

	if (ret < 0)
		return ret;
	ret = amend(job, sandbox, terms);
	if (ret < 0)
		return complain(why, ret, "cannot prepare its sandbox: %s", strerror(-ret));
	keep_tracers_out(job);
	job->confinement = job->template->confinement;
	return 0;
}
