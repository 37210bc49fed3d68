// SPDX-License-Identifier: MIT
#include "daemon/config.h"

#include <fcntl.h>
#include <libgen.h>

#include "daemon/bus.h"
#include "daemon/engine.h"
#include "daemon/ini_file.h"
#include "daemon/rules.h"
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
	{ DAEMON("metrics-listen", setting_inet_address, metrics_listen) },
	{ DAEMON("metrics-user", setting_identity, metrics_user) },
	{ 0 },
};

struct reading {
	const char *path;
	struct config *config;
	struct settings daemon;
	struct settings system;
	const struct section_kind *kind;
	void *section;
	size_t nr_templates;
	size_t nr_services;
	unsigned int system_line;
};

struct section_kind {
	const char *title;
	bool is_named;
	/* Point reading->section at what @set takes. */
	int (*begin)(struct reading *reading, const char *name, unsigned int line,
		     struct complaint *why);
	int (*set)(void *section, const char *key, char *value, struct complaint *why);
	/* Complete and check all of its kind, when the file is read. May be NULL. */
	int (*finish)(struct reading *reading, unsigned int *line, struct complaint *why);
};

static int set_setting(void *settings, const char *key, char *value, struct complaint *why)
{
	return settings_set(settings, key, value, why);
}

static int begin_daemon(struct reading *reading, const char *name, unsigned int line,
			struct complaint *why)
{
	reading->section = &reading->daemon;
	return 0;
}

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

static int finish_templates(struct reading *reading, unsigned int *line, struct complaint *why)
{
	struct list *all = &reading->config->templates;
	struct template_config *template;

	list_for_each(template, all, link) {
		*line = template->line;
		if (finish_template(template, reading->path, why) < 0)
			return -EINVAL;
	}
	list_for_each(template, all, link) {
		*line = template->line;
		if (template_config_check_kin(template, all, why) < 0)
			return -EINVAL;
	}
	return 0;
}

static int begin_service(struct reading *reading, const char *name, unsigned int line,
			 struct complaint *why)
{
	struct service_config *service = service_config_find(&reading->config->services, name);
	int ret;

	if (service)
		return complain(why, -EEXIST, "[service %s] is already on line %u", name,
				service->line);
	if (++reading->nr_services > MAX_SERVICES)
		return complain(why, -E2BIG, "more than %d services", MAX_SERVICES);
	ret = service_config_new(name, &service, why);
	if (ret < 0)
		return ret;
	service->line = line;
	list_append(&reading->config->services, &service->link);
	reading->section = service;
	return 0;
}

static int set_service(void *service, const char *key, char *value, struct complaint *why)
{
	return service_config_set(service, key, value, why);
}

static int finish_services(struct reading *reading, unsigned int *line, struct complaint *why)
{
	struct config *config = reading->config;
	struct service_config *service;

	list_for_each(service, &config->services, link) {
		*line = service->line;
		if (service_config_finish(service, why) < 0 ||
		    service_config_check(service, &config->services, &config->templates, why) < 0)
			return -EINVAL;
	}
	return service_config_check_cycles(&config->services, line, why);
}

static int begin_system(struct reading *reading, const char *name, unsigned int line,
			struct complaint *why)
{
	reading->section = &reading->system;
	reading->system_line = line;
	return 0;
}

static int finish_system(struct reading *reading, unsigned int *line, struct complaint *why)
{
	*line = reading->system_line;
	return system_config_finish(&reading->config->system, &reading->config->services, why);
}

static int begin_policy(struct reading *reading, const char *name, unsigned int line,
			struct complaint *why)
{
	struct settings *settings = NULL;
	int ret = rules_add(&reading->config->policies, name, line, &settings, why);

	reading->section = settings;
	return ret;
}

static int finish_policies(struct reading *reading, unsigned int *line, struct complaint *why)
{
	return rules_check(&reading->config->policies, line, why);
}

/* They are finished in this order. */
static const struct section_kind kinds[] = {
	{ "daemon", false, begin_daemon, set_setting, NULL },
	{ "template", true, begin_template, set_setting, finish_templates },
	{ "service", true, begin_service, set_service, finish_services },
	{ "policy", true, begin_policy, set_setting, finish_policies },
	{ "system", false, begin_system, set_setting, finish_system },
};

static int unknown_section(const char *title, const char *name, struct complaint *why)
{
	char known[256] = "";

	for (size_t i = 0; i < ARRAY_SIZE(kinds); i++) {
		const char *before = i + 1 < ARRAY_SIZE(kinds) ? ", " : " or ";

		snprintf(known + strlen(known), sizeof(known) - strlen(known), "%s[%s%s]",
			 i ? before : "", kinds[i].title, kinds[i].is_named ? " NAME" : "");
	}
	return complain(why, -EINVAL, "unknown section [%s%s%s]; expected %s", title,
			*name ? " " : "", name, known);
}

static int on_section(void *data, char *title, unsigned int line, struct complaint *why)
{
	char *name = title + strcspn(title, " \t");
	struct reading *reading = data;

	if (*name)
		*name++ = '\0';
	name = ini_unquote(text_trim(name));
	for (size_t i = 0; i < ARRAY_SIZE(kinds); i++) {
		if (!text_same_key(title, kinds[i].title) || (*name && !kinds[i].is_named))
			continue;
		reading->kind = &kinds[i];
		return kinds[i].begin(reading, name, line, why);
	}
	return unknown_section(title, name, why);
}

static int on_key(void *data, const char *key, char *value, struct complaint *why)
{
	struct reading *reading = data;

	if (!reading->kind)
		return complain(why, -EINVAL, "key '%.60s' comes before any [section]", key);
	return reading->kind->set(reading->section, key, value, why);
}

static struct settings daemon_settings(struct config *config)
{
	return (struct settings){ .table = daemon_keys, .target = config, .title = "daemon" };
}

/* No @path is as an empty file. */
static int read_file(const char *path, struct config *config, unsigned int *line,
		     struct complaint *why)
{
	static const struct ini_visitor visitor = { .section = on_section, .key = on_key };
	struct reading reading = { .path = path,
				   .config = config,
				   .daemon = daemon_settings(config),
				   .system = system_config_init(&config->system) };
	int ret = path ? ini_file_read(path, &visitor, &reading, line, why) : 0;

	for (size_t i = 0; ret == 0 && i < ARRAY_SIZE(kinds); i++)
		ret = kinds[i].finish ? kinds[i].finish(&reading, line, why) : 0;
	return ret;
}

int config_read(const char *path, struct config *config, struct complaint *why)
{
	struct complaint cause;
	unsigned int line = 0;
	int ret;

	*config = (struct config){
		.socket_mode = geteuid() == 0 ? 0666 : 0600,
		.drain_timeout_ns = 30 * NSEC_PER_SEC,
		.metrics_user.uid = -1,
	};
	list_init(&config->templates);
	list_init(&config->policies);
	list_init(&config->services);
	ret = read_file(path, config, &line, &cause);
	if (ret == 0)
		return 0;
	config_clear(config);
	if (!line)
		return complain(why, ret, "%s: %s", path ?: "the defaults", cause.text);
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
	struct service_config *service;

	while ((service = list_pop(&config->services, struct service_config, link)))
		service_config_free(service);
	while ((template = list_pop(&config->templates, struct template_config, link)))
		template_config_free(template);
	rules_clear(&config->policies);
	identity_clear(&config->metrics_user);
	free(config->cgroup.data);
	config->cgroup = (struct strings){ 0 };
}
