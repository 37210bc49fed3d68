// SPDX-License-Identifier: MIT
#include "daemon/service_config.h"

#include "daemon/ini_file.h"
#include "daemon/template_config.h"
#include "daemon/terms.h"
#include "lib/client/options.h"
#include "lib/text.h"

/* The server's, if there is no such user. No distribution hands this number out. */
#define SERVER_USER "zygote-system"
#define SERVER_UID 65533

/* For a process that was found, and then never called. */
#define PER_CALL_IDLE_NS (30 * NSEC_PER_SEC)

static int setting_account(const struct setting *setting, char *value, void *member,
			   struct complaint *why)
{
	CLEANUP(free_command) struct zygote_command *command = NULL;

	if (zygote_command_new(NULL, &command) < 0)
		return -ENOMEM;
	if (set_user(command, ini_unquote(value)) < 0)
		return complain(why, -EINVAL, "a uid, or the name of a user who exists");
	*(struct system_user *)member =
		(struct system_user){ command->spec.uid, command->spec.gid };
	return 0;
}

static int setting_bytes(const struct setting *setting, char *value, void *member,
			 struct complaint *why)
{
	if (parse_size(ini_unquote(value), member) < 0)
		return complain(why, -EINVAL, "a size, such as 512M");
	return 0;
}

#define SYSTEM(name, parser, member) \
	.key = (name), .parse = (parser), .offset = offsetof(struct system_config, member)

static const struct setting system_keys[] = {
	{ SYSTEM("user", setting_account, user) },
	{ SYSTEM("critical", setting_bool, critical) },
	{ SYSTEM("isolated-uids", setting_range, isolated_uids) },
	{ SYSTEM("memory-stall", setting_number, stall_percent), .max = 100 },
	{ SYSTEM("memory-reserve", setting_bytes, memory_reserve) },
	{ 0 },
};

struct settings system_config_init(struct system_config *config)
{
	*config = (struct system_config){
		.user = { ANYONE, ANYONE },
		.isolated_uids = { 99000, 1000 },
		.stall_percent = 10,
	};
	return (struct settings){ .table = system_keys, .target = config, .title = "system" };
}

static struct system_user default_user(void)
{
	struct system_user user = { SERVER_UID, SERVER_UID };
	struct complaint why;

	if (geteuid())
		return (struct system_user){ geteuid(), getegid() };
	setting_account(NULL, (char[]){ SERVER_USER }, &user, &why);
	return user;
}

static int check_not_isolated(const struct system_config *config, uid_t uid, const char *whose,
			      struct complaint *why)
{
	if (!id_range_has(config->isolated_uids, uid))
		return 0;
	return complain(why, -EINVAL, "'isolated-uids' in [system] includes %u, the uid of [%s]",
			uid, whose);
}

int system_config_finish(struct system_config *config, struct list *services, struct complaint *why)
{
	const struct service_config *service;
	int ret;

	if (config->user.uid == ANYONE)
		config->user = default_user();
	if (!config->isolated_uids.first)
		return complain(why, -EINVAL, "'isolated-uids' in [system] includes root's");
	ret = check_not_isolated(config, config->user.uid, "system", why);
	list_for_each(service, services, link)
		if (ret == 0 && (service->command->spec.flags & ZYGOTE_SPEC_UID))
			ret = check_not_isolated(config, service->command->spec.uid,
						 service->settings.title, why);
	return ret;
}

static const char *const instances[] = { INSTANCE_NAMES, NULL };

static const char *const policies[] = {
	[RESTART_NO] = "no", [RESTART_ON_FAILURE] = "on-failure", [RESTART_ALWAYS] = "always", NULL
};

#define SERVICE(name, parser, member) \
	.key = (name), .parse = (parser), .offset = offsetof(struct service_config, member)

static const struct setting service_keys[] = {
	{ SERVICE("template", setting_text, template_name) },
	{ SERVICE("args", setting_words, args) },
	{ SERVICE("env", setting_variable, env), .repeats = true },
	{ SERVICE("instance", setting_choice, managed.instance), .choices = instances },
	{ SERVICE("isolated", setting_bool, isolated) },
	{ SERVICE("actions", setting_list, actions), .repeats = true },
	{ SERVICE("requires", setting_list, required), .repeats = true },
	{ SERVICE("autostart", setting_bool, managed.autostart) },
	{ SERVICE("restart", setting_choice, managed.restart), .choices = policies },
	{ SERVICE("max-crashes", setting_number, managed.max_crashes), .max = 1000 },
	{ SERVICE("attach-timeout", setting_duration, managed.attach_timeout_ns) },
	{ SERVICE("stop-timeout", setting_duration, managed.stop_timeout_ns) },
	{ SERVICE("idle-timeout", setting_duration, managed.idle_timeout_ns) },
	{ 0 },
};

static const struct service_config service_defaults = {
	.managed = { .max_crashes = 5,
		     .attach_timeout_ns = 10 * NSEC_PER_SEC,
		     .stop_timeout_ns = 5 * NSEC_PER_SEC },
	.settings.table = service_keys,
};

static bool is_public_name(const char *name)
{
	return registry_name_is_valid(name) && !starts_with(name, REGISTRY_USERS);
}

int service_config_new(const char *name, struct service_config **out, struct complaint *why)
{
	struct service_config *config;

	if (!is_public_name(name) || strlen(name) > MAX_SERVICE_NAME || name[0] == '-')
		return complain(
			why, -EINVAL,
			"'%.60s' is no name for a service: use 1 to %d letters, digits and _.+-/@, and do not start with - or " REGISTRY_USERS,
			name, MAX_SERVICE_NAME);
	config = malloc(sizeof(*config));
	if (config)
		*config = service_defaults;
	if (!config || zygote_command_new(NULL, &config->command) < 0) {
		free(config);
		return complain(why, -ENOMEM, "out of memory");
	}
	snprintf(config->managed.name, sizeof(config->managed.name), "%s", name);
	list_init(&config->link);
	config->settings.target = config;
	snprintf(config->settings.title, sizeof(config->settings.title), "service %s", name);
	*out = config;
	return 0;
}

/* FNV-1a, over the NUL too. */
static void add_to_version(uint64_t *version, const char *text)
{
	do
		*version = (*version ^ (unsigned char)*text) * 0x100000001b3ULL;
	while (*text++);
}

static int set_option(struct service_config *config, const struct job_option *option, char *value,
		      struct complaint *why)
{
	bool repeats = option->kind == OPTION_REPEATED || option->kind == OPTION_PAIRS;
	bool is_command = streq(option->syntax ?: "", "COMMAND");
	uint64_t bit = 1ULL << (option - job_options) % 64;
	const char *title = config->settings.title;
	struct terms terms;
	struct complaint cause;
	const struct block *given = &config->command->parts[PART_TERMS];
	int ret;

	if (!repeats && (config->options_given & bit))
		return complain(why, -EINVAL, "key '%s' is given twice in [%s]", option->name,
				title);
	config->options_given |= bit;
	if (job_option_set(option, config->command, is_command ? value : ini_unquote(value)) < 0)
		return complain(why, -EINVAL, "in [%s]: %s", title, zygote_error());
	ret = terms_read(&terms, given->data, given->size, &cause);
	terms_clear(&terms);
	return ret < 0 ? complain(why, ret, "in [%s]: %s", title, cause.text) : 0;
}

/* A service has no caller's environment to take anything from. */
static const struct job_option *option_for(const char *key)
{
	static const char *const unfit[] = { "env", "unset-env", "clear-env" };

	for (size_t i = 0; i < ARRAY_SIZE(unfit); i++)
		if (text_same_key(key, unfit[i]))
			return NULL;
	return job_option_find(key);
}

static int unknown_key(const struct service_config *config, const char *key, struct complaint *why)
{
	struct guess guess = { .typed = key };

	for (const struct setting *setting = service_keys; setting->key; setting++)
		guess_consider(&guess, "", setting->key);
	for (const struct job_option *option = job_options; option->name; option++)
		if (option_for(option->name))
			guess_consider(&guess, "", option->name);
	return complain(why, -EINVAL, "unknown key '%.60s' in [%s]%s", key, config->settings.title,
			guess.hint);
}

int service_config_set(struct service_config *config, const char *key, char *value,
		       struct complaint *why)
{
	add_to_version(&config->managed.version, key);
	add_to_version(&config->managed.version, value);
	for (const struct setting *setting = service_keys; setting->key; setting++)
		if (text_same_key(key, setting->key))
			return settings_set(&config->settings, key, value, why);
	return option_for(key) ? set_option(config, option_for(key), value, why) :
				 unknown_key(config, key, why);
}

static int check_keys(const struct service_config *config, struct complaint *why)
{
	const struct system_service *managed = &config->managed;
	const char *title = config->settings.title;

	if (!config->template_name.data)
		return complain(why, -EINVAL, "[%s] needs a key 'template'", title);
	if (managed->autostart && managed->instance != INSTANCE_SINGLE)
		return complain(why, -EINVAL, "'autostart' in [%s] needs instance = single", title);
	if (managed->restart && managed->instance == INSTANCE_PER_CALL)
		return complain(why, -EINVAL, "[%s] is per-call, and so cannot 'restart'", title);
	if (config->isolated && (config->command->spec.flags & ZYGOTE_SPEC_UID))
		return complain(why, -EINVAL, "[%s] has both 'isolated' and 'user'; keep one",
				title);
	return 0;
}

static int take_actions(struct service_config *config, struct complaint *why)
{
	struct system_service *managed = &config->managed;
	const char *action;

	for_each_string(action, config->actions.data, config->actions.size) {
		if (!is_public_name(action))
			return complain(
				why, -EINVAL,
				"'%.60s' in [%s] is no name for an action: use 1 to %d letters, digits and _.+-/@, and do not start with " REGISTRY_USERS,
				action, config->settings.title, REGISTRY_MAX_NAME);
		if (managed->nr_actions == MAX_ACTIONS)
			return complain(why, -E2BIG, "[%s] has more than %d actions",
					config->settings.title, MAX_ACTIONS);
		snprintf(managed->actions[managed->nr_actions++], sizeof(*managed->actions), "%s",
			 action);
	}
	return 0;
}

static int complete_command(struct service_config *config)
{
	struct zygote_command *command = config->command;
	int ret = block_add(&command->parts[PART_ARGS], config->args.data, config->args.size);

	if (ret == 0 && !command_has_term(command, "tag"))
		ret = command_set_term(command, "tag", config->managed.name);
	return ret;
}

int service_config_finish(struct service_config *config, struct complaint *why)
{
	struct system_service *managed = &config->managed;
	int ret = check_keys(config, why) ?: take_actions(config, why);

	if (ret == 0 && complete_command(config) < 0)
		ret = complain(why, -ENOMEM, "%s", zygote_error());
	if (managed->autostart && !settings_given(&config->settings, "restart"))
		managed->restart = RESTART_ON_FAILURE;
	if (managed->instance == INSTANCE_PER_CALL) {
		managed->max_crashes = 0;
		managed->idle_timeout_ns = managed->idle_timeout_ns ?: PER_CALL_IDLE_NS;
	}
	return ret;
}

static struct service_config *find(struct list *services, const char *name, unsigned int *place)
{
	struct service_config *config;

	*place = 0;
	list_for_each(config, services, link) {
		if (streq(config->managed.name, name))
			return config;
		++*place;
	}
	return NULL;
}

struct service_config *service_config_find(struct list *services, const char *name)
{
	unsigned int place;

	return find(services, name, &place);
}

static int check_template(struct service_config *config, struct list *templates,
			  struct complaint *why)
{
	struct guess guess = { .typed = config->template_name.data };
	const struct template_config *template;

	list_for_each(template, templates, link) {
		guess_consider(&guess, "", template->name);
		if (!streq(template->name, guess.typed))
			continue;
		memcpy(config->managed.template_name, template->name, sizeof(template->name));
		return zygote_command_set_template(config->command, template->name);
	}
	return complain(why, -ENOENT, "[%s] names '%.60s', and there is no such [template]%s",
			config->settings.title, guess.typed, guess.hint);
}

static int add_required(struct service_config *config, struct list *services, const char *name,
			struct complaint *why)
{
	struct system_service *managed = &config->managed;
	const char *title = config->settings.title;
	unsigned int place;
	const struct service_config *other = find(services, name, &place);

	if (!other)
		return complain(why, -ENOENT,
				"[%s] requires '%.60s', and there is no such [service]", title,
				name);
	if (other->managed.instance != INSTANCE_SINGLE)
		return complain(why, -EINVAL,
				"[%s] requires '%s', which must have instance = single", title,
				name);
	if (managed->nr_required == MAX_REQUIRED)
		return complain(why, -E2BIG, "[%s] requires more than %d services", title,
				MAX_REQUIRED);
	managed->required[managed->nr_required++] = place;
	return 0;
}

int service_config_check(struct service_config *config, struct list *services,
			 struct list *templates, struct complaint *why)
{
	int ret = check_template(config, templates, why);
	const char *name;

	for_each_string(name, config->required.data, config->required.size)
		ret = ret ?: add_required(config, services, name, why);
	for_each_string(name, config->actions.data, config->actions.size)
		if (ret == 0 && service_config_find(services, name))
			ret = complain(why, -EEXIST, "the action '%s' of [%s] is a service's name",
				       name, config->settings.title);
	return ret;
}

/* A service that requires only cleared ones is cleared. Those that remain lead into a cycle. */
struct graph {
	const struct service_config *nodes[MAX_SERVICES];
	bool is_cleared[MAX_SERVICES];
	unsigned int count;
};

/* The first that @node requires and is not cleared, or the count. */
static unsigned int obstacle_of(const struct graph *graph, unsigned int node)
{
	const struct system_service *managed = &graph->nodes[node]->managed;

	for (size_t i = 0; i < managed->nr_required; i++)
		if (!graph->is_cleared[managed->required[i]])
			return managed->required[i];
	return graph->count;
}

static int name_cycle(const struct graph *graph, unsigned int start, unsigned int *line,
		      struct complaint *why)
{
	char path[sizeof(why->text)] = "";
	bool is_seen[MAX_SERVICES] = { false };
	unsigned int node;

	for (; !is_seen[start]; start = obstacle_of(graph, start))
		is_seen[start] = true;
	node = start;
	do {
		node = obstacle_of(graph, node);
		snprintf(path + strlen(path), sizeof(path) - strlen(path), " -> %s",
			 graph->nodes[node]->managed.name);
	} while (node != start);
	*line = graph->nodes[start]->line;
	return complain(why, -ELOOP, "services require each other in a cycle: %s%s",
			graph->nodes[start]->managed.name, path);
}

int service_config_check_cycles(struct list *services, unsigned int *line, struct complaint *why)
{
	struct graph graph = { .count = 0 };
	const struct service_config *config;

	list_for_each(config, services, link)
		graph.nodes[graph.count++] = config;
	for (unsigned int pass = 0; pass < graph.count; pass++)
		for (unsigned int node = 0; node < graph.count; node++)
			graph.is_cleared[node] = obstacle_of(&graph, node) == graph.count;
	for (unsigned int node = 0; node < graph.count; node++)
		if (!graph.is_cleared[node])
			return name_cycle(&graph, node, line, why);
	return 0;
}

void service_config_free(struct service_config *config)
{
	settings_clear(&config->settings);
	zygote_command_free(config->command);
	free(config);
}
