// SPDX-License-Identifier: MIT
/* Starting an instance's process, with its socket, its output and its TEMPLATE_SETUP. */
#include <argz.h>
#include <fcntl.h>

#include "daemon/cgroup.h"
#include "daemon/owner.h"
#include "daemon/reports.h"
#include "daemon/runtime.h"
#include "daemon/template.h"
#include "daemon/trusted.h"

static int add_groups(struct strings *options, const struct identity *user)
{
	char option[32];

	for (size_t i = 0; user && i < user->nr_groups; i++) {
		snprintf(option, sizeof(option), TEMPLATE_OPTION_GROUP "%u", user->groups[i]);
		if (argz_add(&options->data, &options->size, option))
			return -ENOMEM;
	}
	return 0;
}

static int collect_options(const struct template *template, struct strings *options)
{
	const struct template_config *config = template->config;
	struct strings environment = { 0 };
	int ret = template_environment(template, &environment) ?:
			  strings_add_prefixed(options, TEMPLATE_OPTION_ENV, &environment);

	free(environment.data);
	if (ret < 0 || add_groups(options, owner_preload_user(template)) < 0 ||
	    strings_add_prefixed(options, TEMPLATE_OPTION_CODE, &config->warmup) < 0 ||
	    strings_add_prefixed(options, TEMPLATE_OPTION_CODE, &config->wrap) < 0 ||
	    strings_add_prefixed(options, TEMPLATE_OPTION_MATCH_ENV, &config->match_env) < 0 ||
	    strings_add_prefixed(options, TEMPLATE_OPTION_IGNORE_ENV, &config->ignore_env) < 0 ||
	    sandbox_add_options(&config->sandbox, options) < 0 ||
	    strings_add_prefixed(options, TEMPLATE_OPTION_INIT, runtime_init_program()) < 0 ||
	    strings_add_prefixed(options, TEMPLATE_OPTION_WATCH, &config->watch) < 0)
		return -ENOMEM;
	return strings_add_prefixed(options, TEMPLATE_OPTION_LIBRARY, runtime_library());
}

static struct template_setup setup_for(const struct template_config *config)
{
	struct template_setup setup = { .size = sizeof(setup),
					.engine = engine->id,
					.threads = config->threads,
					.sandbox = config->sandbox.flags,
					.reach = config->sandbox.reach };
	struct timespec now;

	setup.flags |= config->huge_pages ? TEMPLATE_HUGE_PAGES : 0;
	setup.flags |= config->heap_image ? TEMPLATE_HEAP_IMAGE : 0;
	setup.flags |= config->prefault ? TEMPLATE_PREFAULT : 0;
	setup.flags |= config->reload_on_change ? TEMPLATE_WATCH : 0;
	setup.flags |= config->share_descriptors ? TEMPLATE_SHARE_DESCRIPTORS : 0;
	setup.flags |= config->on_mismatch == MISMATCH_REFUSE ? TEMPLATE_REFUSE_MISMATCH : 0;
	setup.flags |= config->directory.data ? TEMPLATE_WATCH_PWD : 0;
	clock_gettime(CLOCK_REALTIME_COARSE, &now);
	setup.launch_time_ns = now.tv_sec * NSEC_PER_SEC + now.tv_nsec;
	return setup;
}

static void add_precautions(struct template_setup *setup, const struct template *template)
{
	const struct identity *user = owner_preload_user(template);

	if (user) {
		setup->flags |= TEMPLATE_LOWER;
		setup->preload_uid = user->uid;
		setup->preload_gid = user->gid;
	}
	if (!template->config->dropped && trusted()) {
		setup->flags |= TEMPLATE_VET;
		setup->trust = *trusted();
	}
}

static int send_setup(struct instance *instance, const struct template_config *config)
{
	struct template_setup setup = setup_for(config);
	int fds[] = { reports_new(&instance->reports), -1 };
	struct strings options = { 0 };
	int ret;

	add_precautions(&setup, instance->template);
	ret = fds[0] < 0 ? fds[0] : collect_options(instance->template, &options);
	ret = ret ?: nursery_add_options(instance->nursery, &options);
	if (ret == 0)
		ret = engine->pool_new(config, instance->control, &instance->pool, &fds[1]);
	if (ret == 0) {
		struct wire_message message = {
			.type = TEMPLATE_SETUP,
			.head = &setup,
			.head_size = sizeof(setup),
			.tail = options.data,
			.tail_size = options.size,
			.fds = fds,
			.nr_fds = fds[1] < 0 ? 1 : 2,
		};

		ret = wire_send(instance->control, &message, MSG_DONTWAIT);
	}
	close_fd(&fds[0]);
	close_fd(&fds[1]);
	free(options.data);
	return ret;
}

static int connect_instance(struct instance *instance, int *their_control, int *their_output)
{
	const struct template_config *config = instance->template->config;
	const struct identity *user =
		config->dropped ? &config->identity : owner_preload_user(instance->template);
	int pair[2];

	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair) < 0)
		return -errno;
	instance->control = pair[0];
	*their_control = pair[1];
	if (pipe2(pair, O_CLOEXEC) < 0)
		return -errno;
	instance->output = pair[0];
	*their_output = pair[1];
	if (fcntl(instance->output, F_SETFL, O_NONBLOCK) < 0)
		return -errno;
	/* So that the preload can open /dev/stderr. */
	if (user && geteuid() == 0 && fchown(instance->output, user->uid, user->gid) < 0)
		return -errno;
	return send_setup(instance, config);
}

int launch_process(struct instance *instance, bool cold, struct complaint *why)
{
	const struct template *template = instance->template, *root = template_root(template, why);
	CLEANUP(close_fd) int control = -1;
	CLEANUP(close_fd) int output = -1;
	int ret;

	if (!root ||
	    template_config_check_runtime(template->config, root->config->runtime, why) < 0)
		return -EINVAL;
	ret = connect_instance(instance, &control, &output);
	if (ret == 0 && root != template)
		return chore_beget(instance, cold, control, output, why);
	if (ret == 0) {
		struct launch launch = { template->config, template->abi, cold };

		ret = instance->group = runtime_launch(&launch, control, output);
	}
	return ret < 0 ? complain(why, ret, "cannot start its process: %s", strerror(-ret)) : 0;
}
