// SPDX-License-Identifier: MIT
#include "daemon/reload.h"

#include <argz.h>

#include "daemon/members.h"
#include "daemon/notify.h"
#include "daemon/owner.h"
#include "daemon/services.h"
#include "daemon/template.h"

static const char *config_path;

static void add_template(struct template_config *config)
{
	struct complaint why;

	if (template_add(config, NULL, &why) == 0)
		return;
	log_line("template '%s': %s", config->name, why.text);
	template_config_free(config);
}

static void take_policy(struct config *config)
{
	policy_replace(&config->policies);
	connections_match_policy();
	members_match_policy();
}

void reload_init(const char *path, struct config *config)
{
	struct template_config *section;

	config_path = path;
	take_policy(config);
	while ((section = list_pop(&config->templates, struct template_config, link)))
		add_template(section);
}

void reload_resume(const char *path, struct config *config)
{
	struct template_config *section;

	config_path = path;
	take_policy(config);
	while ((section = list_pop(&config->templates, struct template_config, link)))
		template_config_free(section);
}

static struct template_config *take_section(struct config *config, const char *name)
{
	struct template_config *section;

	list_for_each(section, &config->templates, link) {
		if (streq(section->name, name)) {
			list_remove(&section->link);
			return section;
		}
	}
	return NULL;
}

static void update(struct template *template, struct config *config)
{
	struct template_config *section = take_section(config, template->config->name);

	/* Its jobs were admitted for the one owner, and its processes are that one's. */
	if (section && !owner_is_same(section, template->config)) {
		list_append(&config->templates, &section->link);
		return template_remove(template);
	}
	/* One from `zygote start` has no line. */
	if (section || !template->config->line)
		return template_reload(template, section);
	log_line("template '%s': no longer in the configuration", template->config->name);
	template_remove(template);
}

static bool is_meant(const char *name, const struct template_config *config)
{
	return !name || streq(name, config->name);
}

static int read_again(const char *name, struct strings *loading, struct complaint *why)
{
	struct template_config *section;
	struct template *template;
	struct config config;
	bool found = !name;

	if (config_read(config_path, &config, why) < 0)
		return -EINVAL;
	take_policy(&config);
	list_for_each(template, &templates, link) {
		if (is_meant(name, template->config)) {
			found = true;
			update(template, &config);
		}
	}
	list_for_each(section, &config.templates, link) {
		if (is_meant(name, section)) {
			found = true;
			list_remove(&section->link);
			add_template(section);
		}
	}
	if (!name)
		services_configure(&config);
	config_clear(&config);

	list_for_each(template, &templates, link)
		if (loading && is_meant(name, template->config) &&
		    argz_add(&loading->data, &loading->size, template->config->name))
			return complain(why, -ENOMEM, "out of memory");
	return found ? 0 : complain(why, -ENOENT, "no template '%.60s'", name);
}

int reload(const char *name, struct strings *loading, struct complaint *why)
{
	int ret;

	if (name)
		return read_again(name, loading, why);
	notify_reloading();
	ret = read_again(NULL, loading, why);
	notify_reloaded();
	return ret;
}
