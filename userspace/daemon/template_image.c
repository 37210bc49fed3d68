// SPDX-License-Identifier: MIT
/*
 * A template's configuration in an image. It is saved as it stands and is not parsed again: its
 * processes were made for just this, whatever the file or the user database says by now.
 */
#include "daemon/handover.h"
#include "daemon/runtime.h"

static const struct field identity_fields[] = {
	FIELD(number, struct identity, uid),
	FIELD(number, struct identity, gid),
	FIELD(groups, struct identity, groups),
	{ 0 },
};

static const struct field range_fields[] = {
	FIELD(number, struct id_range, first),
	FIELD(number, struct id_range, count),
	{ 0 },
};

/* What is no key. */
static const struct field config_fields[] = {
	FIELD(chars, struct template_config, name),
	FIELD(chars, struct template_config, settings.title),
	FIELD_RECORD(identity_fields, struct template_config, identity),
	FIELD(number, struct template_config, lowered),
	FIELD(number, struct template_config, dropped),
	FIELD(number, struct template_config, personal),
	FIELD(number, struct template_config, has_starters_env),
	FIELD(number, struct template_config, line),
	FIELD(number, struct template_config, sandbox.flags),
	FIELD(number, struct template_config, sandbox.reach),
	FIELD(number, struct template_config, sandbox.sees_socket),
	FIELD(number, struct template_config, sandbox.guards_truncation),
	FIELD(strings, struct template_config, environment),
	FIELD(strings, struct template_config, sandbox.options),
	FIELD(fd, struct template_config, base_fd),
	{ 0 },
};

/* A key is saved by what its parser makes, so a new one needs no row here. */
static const struct kind {
	setting_parser *parse;
	const struct field_type *type;
	size_t size;
	const struct field *inner;
} kinds[] = {
	{ setting_bool, .type = &field_number, .size = sizeof(bool) },
	{ setting_number, .type = &field_number, .size = sizeof(unsigned int) },
	{ setting_mode, .type = &field_number, .size = sizeof(unsigned int) },
	{ setting_choice, .type = &field_number, .size = sizeof(unsigned int) },
	{ setting_duration, .type = &field_number, .size = sizeof(uint64_t) },
	{ setting_limit, .type = &field_number, .size = sizeof(uint64_t) },
	{ setting_verbatim, .type = &field_strings },
	{ setting_text, .type = &field_strings },
	{ setting_list, .type = &field_strings },
	{ setting_words, .type = &field_strings },
	{ setting_variable, .type = &field_strings },
	{ setting_abi, .type = &field_abi },
	{ setting_range, .type = &field_record, .inner = range_fields },
	{ setting_identity, .type = &field_record, .inner = identity_fields },
};

/* A table of one row, or of none if its parser is not among the kinds. */
static void describe(const struct setting *setting, struct field fields[2])
{
	fields[0] = fields[1] = (struct field){ 0 };
	for (const struct kind *kind = kinds; kind < kinds + ARRAY_SIZE(kinds); kind++)
		if (kind->parse == setting->parse)
			fields[0] = (struct field){ .name = setting->key,
						    .type = kind->type,
						    .offset = setting->offset,
						    .size = kind->size,
						    .inner = kind->inner };
	if (!fields[0].name)
		image_fail(-EOPNOTSUPP);
}

static void save_keys(const struct settings *settings)
{
	struct field fields[2];

	for (unsigned int row = 0; settings->table[row].key; row++) {
		const char *key = settings->table[row].key;

		describe(&settings->table[row], fields);
		image_put_fields(fields, settings->target);
		if (settings->given & 1ULL << row)
			image_put("=given", key, strlen(key) + 1);
	}
}

void template_config_save(const char *name, const struct template_config *config)
{
	size_t begun = image_begin(name), keys;

	image_put_fields(config_fields, config);
	if (config->runtime)
		image_put("runtime", config->runtime->name, strlen(config->runtime->name) + 1);
	keys = image_begin("keys");
	for (const struct settings *each = &config->settings; each; each = each->more)
		save_keys(each);
	image_end(keys);
	image_end(begun);
}

static void load_keys(const struct item *record, const struct settings *settings)
{
	struct field fields[2];

	for (const struct setting *setting = settings->table; setting->key; setting++) {
		describe(setting, fields);
		image_get_fields(record, fields, settings->target);
	}
}

/* One that this daemon lacks may be one that confines the jobs. */
static void mark_given(struct template_config *config, const char *key)
{
	for (struct settings *settings = &config->settings; settings; settings = settings->more) {
		for (unsigned int row = 0; settings->table[row].key; row++) {
			if (streq(settings->table[row].key, key)) {
				settings->given |= 1ULL << row;
				return;
			}
		}
	}
	log_fatal("template '%s' has the unknown key '%.60s'; stop it first", config->name, key);
}

static const struct runtime *find_runtime(const char *name)
{
	for (const struct runtime *runtime = runtimes; runtime->name; runtime++)
		if (streq(runtime->name, name))
			return runtime;
	log_fatal("the saved state has the unknown runtime '%.60s'", name);
}

struct template_config *template_config_load(const struct item *record)
{
	struct item keys = image_need(record, "keys");
	struct template_config *config;
	struct complaint why;

	if (template_config_new("unnamed", &config, &why) < 0)
		log_fatal("%s", why.text);
	image_get_fields(record, config_fields, config);
	for_each_item(runtime, record, "runtime")
		config->runtime = find_runtime(image_text(&runtime));
	for (const struct settings *each = &config->settings; each; each = each->more)
		load_keys(&keys, each);
	for_each_item(key, &keys, "=given")
		mark_given(config, image_text(&key));
	return config;
}
