// SPDX-License-Identifier: MIT
#include "cli/request.h"

#include <math.h>

#include "lib/client/error.h"
#include "lib/client/options.h"
#include "lib/text.h"

/* Setting a variable looks at all the others, so their number needs a bound. */
#define MAX_ITEMS 4096
#define MAX_KEYS 64
#define NUMBER_SIZE 32

/* A key that is not in the table of job options. */
struct field {
	const char *name;
	int (*set)(struct request *request, const struct field *field, json_object *value);
	int stream;
};

/* A key of the line, and what it stands for: one of @field and @option. */
struct member {
	const struct field *field;
	const struct job_option *option;
	json_object *value;
};

static bool is(json_object *value, json_type type)
{
	return json_object_is_type(value, type);
}

static int wrong_type(const char *key, const char *wanted, json_object *value)
{
	static const char *const found[] = {
		[json_type_null] = "null",	  [json_type_boolean] = "a boolean",
		[json_type_double] = "a number",  [json_type_int] = "a number",
		[json_type_object] = "an object", [json_type_array] = "an array",
		[json_type_string] = "a string",
	};

	return fail(-EINVAL, "'%s' takes %s, not %s", key, wanted,
		    found[json_object_get_type(value)]);
}

/* json-c clamps an integer that is too large. */
static bool is_exact_integer(json_object *value)
{
	return is(value, json_type_int) && json_object_get_int64(value) != INT64_MIN &&
	       json_object_get_uint64(value) != UINT64_MAX;
}

static json_object *printable_id(json_object *value)
{
	/* A parsed number prints as it was spelled, which json-c allows not to be JSON. */
	if (is(value, json_type_double) && isfinite(json_object_get_double(value)))
		return json_object_new_double(json_object_get_double(value));
	if (is(value, json_type_string) &&
	    is_utf8(json_object_get_string(value), json_object_get_string_len(value)))
		return json_object_get(value);
	return is_exact_integer(value) ? json_object_get(value) : NULL;
}

static int set_id(struct request *request, const struct field *field, json_object *value)
{
	return request->id ? 0 : fail(-EINVAL, "'id' takes a string, or a number of up to 64 bits");
}

static int set_template(struct request *request, const struct field *field, json_object *value)
{
	if (!is(value, json_type_string))
		return wrong_type(field->name, "a string", value);
	return zygote_command_set_template(request->command, json_object_get_string(value));
}

static int set_args(struct request *request, const struct field *field, json_object *value)
{
	int ret = 0;

	if (!is(value, json_type_array))
		return wrong_type(field->name, "an array of strings", value);
	for (size_t i = 0; !ret && i < json_object_array_length(value); i++) {
		json_object *arg = json_object_array_get_idx(value, i);

		if (!is(arg, json_type_string))
			return wrong_type(field->name, "strings", arg);
		ret = zygote_command_add_arg(request->command, json_object_get_string(arg));
	}
	return ret;
}

static int set_stream(struct request *request, const struct field *field, json_object *value)
{
	if (!is(value, json_type_string))
		return wrong_type(field->name, "a path", value);
	request->paths[field->stream] = json_object_get_string(value);
	return 0;
}

static const struct field fields[] = {
	{ "id", set_id, 0 },
	{ "template", set_template, 0 },
	{ "args", set_args, 0 },
	{ "stdin", set_stream, STDIN_FILENO },
	{ "stdout", set_stream, STDOUT_FILENO },
	{ "stderr", set_stream, STDERR_FILENO },
};

/* The text of a string, or of a number where that may stand for one; else NULL. */
static const char *scalar_text(json_object *value, bool numbers)
{
	bool is_number = is_exact_integer(value) || is(value, json_type_double);

	if (is(value, json_type_string) || (numbers && is_number))
		return json_object_get_string(value);
	return NULL;
}

/* The same, with 2.0 as "2" and 1e-3 as "0.001": JSON writers differ in how they spell numbers. */
static const char *plain_text(json_object *value, bool numbers, char buffer[NUMBER_SIZE])
{
	double number = json_object_get_double(value);
	int length;

	if (!numbers || !is(value, json_type_double) || !(number > -1e18 && number < 1e18))
		return scalar_text(value, numbers);
	length = snprintf(buffer, NUMBER_SIZE, "%.9f", number);
	while (buffer[length - 1] == '0')
		length--;
	buffer[length - (buffer[length - 1] == '.')] = '\0';
	return buffer;
}

static int check_count(const struct job_option *option, size_t count)
{
	if (count > MAX_ITEMS)
		return fail(-E2BIG, "'%s' has over %d items", option->name, MAX_ITEMS);
	return 0;
}

static int set_joined(struct zygote_command *command, const struct job_option *option,
		      json_object *array)
{
	CLEANUP(block_free) struct block list = { 0 };
	int ret = check_count(option, json_object_array_length(array));

	for (size_t i = 0; !ret && i < json_object_array_length(array); i++) {
		json_object *item = json_object_array_get_idx(array, i);
		char number[NUMBER_SIZE];
		const char *text = plain_text(item, true, number);

		if (!text)
			return wrong_type(option->name, "strings or numbers", item);
		ret = block_add(&list, ",", i > 0);
		if (!ret)
			ret = block_add(&list, text, strlen(text));
	}
	if (!ret)
		ret = block_add_string(&list, "");
	return ret < 0 ? ret : job_option_set(option, command, list.data);
}

static int set_each(struct zygote_command *command, const struct job_option *option,
		    json_object *array)
{
	int ret = check_count(option, json_object_array_length(array));

	for (size_t i = 0; !ret && i < json_object_array_length(array); i++) {
		json_object *item = json_object_array_get_idx(array, i);

		if (!is(item, json_type_string))
			return wrong_type(option->name, "strings", item);
		ret = job_option_set(option, command, json_object_get_string(item));
	}
	return ret;
}

static int set_pair(struct zygote_command *command, const struct job_option *option,
		    const char *key, json_object *value)
{
	char number[NUMBER_SIZE];
	/* A variable gets a number as it was spelled. */
	const char *text = streq(option->name, "env") ? scalar_text(value, true) :
							plain_text(value, true, number);
	CLEANUP(free_pointer) char *pair = NULL;
	char *joined;

	if (!text)
		return wrong_type(option->name, "strings or numbers as values", value);
	if (strchr(key, '='))
		return fail(-EINVAL, "the key '%s' in '%s' holds a '='", ESCAPED(key),
			    option->name);
	if (asprintf(&joined, "%s=%s", key, text) < 0)
		return fail_memory();
	pair = joined;
	return job_option_set(option, command, pair);
}

static int set_pairs(struct zygote_command *command, const struct job_option *option,
		     json_object *object)
{
	int ret = check_count(option, json_object_object_length(object));

	for (struct lh_entry *entry = lh_table_head(json_object_get_object(object)); !ret && entry;
	     entry = lh_entry_next(entry))
		ret = set_pair(command, option, lh_entry_k(entry), lh_entry_v(entry));
	return ret;
}

static int set_option(struct zygote_command *command, const struct job_option *option,
		      json_object *value)
{
	static const char *const wanted[] = {
		[OPTION_SWITCH] = "true or false",
		[OPTION_BOOL] = "true or false",
		[OPTION_TEXT] = "a string",
		[OPTION_NUMBER] = "a string or a number",
		[OPTION_LIST] = "an array or a string",
		[OPTION_REPEATED] = "an array or a string",
		[OPTION_PAIRS] = "an object, an array or a string",
	};
	enum option_kind kind = option->kind;
	char number[NUMBER_SIZE];
	const char *text = plain_text(value, kind == OPTION_NUMBER || kind == OPTION_LIST, number);

	if (is(value, json_type_boolean) && (kind == OPTION_SWITCH || kind == OPTION_BOOL))
		text = json_object_get_string(value);
	if (text)
		return job_option_set(option, command, text);
	if (is(value, json_type_array) && kind == OPTION_LIST)
		return set_joined(command, option, value);
	if (is(value, json_type_array) && (kind == OPTION_REPEATED || kind == OPTION_PAIRS))
		return set_each(command, option, value);
	if (is(value, json_type_object) && kind == OPTION_PAIRS)
		return set_pairs(command, option, value);
	return wrong_type(option->name, wanted[kind], value);
}

static bool find_key(const char *key, struct member *member)
{
	char copy[64];

	if (snprintf(copy, sizeof(copy), "%s", key) >= (int)sizeof(copy))
		return false;
	key = text_trim(copy);
	for (size_t i = 0; i < ARRAY_SIZE(fields); i++)
		if (text_same_key(key, fields[i].name))
			member->field = &fields[i];
	member->option = job_option_find(text_same_key(key, "cwd") ? "chdir" : key);
	return member->field || member->option;
}

static int unknown_key(const char *key)
{
	struct guess guess = { .typed = key };

	for (size_t i = 0; i < ARRAY_SIZE(fields); i++)
		guess_consider(&guess, "", fields[i].name);
	guess_consider(&guess, "", "cwd");
	job_option_guess(&guess);
	return fail(-EINVAL, "unknown key '%s'%s", ESCAPED(key), guess.hint);
}

static struct lh_entry *first_entry(const struct request *request)
{
	return lh_table_head(json_object_get_object(request->object));
}

static void find_id(struct request *request)
{
	for (struct lh_entry *entry = first_entry(request); entry; entry = lh_entry_next(entry)) {
		struct member member = { 0 };

		if (find_key(lh_entry_k(entry), &member) && member.field &&
		    member.field->set == set_id) {
			request->id = printable_id(lh_entry_v(entry));
			return;
		}
	}
}

/* Returns how many there are. A null is as good as no key. */
static int find_members(const struct request *request, struct member members[MAX_KEYS])
{
	int count = 0;

	for (struct lh_entry *entry = first_entry(request); entry; entry = lh_entry_next(entry)) {
		struct member member = { .value = lh_entry_v(entry) };
		const char *key = lh_entry_k(entry);

		if (!find_key(key, &member))
			return unknown_key(key);
		for (int i = 0; i < count; i++)
			if (members[i].field == member.field && members[i].option == member.option)
				return fail(-EINVAL, "'%s' repeats an earlier key", ESCAPED(key));
		if (count == MAX_KEYS)
			return fail(-E2BIG, "it has over %d keys", MAX_KEYS);
		if (member.value)
			members[count++] = member;
	}
	return count;
}

static int set_members(struct request *request, const struct member *members, int count, bool first)
{
	int ret = 0;

	for (const struct member *member = members; !ret && member < members + count; member++) {
		if (member->option && member->option->first == first)
			ret = set_option(request->command, member->option, member->value);
		else if (member->field && first)
			ret = member->field->set(request, member->field, member->value);
	}
	return ret;
}

int request_parse(struct request *request, const struct line *line,
		  const struct zygote_command *defaults)
{
	struct member members[MAX_KEYS] = { 0 };
	int count, ret;

	ret = parse_json_line(line, &request->object);
	if (is(request->object, json_type_object))
		find_id(request);
	if (ret < 0)
		return ret;
	if (!is(request->object, json_type_object))
		return fail(-EINVAL, "expected an object, such as {\"template\": \"fmt\"}");
	count = find_members(request, members);
	if (count < 0)
		return count;
	ret = zygote_command_copy(defaults, &request->command);
	if (!ret)
		ret = set_members(request, members, count, true);
	if (!ret)
		ret = set_members(request, members, count, false);
	if (!ret && !request->command->template_name[0])
		return fail(-EINVAL, "'template' is missing");
	return ret;
}

void request_free(struct request *request)
{
	zygote_command_free(request->command);
	json_object_put(request->id);
	json_object_put(request->object);
}
