// SPDX-License-Identifier: MIT
#include "daemon/settings.h"

#include <argz.h>

#include "daemon/ini_file.h"
#include "lib/abi.h"
#include "lib/text.h"

int setting_bool(const struct setting *setting, char *value, void *member, struct complaint *why)
{
	if (parse_bool(ini_unquote(value), member) < 0)
		return complain(why, -EINVAL, "yes or no");
	return 0;
}

int setting_number(const struct setting *setting, char *value, void *member, struct complaint *why)
{
	int64_t number;

	if (parse_int(ini_unquote(value), 10, 0, setting->max, &number) < 0)
		return complain(why, -EINVAL, "a number from 0 to %lld", (long long)setting->max);
	*(unsigned int *)member = number;
	return 0;
}

int setting_mode(const struct setting *setting, char *value, void *member, struct complaint *why)
{
	int64_t mode;

	if (parse_int(ini_unquote(value), 8, 0, 0777, &mode) < 0)
		return complain(why, -EINVAL, "an octal mode such as 0660");
	*(unsigned int *)member = mode;
	return 0;
}

int setting_choice(const struct setting *setting, char *value, void *member, struct complaint *why)
{
	char choices[128] = "";
	size_t used = 0;

	value = ini_unquote(value);
	for (unsigned int i = 0; setting->choices[i]; i++) {
		const char *before = setting->choices[i + 1] ? ", " : " or ";

		if (text_same_key(value, setting->choices[i])) {
			*(unsigned int *)member = i;
			return 0;
		}
		used += snprintf(choices + used, sizeof(choices) - used, "%s%s", i ? before : "",
				 setting->choices[i]);
	}
	return complain(why, -EINVAL, "%s", choices);
}

int setting_duration(const struct setting *setting, char *value, void *member,
		     struct complaint *why)
{
	if (parse_duration(ini_unquote(value), member) < 0 || !*(uint64_t *)member)
		return complain(why, -EINVAL, "a time above zero, such as 500ms, 10s or 2h");
	return 0;
}

int setting_range(const struct setting *setting, char *value, void *member, struct complaint *why)
{
	char *rest = ini_unquote(value), *start = strsep(&rest, "-");
	int64_t first, last;

	/* All ones is no id to the kernel. */
	if (parse_int(text_trim(start), 10, 0, UINT32_MAX - 1, &first) < 0 ||
	    parse_int(text_trim(rest ?: start), 10, first, UINT32_MAX - 1, &last) < 0)
		return complain(why, -EINVAL, "a range of ids, such as 20000-29999");
	*(struct id_range *)member = (struct id_range){ first, last - first + 1 };
	return 0;
}

int setting_abi(const struct setting *setting, char *value, void *member, struct complaint *why)
{
	const struct abi *abi = abi_find(ini_unquote(value));

	*(const struct abi **)member = abi;
	return abi ? 0 : complain(why, -EINVAL, "an ABI, such as x86_64 or i386");
}

static int add_string(struct strings *strings, const char *string)
{
	return -argz_add(&strings->data, &strings->size, string);
}

int strings_add_prefixed(struct strings *strings, const char *prefix, const struct strings *values)
{
	const char *value;

	for_each_string(value, values->data, values->size)
		if (argz_append(&strings->data, &strings->size, prefix, strlen(prefix)) ||
		    add_string(strings, value) < 0)
			return -ENOMEM;
	return 0;
}

int setting_verbatim(const struct setting *setting, char *value, void *member,
		     struct complaint *why)
{
	return *value ? add_string(member, value) : complain(why, -EINVAL, "a value");
}

int setting_text(const struct setting *setting, char *value, void *member, struct complaint *why)
{
	return setting_verbatim(setting, ini_unquote(value), member, why);
}

static int add_items(char *value, const char *separators, struct strings *strings,
		     struct complaint *why)
{
	size_t before = strings->size;
	const char *item;
	int ret = 0;

	if (!ini_quotes_match(value))
		return complain(why, -EINVAL, "each quote to be closed");
	while (!ret && (item = ini_next_item(&value, separators)))
		ret = add_string(strings, item);
	return ret || strings->size > before ? ret : complain(why, -EINVAL, "a value");
}

int setting_list(const struct setting *setting, char *value, void *member, struct complaint *why)
{
	return add_items(value, ",", member, why);
}

int setting_words(const struct setting *setting, char *value, void *member, struct complaint *why)
{
	return add_items(value, " \t", member, why);
}

int setting_variable(const struct setting *setting, char *value, void *member,
		     struct complaint *why)
{
	CLEANUP(free_pointer) char *variable = NULL;
	char *name = ini_unquote(value), *equals = strchr(name, '=');

	if (!equals || equals == name)
		return complain(why, -EINVAL, "NAME=VALUE");
	*equals = '\0';
	if (asprintf(&variable, "%s=%s", text_trim(name), ini_unquote(text_trim(equals + 1))) < 0)
		return -ENOMEM;
	return add_string(member, variable);
}

static bool makes_strings(setting_parser *parse)
{
	return parse == setting_verbatim || parse == setting_text || parse == setting_list ||
	       parse == setting_words || parse == setting_variable;
}

int settings_check_counts(const struct settings *settings, struct complaint *why)
{
	for (const struct setting *setting = settings->table; setting->key; setting++) {
		const struct strings *items = (void *)((char *)settings->target + setting->offset);

		if (makes_strings(setting->parse) && setting->max &&
		    argz_count(items->data, items->size) > (size_t)setting->max)
			return complain(why, -E2BIG, "'%s' in [%s] has more than %lld items",
					setting->key, settings->title, (long long)setting->max);
	}
	return 0;
}

static void clear_one(const struct settings *settings)
{
	for (const struct setting *setting = settings->table; setting->key; setting++) {
		struct strings *strings = (void *)((char *)settings->target + setting->offset);

		if (!makes_strings(setting->parse))
			continue;
		free(strings->data);
		*strings = (struct strings){ 0 };
	}
}

void settings_clear(const struct settings *settings)
{
	for (; settings; settings = settings->more)
		clear_one(settings);
}

static const struct setting *find(const struct settings *settings, const char *key,
				  bool (*matches)(const char *, const char *))
{
	for (const struct setting *setting = settings->table; setting->key; setting++)
		if (matches(key, setting->key))
			return setting;
	return NULL;
}

static uint64_t row_bit(const struct settings *settings, const struct setting *setting)
{
	return setting ? 1ULL << (setting - settings->table) : 0;
}

/* The first in the chain that has a key that @matches, or NULL. */
static struct settings *owner_of(const struct settings *settings, const char *key,
				 bool (*matches)(const char *, const char *))
{
	while (settings && !find(settings, key, matches))
		settings = settings->more;
	return (struct settings *)settings;
}

bool settings_given(const struct settings *settings, const char *key)
{
	settings = owner_of(settings, key, streq);
	return settings && (settings->given & row_bit(settings, find(settings, key, streq)));
}

static int unknown_key(const struct settings *settings, const char *key, struct complaint *why)
{
	const struct settings *close = owner_of(settings, key, text_resembles);

	if (!close)
		return complain(why, -EINVAL, "unknown key '%.60s' in [%s]", key, settings->title);
	return complain(why, -EINVAL, "unknown key '%.60s' in [%s]; did you mean '%s'?", key,
			settings->title, find(close, key, text_resembles)->key);
}

int settings_set(struct settings *settings, const char *key, char *value, struct complaint *why)
{
	struct settings *owner = owner_of(settings, key, text_same_key);
	const struct setting *setting = owner ? find(owner, key, text_same_key) : NULL;
	struct complaint expected;
	char shown[80];
	int ret;

	if (!setting)
		return unknown_key(settings, key, why);
	if (!setting->repeats && (owner->given & row_bit(owner, setting)))
		return complain(why, -EINVAL, "key '%s' is given twice in [%s]", setting->key,
				settings->title);
	owner->given |= row_bit(owner, setting);

	text_escape(shown, sizeof(shown), value);
	ret = setting->parse(setting, value, (char *)owner->target + setting->offset, &expected);
	if (ret == -EINVAL)
		return complain(why, ret, "bad value '%s' for key '%s' in [%s]: expected %s", shown,
				setting->key, settings->title, expected.text);
	return ret < 0 ? complain(why, ret, "key '%s': %s", setting->key, strerror(-ret)) : 0;
}
