// SPDX-License-Identifier: MIT
#include "daemon/android_request.h"

#include <argz.h>
#include <fcntl.h>
#include <stdarg.h>

#include "daemon/lifecycle.h"
#include "daemon/owner.h"
#include "daemon/request.h"
#include "daemon/runtime.h"
#include "lib/client/error.h"
#include "lib/text.h"

#define OPTIONS_VARIABLE "ZYGOTE_ANDROID_OPTIONS"

/* These fail as the library does, with zygote_error(). */

static int set_variable(struct zygote_command *command, const char *name, const char *value)
{
	CLEANUP(free_pointer) char *pair = NULL;

	if (!value)
		return zygote_command_set(command, "unset-env", name);
	if (asprintf(&pair, "%s=%s", name, value) < 0)
		return fail_memory();
	return zygote_command_set(command, "env", pair);
}

static int set_environment(struct android_request *request, const struct template *template)
{
	struct zygote_command *command = request->command;
	const struct identity *user = template_user(template);
	uid_t usual = user ? user->uid : request->from.connection->peer.uid;
	uid_t uid = command->spec.flags & ZYGOTE_SPEC_UID ? command->spec.uid : usual;
	int ret = template_give_environment(template, uid, NULL, command);

	if (!ret && request->data_directory)
		ret = set_variable(command, "HOME", request->data_directory);
	argz_stringify(request->shown.data, request->shown.size, '\n');
	return ret ?: set_variable(command, OPTIONS_VARIABLE, request->shown.data);
}

static int set_class(struct android_request *request, const char *runtime)
{
	struct zygote_command *command = request->command;
	struct strings args = request->rest;
	const char *class = args.data;
	int ret;

	if (streq(runtime, "python")) {
		ret = zygote_command_add_arg(command, "-m");
	} else {
		ret = zygote_command_set(command, streq(runtime, "library") ? "entry" : "name",
					 class);
		args.data += strlen(class) + 1;
		args.size -= strlen(class) + 1;
	}
	if (!ret && request->nice_name)
		ret = zygote_command_set(command, "name", request->nice_name);
	return ret ?: block_add(&command->parts[PART_ARGS], args.data, args.size);
}

static int set_descriptors(struct android_request *request)
{
	int ret = 0;

	if (!request->nr_fds) {
		request->fds[0] = open("/dev/null", O_RDONLY | O_CLOEXEC);
		if (request->fds[0] < 0)
			return fail(-errno, "cannot open /dev/null: %m");
	} else if (request->nr_fds != ANDROID_NR_FDS) {
		return fail(-EINVAL, "a request brings three descriptors or none, not %zu",
			    request->nr_fds);
	}
	for (int i = 0; !ret && i < ANDROID_NR_FDS; i++)
		ret = zygote_command_set_fd(request->command, i, request->fds[i]);
	return ret;
}

static void looked_up(struct android_lookup *lookup, int directory)
{
	struct android_request *request = container_of(lookup, struct android_request, lookup);

	if (directory >= 0 && command_own_directory(request->command, directory) < 0)
		directory = -ENOMEM;
	if (directory < 0)
		return reply_failed(&request->from, FAILURE(SYSTEM, -directory),
				    "--app-data-dir=%s: %s", ESCAPED(request->data_directory),
				    strerror(-directory));
	request_spawn(&request->from, request->command, ZYGOTE_JOB_DETACH);
}

static int spawn(struct android_request *request, struct template *template, struct complaint *why)
{
	const struct template *root = template_root(template, why);
	const char *directory = request->data_directory;
	int ret;

	if (!root)
		return -ENOENT;
	if (directory && *directory != '/')
		return complain(why, -EINVAL, "--app-data-dir=%.80s: expected an absolute path",
				directory);
	owner_withhold_environment(template);
	ret = set_class(request, root->config->runtime->name) ?: set_descriptors(request);
	if (ret < 0 || (ret = set_environment(request, template)) < 0)
		return complain(why, ret, "%s", zygote_error());
	request->lookup.done = looked_up;
	if (directory)
		android_lookup_start(&request->lookup, directory, &request->from.connection->peer);
	else
		request_spawn(&request->from, request->command, ZYGOTE_JOB_DETACH);
	return 0;
}

/* Its nice name, if a template can have that. */
static int new_child_config(const struct android_request *request, struct template_config **config,
			    struct complaint *why)
{
	static unsigned int serial;
	char name[MAX_TEMPLATE_NAME + 1];

	if (request->nice_name && !template_find(request->nice_name) &&
	    template_config_new(request->nice_name, config, why) == 0)
		return 0;
	do
		snprintf(name, sizeof(name), "%.29s.%u", request->template_name, ++serial);
	while (template_find(name));
	return template_config_new(name, config, why);
}

PRINTF(4, 5)
static int set_key(struct template_config *config, const char *key, struct complaint *why,
		   const char *format, ...)
{
	CLEANUP(free_pointer) char *value = NULL;
	va_list args;
	int ret;

	va_start(args, format);
	ret = vasprintf(&value, format, args);
	va_end(args);
	return ret < 0 ? complain(why, -ENOMEM, "out of memory") :
			 settings_set(&config->settings, key, value, why);
}

static int describe_child(const struct android_request *request, const struct template *parent,
			  struct template_config *config, struct complaint *why)
{
	if (!request->child_socket)
		return complain(why, -EINVAL, "--start-child-zygote needs --zygote-socket=");
	if (!request->first_uid != !request->last_uid)
		return complain(why, -EINVAL,
				"--uid-range-start= and --uid-range-end= go together");
	if (request->first_uid &&
	    set_key(config, "uid-range", why, "%s-%s", request->first_uid, request->last_uid) < 0)
		return -EINVAL;
	if (set_key(config, "from", why, "%s", parent->config->name) < 0 ||
	    set_key(config, "android-socket", why, "@%s", request->child_socket) < 0)
		return -EINVAL;
	config->base_fd = fcntl(parent->config->base_fd, F_DUPFD_CLOEXEC, 0);
	if (config->base_fd < 0)
		return complain(why, -errno, "cannot keep its parent's directory: %m");
	return template_config_finish(config, why);
}

/*
 * Android's clients list all that the device has, so @template's own ABI wins wherever it stands.
 */
static struct template *parent_for(struct template *template, const char *abis,
				   struct complaint *why)
{
	CLEANUP(free_pointer) char *copy = abis ? strdup(abis) : NULL;
	struct template *parent = abis ? NULL : template;

	for (char *rest = copy; rest && parent != template;) {
		const struct abi *abi = abi_find(strsep(&rest, ","));

		if (abi && (!parent || abi == template_abi(template)))
			parent = template_with_abi(template, abi, why);
	}
	if (!parent)
		complain(why, 0, "--abi-list=%.80s: the template has no such ABI", abis);
	return parent;
}

static int start_child(struct android_request *request, struct template *template,
		       struct complaint *why)
{
	struct template_config *config;
	int ret;

	if (!policy_may_manage(&request->from.connection->peer))
		return complain(why, -EPERM,
				"only root and the daemon's own user may start a child zygote");
	template = parent_for(template, request->child_abis, why);
	if (!template || new_child_config(request, &config, why) < 0)
		return -EINVAL;
	ret = describe_child(request, template, config, why) ?:
		      template_add(config, &request->from, why);
	if (ret < 0)
		template_config_free(config);
	else
		memcpy(request->child_name, config->name, sizeof(request->child_name));
	return ret;
}

static void add_abi(struct strings *list, const struct template *template)
{
	const char *name = template_abi(template)->android_name, *known;

	for_each_string(known, list->data, list->size)
		if (streq(known, name))
			return;
	argz_add(&list->data, &list->size, name);
}

static int list_abis(struct android_request *request, struct template *template,
		     struct complaint *why)
{
	const struct strings *secondaries = &template->config->secondaries;
	struct strings list = { 0 };
	const char *name;

	add_abi(&list, template);
	for_each_string(name, secondaries->data, secondaries->size)
		add_abi(&list, template_find(name) ?: template);
	if (!list.data)
		return complain(why, -ENOMEM, "out of memory");
	argz_stringify(list.data, list.size, ',');
	reply_done(&request->from, list.data);
	free(list.data);
	return 0;
}

static int acknowledge(struct android_request *request, struct template *template,
		       struct complaint *why)
{
	reply_done(&request->from, NULL);
	return 0;
}

static int await_process(struct android_request *request, struct template *template,
			 struct complaint *why)
{
	if (template_is_serving(template))
		return acknowledge(request, template, why);
	request->preloads_now = template_wake(template);
	template_await(template, &request->from);
	return 0;
}

static int (*const performers[])(struct android_request *request, struct template *template,
				 struct complaint *why) = {
	[ANDROID_SPAWN] = spawn,	   [ANDROID_CHILD_ZYGOTE] = start_child,
	[ANDROID_ABI_LIST] = list_abis,	   [ANDROID_GET_PID] = await_process,
	[ANDROID_PRELOAD] = await_process, [ANDROID_NOTICE] = acknowledge,
};

int android_perform(struct android_request *request, struct complaint *why)
{
	struct template *template = template_find(request->template_name);
	struct complaint rule;

	if (policy_check(&request->from.connection->peer, RIGHT_RUN, request->template_name,
			 &rule) < 0)
		return complain(why, -EPERM, "cannot use '%s': %s", request->template_name,
				rule.text);
	if (lifecycle_is_draining())
		return complain(why, -ESHUTDOWN, "the daemon is shutting down");
	if (!template)
		return complain(why, -ENOENT, "the template was stopped");
	/* A secondary has its own runtime and environment. */
	if (request->abi && request->verb <= ANDROID_CHILD_ZYGOTE)
		template = template_with_abi(template, request->abi, why);
	return template ? performers[request->verb](request, template, why) : -ENOEXEC;
}
