// SPDX-License-Identifier: MIT
#include "daemon/config.h"

#include <fcntl.h>
#include <libgen.h>

#include "daemon/bus.h"
#include "daemon/engine.h"
#include "daemon/ini_file.h"
#include "daemon/runtime.h"
#include "lib/text.h"

static const char *const engines[] = {
	[ENGINE_AUTO] = "auto", [ENGINE_MODULE] = "module", [ENGINE_PLAIN] = "plain", NULL
};

static const char *const loops[] = {
	[LOOP_AUTO] = "auto", [LOOP_IO_URING] = "io_uring", [LOOP_EPOLL] = "epoll", NULL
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
	{ DAEMON("cgroup", setting_text, cgroup) },
	{ 0 },
};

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
	list_for_each(template, &config->templates, link) {
		if (ret < 0)
			break;
		*line = template->line;
		ret = template_config_check_kin(template, &config->templates, why);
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
	free(config->cgroup.data);
	config->cgroup = (struct strings){ 0 };
}
