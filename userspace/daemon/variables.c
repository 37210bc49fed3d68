// SPDX-License-Identifier: MIT
/* Sorted, and not hashed, since users choose the names. */
#include "daemon/variables.h"

#include <argz.h>

struct variable {
	const char *text;
	size_t name_length;
	bool is_present;
};

static struct variable variable_at(const char *text)
{
	return (struct variable){ text, strcspn(text, "="), false };
}

static int by_name(const void *left, const void *right)
{
	const struct variable *a = left, *b = right;

	if (a->name_length != b->name_length)
		return a->name_length < b->name_length ? -1 : 1;
	return memcmp(a->text, b->text, a->name_length);
}

static struct variable *find(const char *text, struct variable *index, size_t count)
{
	struct variable key = variable_at(text);

	return bsearch(&key, index, count, sizeof(*index), by_name);
}

/* Fill in @index with the last variable of each name, and return their number. */
static size_t make_index(const struct strings *variables, struct variable *index)
{
	size_t count = 0, kept = 0;
	const char *text;

	for_each_string(text, variables->data, variables->size)
		index[count++] = variable_at(text);
	qsort(index, count, sizeof(*index), by_name);
	for (size_t i = 0; i < count; i++) {
		if (!kept || by_name(&index[kept - 1], &index[i]))
			index[kept++] = index[i];
		else if (index[i].text > index[kept - 1].text)
			index[kept - 1] = index[i];
	}
	return kept;
}

int variables_missing(const struct strings *present, const struct strings *wanted,
		      struct strings *missing)
{
	CLEANUP(free_pointer) struct variable *index = NULL;
	struct variable *found;
	const char *text;
	size_t count;

	*missing = (struct strings){ 0 };
	if (!wanted->size)
		return 0;
	index = calloc(argz_count(wanted->data, wanted->size), sizeof(*index));
	missing->data = index ? malloc(wanted->size) : NULL;
	if (!missing->data)
		return -ENOMEM;
	count = make_index(wanted, index);
	for_each_string(text, present->data, present->size) {
		found = find(text, index, count);
		if (found)
			found->is_present = true;
	}
	for_each_string(text, wanted->data, wanted->size) {
		found = find(text, index, count);
		if (found && found->text == text && !found->is_present)
			missing->size =
				stpcpy(missing->data + missing->size, text) + 1 - missing->data;
	}
	return 0;
}

int variables_add_defaults(struct strings *env, const struct strings *defaults)
{
	struct strings missing;
	int ret = variables_missing(env, defaults, &missing);

	if (ret == 0 && missing.size)
		ret = -argz_append(&env->data, &env->size, missing.data, missing.size);
	free(missing.data);
	return ret;
}

int variables_override(struct strings *env, const struct strings *overrides)
{
	struct strings merged;
	int ret = variables_missing(overrides, env, &merged) ?:
			  variables_add_defaults(&merged, overrides);

	free(ret < 0 ? merged.data : env->data);
	if (ret == 0)
		*env = merged;
	return ret;
}
