// SPDX-License-Identifier: MIT
#include "daemon/config.h"

#include <envz.h>
#include <fcntl.h>
#include <libgen.h>

#include <linux/zygote.h>

#include "daemon/bus.h"
#include "daemon/engine.h"
#include "daemon/ini_file.h"
#include "daemon/runtime.h"
#include "lib/text.h"

#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_.+-"

static const char *const engines[] = {
	[ENGINE_AUTO] = "auto", [ENGINE_MODULE] = "module", [ENGINE_PLAIN] = "plain", NULL
};

static const char *const loops[] = {
	[LOOP_AUTO] = "auto", [LOOP_IO_URING] = "io_uring", [LOOP_EPOLL] = "epoll", NULL
};

static const char *const mismatches[] = {
	[MISMATCH_COLD] = "cold", [MISMATCH_REFUSE] = "refuse", NULL
};

static const char *const buses[] = {
	[BUS_EVERYONE] = "everyone", [BUS_JOBS] = "jobs", [BUS_NONE] = "none", NULL
};

#define DAEMON(name, parser, member) \
	.key = (name), .parse = (parser), .offset = offsetof(struct config, member)

static const struct setting daemon_keys[] = {
	{ DAEMON("engine", setting_choice, engine), .choices = engines },
	{ DAEMON("loop", setting_choice, loop), .choices = loops },
	{ DAEMON("bus", setting_choice, bus), .choices = buses },
	{ DAEMON("socket-mode", setting_mode, socket_mode) },
	{ DAEMON("drain-timeout", setting_duration, drain_timeout_ns) },
	{ 0 },
};

#define TEMPLATE(name, parser, member) \
	.key = (name), .parse = (parser), .offset = offsetof(struct template_config, member)

static const struct setting template_keys[] = {
	{ TEMPLATE("program", setting_text, code) },
	{ TEMPLATE("library", setting_list, code), .repeats = true },
	{ TEMPLATE("command", setting_words, code) },
	{ TEMPLATE("python", setting_text, code) },
	{ TEMPLATE("preload", setting_list, preload), .repeats = true },
	{ TEMPLATE("preload-list", setting_text, preload_list), .repeats = true },
	{ TEMPLATE("prepare", setting_text, prepare) },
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
	{ TEMPLATE("late-teardown", setting_bool, late_teardown) },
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
	config->settings.target = config;
	snprintf(config->settings.title, sizeof(config->settings.title), "template %s", name);
	*out = config;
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
			"[template %s] needs a key 'program', 'library', 'python' or 'command'",
			config->name);
	return 0;
}

static int check_python_keys(const struct template_config *config, struct complaint *why)
{
	static const char *const keys[] = { "preload", "preload-list", "prepare" };

	for (size_t i = 0; i < ARRAY_SIZE(keys); i++)
		if (settings_given(&config->settings, keys[i]) &&
		    !settings_given(&config->settings, "python"))
			return complain(why, -EINVAL, "key '%s' in [template %s] needs 'python'",
					keys[i], config->name);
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

int template_config_finish(struct template_config *config, struct complaint *why)
{
	if (config->pool > config->pool_max) {
		if (!settings_given(&config->settings, "pool-max"))
			config->pool_max = config->pool;
		else if (!settings_given(&config->settings, "pool"))
			config->pool = config->pool_max;
		else
			return complain(why, -EINVAL, "'pool' is above 'pool-max' in [template %s]",
					config->name);
	}
	return choose_runtime(config, why)	      ?:
		       check_python_keys(config, why) ?:
							merge_env(config, why);
}

void template_config_free(struct template_config *config)
{
	struct strings *const owned[] = {
		&config->code,	    &config->directory,	   &config->env,     &config->environment,
		&config->match_env, &config->ignore_env,   &config->watch,   &config->warmup,
		&config->preload,   &config->preload_list, &config->prepare,
	};

	for (size_t i = 0; i < ARRAY_SIZE(owned); i++)
		free(owned[i]->data);
	close_fd(&config->base_fd);
	free(config);
}

struct reading {
	struct config *config;
	struct settings daemon;
	struct settings *section;
	size_t nr_templates;
};

static int begin_template(struct reading *reading, const char *name, unsigned int line,
			  struct complaint *why)
{
	struct template_config *template;
	int ret;

	list_for_each(template, &reading->config->templates, link)
		if (streq(template->name, name))
			return complain(why, -EEXIST, "[template %s] is already on line %u", name,
					template->line);
	if (++reading->nr_templates > MAX_TEMPLATES)
		return complain(why, -E2BIG, "more than %d templates", MAX_TEMPLATES);
	ret = template_config_new(name, &template, why);
	if (ret < 0)
		return ret;
	template->line = line;
	list_append(&reading->config->templates, &template->link);
	reading->section = &template->settings;
	return 0;
}

static int on_section(void *data, char *title, unsigned int line, struct complaint *why)
{
	char *name = title + strcspn(title, " \t");
	struct reading *reading = data;

	if (*name)
		*name++ = '\0';
	name = ini_unquote(text_trim(name));
	if (text_same_key(title, "template"))
		return begin_template(reading, name, line, why);
	if (!text_same_key(title, "daemon") || *name)
		return complain(why, -EINVAL,
				"unknown section [%s%s%s]; expected [daemon] or [template NAME]",
				title, *name ? " " : "", name);
	reading->section = &reading->daemon;
	return 0;
}

static int on_key(void *data, const char *key, char *value, struct complaint *why)
{
	struct reading *reading = data;

	if (!reading->section)
		return complain(why, -EINVAL, "key '%.60s' comes before any [section]", key);
	return settings_set(reading->section, key, value, why);
}

static int finish_template(struct template_config *template, const char *path,
			   struct complaint *why)
{
	CLEANUP(free_pointer) char *directory = strdup(path);

	if (!directory || runtime_inherit_env(template) < 0)
		return complain(why, -ENOMEM, "out of memory");
	template->base_fd = open(dirname(directory), O_PATH | O_DIRECTORY | O_CLOEXEC);
	if (template->base_fd < 0)
		return complain(why, -errno, "cannot open its directory: %m");
	return template_config_finish(template, why);
}

static struct settings daemon_settings(struct config *config)
{
	return (struct settings){ .table = daemon_keys, .target = config, .title = "daemon" };
}

static int read_file(const char *path, struct config *config, unsigned int *line,
		     struct complaint *why)
{
	static const struct ini_visitor visitor = { .section = on_section, .key = on_key };
	struct reading reading = { .config = config, .daemon = daemon_settings(config) };
	struct template_config *template;
	int ret;

	ret = ini_file_read(path, &visitor, &reading, line, why);
	list_for_each(template, &config->templates, link) {
		if (ret < 0)
			break;
		*line = template->line;
		ret = finish_template(template, path, why);
	}
	return ret;
}

int config_read(const char *path, struct config *config, struct complaint *why)
{
	struct complaint cause;
	unsigned int line;
	int ret;

	*config = (struct config){
		.socket_mode = geteuid() == 0 ? 0666 : 0600,
		.drain_timeout_ns = 30 * NSEC_PER_SEC,
	};
	list_init(&config->templates);
	ret = path ? read_file(path, config, &line, &cause) : 0;
	if (ret == 0)
		return 0;
	config_clear(config);
	if (!line)
		return complain(why, ret, "%s: %s", path, cause.text);
	return complain(why, ret, "%s:%u: %s", path, line, cause.text);
}

int config_override(struct config *config, const char *key, char *value, struct complaint *why)
{
	struct settings settings = daemon_settings(config);

	return settings_set(&settings, key, value, why);
}

void config_clear(struct config *config)
{
	struct template_config *template;

	while ((template = list_pop(&config->templates, struct template_config, link)))
		template_config_free(template);
}
