// SPDX-License-Identifier: MIT
#include "lib/template/sandbox.h"

#include <signal.h>
#include <sys/wait.h>

#include "lib/spec.h"

struct child {
	const struct setup *setup;
	const char *notes;
	size_t size;
};

static bool has(const struct setup *setup, uint32_t flag)
{
	return setup->head.sandbox & flag;
}

static void must(int result)
{
	if (result < 0)
		template_fail("%s", sandbox_fault());
}

static int restrict_files(const struct setup *setup)
{
	return privileges_forgo_new() ?: landlock_apply(setup, setup->options, setup->options_size);
}

void sandbox_enter_template(const struct setup *setup)
{
	must(namespaces_gain_privilege(setup));
}

void sandbox_enter_embryo(const struct setup *setup)
{
	if (!has(setup, SANDBOX_ON))
		return;
	if (!has(setup, SANDBOX_PIDS))
		must(namespaces_unshare(setup));
	must(namespaces_furnish(setup));
	if (has(setup, SANDBOX_MOUNTS))
		must(mounts_apply(setup));
	must(privileges_bound(setup));
	if (has(setup, SANDBOX_DEFERRED))
		return;
	must(restrict_files(setup));
	must(privileges_filter(setup, TEMPLATE_OPTION_FILTER));
}

static const char *note(const struct child *child, const char *prefix)
{
	return strings_next(child->notes, child->size, prefix, NULL);
}

/* The spec has left it the capabilities for this. */
static int take_storage(const struct child *child)
{
	const char *storage = setup_next(child->setup, TEMPLATE_OPTION_STORAGE, NULL);

	return storage ? mounts_add_storage(storage) ?: privileges_drop() : 0;
}

/* By name: the caller's descriptor would lead back to the mounts outside. */
static int take_directory(const struct child *child)
{
	const char *workdir = note(child, TEMPLATE_NOTE_WORKDIR);
	const char *path = workdir ?: note(child, TEMPLATE_NOTE_DIRECTORY);

	return path && chdir(path) < 0 && workdir ? sandbox_fail("%s", path) : 0;
}

static int take_label(const struct child *child)
{
	const char *label = note(child, TEMPLATE_OPTION_LABEL);

	if (!label && has(child->setup, SANDBOX_DEFERRED))
		label = setup_next(child->setup, TEMPLATE_OPTION_LABEL, NULL);
	return label ? privileges_label(label) : 0;
}

static int take_restrictions(const struct child *child)
{
	const struct setup *setup = child->setup;
	int ret = 0;

	if (has(setup, SANDBOX_ON) && has(setup, SANDBOX_DEFERRED))
		ret = restrict_files(setup) ?: privileges_filter(setup, TEMPLATE_OPTION_FILTER);
	return ret ?: landlock_apply(setup, child->notes, child->size);
}

/* Each step needs something that a later one takes away. */
static const struct {
	uint32_t id;
	int (*take)(const struct child *child);
} steps[] = {
	{ SPEC_STEP_SANDBOX, take_storage },
	{ ZYGOTE_STEP_DIRECTORY, take_directory },
	{ SPEC_STEP_LABEL, take_label },
	{ SPEC_STEP_SANDBOX, take_restrictions },
};

static void shake_hands(int socket, uint32_t step, int error)
{
	struct late_result result = { .step = step, .error = error };
	char byte;

	if (error)
		snprintf(result.cause, sizeof(result.cause), "%s", sandbox_fault());
	if (send(socket, &result, sizeof(result), MSG_NOSIGNAL) < 0 || error ||
	    TEMP_FAILURE_RETRY(recv(socket, &byte, 1, 0)) != 1)
		_exit(EXIT_REFUSED);
	close(socket);
}

void sandbox_enter_child(const struct setup *setup, const char *notes, size_t size)
{
	const struct child child = { setup, notes, size };
	const char *socket;
	size_t step = 0;
	int ret;

	if (!size && !has(setup, SANDBOX_DEFERRED))
		return;
	while ((ret = steps[step].take(&child)) == 0 && step + 1 < ARRAY_SIZE(steps))
		step++;
	socket = note(&child, TEMPLATE_NOTE_HANDSHAKE);
	if (socket)
		shake_hands((int)strtol(socket, NULL, 10), steps[step].id, -ret);
	must(ret);
}

void sandbox_seal(const struct setup *setup)
{
	if (has(setup, SANDBOX_ON) && privileges_filter(setup, TEMPLATE_OPTION_LAST_FILTER) < 0) {
		sandbox_complain();
		_exit(EXIT_REFUSED);
	}
}

static bool in_trial(void)
{
	int status;

	if (template_try_copy(&status))
		return true;
	if (WIFSIGNALED(status))
		template_fail("a trial of the sandbox was killed by signal %d", WTERMSIG(status));
	if (status)
		_exit(1);
	return false;
}

/* A user's storage is not tried, since that would make a directory for the daemon's user. */
static void try_child(const struct setup *setup)
{
	const char *storage = setup_next(setup, TEMPLATE_OPTION_STORAGE, NULL);
	const char *workdir = setup_next(setup, TEMPLATE_NOTE_WORKDIR, NULL);
	const struct child child = { setup, "", 0 };
	char target[PATH_MAX];

	if (storage && access(mounts_target(target, storage), F_OK) < 0)
		must(sandbox_fail("cannot bind the storage to %s", target));
	if (workdir && !(storage && starts_with(workdir, target)) && chdir(workdir) < 0)
		must(sandbox_fail("cannot enter the workdir %s", workdir));
	must(take_label(&child));
	must(take_restrictions(&child));
}

void sandbox_prepare(const struct setup *setup)
{
	if (!setup->head.sandbox || !in_trial())
		return;
	sandbox_enter_template(setup);
	if (has(setup, SANDBOX_PIDS)) {
		must(namespaces_unshare(setup));
		if (!in_trial())
			_exit(0);
	}
	sandbox_enter_embryo(setup);
	try_child(setup);
	_exit(0);
}
