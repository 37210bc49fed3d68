// SPDX-License-Identifier: MIT
#include "daemon/template_config.h"

#include <envz.h>

#include <linux/zygote.h>

#include "daemon/owner.h"
#include "daemon/runtime.h"

static const char *const mismatches[] = {
	[MISMATCH_COLD] = "cold", [MISMATCH_REFUSE] = "refuse", NULL
};

#define TEMPLATE(name, parser, member) \
	.key = (name), .parse = (parser), .offset = offsetof(struct template_config, member)

static const struct setting template_keys[] = {
	{ TEMPLATE("program", setting_text, code) },
	{ TEMPLATE("library", setting_list, code), .repeats = true },
	{ TEMPLATE("command", setting_words, code) },
	{ TEMPLATE("python", setting_text, code) },
	{ TEMPLATE("from", setting_text, from) },
	{ TEMPLATE("preload", setting_list, preload), .repeats = true },
	{ TEMPLATE("preload-list", setting_text, preload_list), .repeats = true },
	{ TEMPLATE("prepare", setting_text, prepare) },
	{ TEMPLATE("preload-user", setting_text, preload_user) },
	{ TEMPLATE("directory", setting_text, directory) },
	{ TEMPLATE("env", setting_variable, env), .repeats = true },
	{ TEMPLATE("match-env", setting_list, match_env), .repeats = true },
	{ TEMPLATE("ignore-env", setting_list, ignore_env), .repeats = true },
	{ TEMPLATE("on-mismatch", setting_choice, on_mismatch), .choices = mismatches },
	{ TEMPLATE("share-descriptors", setting_bool, share_descriptors) },
	{ TEMPLATE("reload-on-change", setting_bool, reload_on_change) },
	{ TEMPLATE("watch", setting_list, watch), .repeats = true },
	{ TEMPLATE("max-age", setting_duration, max_age_ns) },
	{ TEMPLATE("max-spawns", setting_number, max_spawns), .max = UINT32_MAX },
	{ TEMPLATE("warmup", setting_words, warmup) },
	{ TEMPLATE("prefault", setting_bool, prefault) },
	{ TEMPLATE("threads", setting_number, threads), .max = ZYGOTE_MAX_THREADS },
	{ TEMPLATE("pool", setting_number, pool), .max = ZYGOTE_MAX_POOL },
	{ TEMPLATE("pool-max", setting_number, pool_max), .max = ZYGOTE_MAX_POOL },
	{ TEMPLATE("pool-idle", setting_duration, pool_idle_ns) },
	{ TEMPLATE("preload-timeout", setting_duration, preload_timeout_ns) },
	{ TEMPLATE("huge-pages", setting_bool, huge_pages) },
	{ TEMPLATE("heap-image", setting_bool, heap_image) },
	{ TEMPLATE("late-teardown", setting_bool, late_teardown) },
	{ TEMPLATE("lazy", setting_bool, lazy) },
	{ TEMPLATE("abi", setting_abi, abi) },
	{ TEMPLATE("secondary", setting_list, secondaries), .repeats = true },
	{ TEMPLATE("wrap", setting_words, wrap) },
	{ TEMPLATE("user", setting_identity, user) },
	{ TEMPLATE("uid-range", setting_range, uid_range) },
	{ TEMPLATE("android-socket", setting_text, android_socket) },
	{ 0 },
};

static const struct template_config template_defaults = {
	.base_fd = -1,
	.pool = 4,
	.pool_max = 64,
	.pool_idle_ns = 10 * NSEC_PER_SEC,
	.preload_timeout_ns = 60 * NSEC_PER_SEC,
	.reload_on_change = true,
	.prefault = true,
	.huge_pages = true,
	.late_teardown = true,
	.settings.table = template_keys,
};

int template_config_new(const char *name, struct template_config **out, struct complaint *why)
{
	size_t length = strlen(name);
	struct template_config *config;

	if (!length || length > MAX_TEMPLATE_NAME || name[strspn(name, NAME_CHARACTERS)] ||
	    name[0] == '-')
		return complain(
			why, -EINVAL,
			"'%.60s' is no name for a template: use 1 to %d letters, digits and _.+-",
			name, MAX_TEMPLATE_NAME);
	config = malloc(sizeof(*config));
	if (!config)
		return complain(why, -ENOMEM, "out of memory");
	*config = template_defaults;
	memcpy(config->name, name, length);
	list_init(&config->link);
	sandbox_init(&config->sandbox);
	limit_keys_init(&config->limits);
	config->sandbox.settings.more = &config->limits.settings;
	config->settings.target = config;
	config->settings.more = &config->sandbox.settings;
	snprintf(config->settings.title, sizeof(config->settings.title), "template %s", name);
	*out = config;
	return 0;
}

static int check_child_keys(const struct template_config *config, struct complaint *why)
{
	static const char *const keys[] = { "program", "command", "python", "abi", "directory" };

	for (size_t i = 0; i < ARRAY_SIZE(keys); i++)
		if (settings_given(&config->settings, keys[i]))
			return complain(
				why, -EINVAL,
				"[template %s] takes its '%s' from '%.60s'; leave the key out",
				config->name, keys[i], config->from.data);
	return 0;
}

static int choose_runtime(struct template_config *config, struct complaint *why)
{
	for (const struct runtime *runtime = runtimes; runtime->name; runtime++) {
		if (!settings_given(&config->settings, runtime->name))
			continue;
		if (config->runtime)
			return complain(why, -EINVAL,
					"[template %s] has both '%s' and '%s'; keep one",
					config->name, config->runtime->name, runtime->name);
		config->runtime = runtime;
	}
	if (!config->runtime)
		return complain(
			why, -EINVAL,
			"[template %s] needs a key 'program', 'library', 'python', 'command' or 'from'",
			config->name);
	return 0;
}

int template_config_check_runtime(const struct template_config *config,
				  const struct runtime *runtime, struct complaint *why)
{
	static const char *const needs[][2] = {
		{ "preload", "python" },  { "preload-list", "python" }, { "prepare", "python" },
		{ "library", "library" }, { "heap-image", "library" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(needs); i++)
		if (settings_given(&config->settings, needs[i][0]) &&
		    !streq(runtime->name, needs[i][1]))
			return complain(why, -EINVAL, "key '%s' in [template %s] needs '%s'%s",
					needs[i][0], config->name, needs[i][1],
					config->from.data ? " in its parent" : "");
	return 0;
}

/* Of two values for one variable, the later counts. */
static int merge_env(struct template_config *config, struct complaint *why)
{
	struct strings given = config->env, *env = &config->env, *all = &config->environment;
	int error;

	*env = (struct strings){ 0 };
	error = envz_merge(&env->data, &env->size, given.data, given.size, true) ?:
			envz_merge(&all->data, &all->size, env->data, env->size, true);
	free(given.data);
	return error ? complain(why, -ENOMEM, "out of memory") : 0;
}

static int finish_limits(struct template_config *config, struct complaint *why)
{
	int ret = limit_keys_finish(&config->limits, why);

	if (ret < 0 || !config->limits.cgroup)
		return ret;
	/* To make them it would have to own them, and then so would its jobs. */
	if (config->dropped)
		return complain(why, -EOPNOTSUPP,
				"it runs as uid %u for good, and so can have no cgroups; leave out "
				"'%s', or %s",
				config->identity.uid,
				limit_name(limits_for_cgroup(&config->limits.limits)) ?: "cgroup",
				config->personal ? "use a daemon of your own" :
						   "let 'preload-user' differ from 'user'");
	/* Root owns its cgroup's files, and only mounts of its own make them read-only. */
	if ((config->sandbox.flags & SANDBOX_ON) && geteuid() == 0)
		config->sandbox.flags |= SANDBOX_MOUNTS;
	return 0;
}

int template_config_finish(struct template_config *config, struct complaint *why)
{
	struct complaint cause;
	int ret;

	if (config->pool > config->pool_max) {
		if (!settings_given(&config->settings, "pool-max"))
			config->pool_max = config->pool;
		else if (!settings_given(&config->settings, "pool"))
			config->pool = config->pool_max;
		else
			return complain(why, -EINVAL, "'pool' is above 'pool-max' in [template %s]",
					config->name);
	}
	ret = owner_finish(config, why);
	if (ret < 0)
		return ret;
	ret = sandbox_finish(&config->sandbox, config->base_fd, config->directory.data, &cause);
	ret = ret ?: finish_limits(config, &cause);
	if (ret < 0)
		return complain(why, ret, "[template %s]: %s", config->name, cause.text);
	if (config->from.data)
		return check_child_keys(config, why) ?: merge_env(config, why);
	ret = choose_runtime(config, why);
	return ret								   ?:
		       template_config_check_runtime(config, config->runtime, why) ?:
		       merge_env(config, why);
}

/* Its embryos are in their jobs' confinement already, and a child template could not leave that. */
int template_config_check_parent(const struct template_config *parent, struct complaint *why)
{
	if (!parent->sandbox.settings.given && !parent->limits.cgroup)
		return 0;
	return complain(why, -EINVAL,
			"[template %s] confines its jobs, and so can be no parent; "
			"move those keys to its children",
			parent->name);
}

static const struct template_config *find_kin(const struct template_config *config,
					      struct list *all, const char *name,
					      struct complaint *why)
{
	const struct template_config *other;

	list_for_each(other, all, link)
		if (streq(other->name, name))
			return other;
	complain(why, 0, "[template %s] names '%.60s', and there is no such [template]",
		 config->name, name);
	return NULL;
}

int template_config_check_kin(const struct template_config *config, struct list *all,
			      struct complaint *why)
{
	const struct template_config *root = config;
	const char *name;

	for_each_string(name, config->secondaries.data, config->secondaries.size) {
		const struct template_config *secondary = find_kin(config, all, name, why);

		if (!secondary || owner_check_kin(config, secondary, why) < 0)
			return -EINVAL;
	}
	for (int depth = 0; root->from.data; depth++) {
		root = find_kin(root, all, root->from.data, why);
		if (!root)
			return -ENOENT;
		if (template_config_check_parent(root, why) < 0 ||
		    owner_check_kin(config, root, why) < 0)
			return -EINVAL;
		if (root == config)
			return complain(why, -ELOOP,
					"[template %s] is made from itself, through '%s'",
					config->name, config->from.data);
		if (depth == MAX_ANCESTORS)
			return complain(why, -ELOOP, "[template %s] has more than %d ancestors",
					config->name, MAX_ANCESTORS);
	}
	return template_config_check_runtime(config, root->runtime, why);
}

int template_config_python_args(const struct template_config *config, struct strings *args)
{
	if (strings_add_prefixed(args, "preload=", &config->preload) < 0 ||
	    strings_add_prefixed(args, "preload-list=", &config->preload_list) < 0)
		return -ENOMEM;
	return strings_add_prefixed(args, "prepare=", &config->prepare);
}

void template_config_free(struct template_config *config)
{
	settings_clear(&config->settings);
	identity_clear(&config->user);
	identity_clear(&config->identity);
	free(config->environment.data);
	free(config->sandbox.options.data);
	close_fd(&config->base_fd);
	free(config);
}
