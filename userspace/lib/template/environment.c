// SPDX-License-Identifier: MIT
/*
 * The job's environment against the template's.
 *
 * A variable is tracked if start-up code may have acted on it. A job that has another value for
 * one cannot run warm. What the preload itself set or removed is done to the job's too, as it
 * would be cold; since that may depend on the old value, those are tracked as well.
 */
#include <argz.h>
#include <envz.h>
#include <limits.h>
#include <locale.h>

#include "lib/startup.h"
#include "lib/template/embryo.h"
#include "lib/template/maps.h"
#include "lib/template/notebook.h"

struct block {
	char *data;
	size_t size;
};

static struct notebook notes;

static struct {
	bool first_letters[UCHAR_MAX + 1]; /* of @tracked: most variables need no more than this */
	struct block tracked;		   /* patterns */
	struct block ignored;		   /* patterns */
	struct block expected;		   /* the tracked variables that the daemon gave */
	struct block changes;		   /* the preload's: NAME=VALUE, or NAME if removed */
	char *time_zone;
} self;

/* A shell sets these anew, so they say nothing about a caller or a preload. */
static const char *const shell_variables[] = { "_", "PWD", "OLDPWD", "SHLVL", NULL };
static const char *const locale_variables[] = { "LANG", "LC_*", "LOCPATH", NULL };

void template_track_variable(const char *pattern)
{
	notebook_add(&notes, pattern, "");
}

static void add(struct block *block, const char *string)
{
	if (argz_add(&block->data, &block->size, string))
		template_fail("out of memory");
}

static bool matches_any(const struct block *patterns, const char *variable)
{
	const char *pattern;

	for_each_string(pattern, patterns->data, patterns->size)
		if (variable_matches(pattern, variable))
			return true;
	return false;
}

static bool is_tracked(const char *variable)
{
	return self.first_letters[(unsigned char)variable[0]] &&
	       matches_any(&self.tracked, variable) && !matches_any(&self.ignored, variable);
}

/* @variable is a pattern, or a NAME=VALUE. */
static void track(const char *variable)
{
	CLEANUP(free_pointer) char *name = strndup(variable, strcspn(variable, "="));

	if (!name)
		template_fail("out of memory");
	if (!*name || matches_any(&self.tracked, name))
		return;
	add(&self.tracked, name);
	if (*name == '*')
		memset(self.first_letters, true, sizeof(self.first_letters));
	self.first_letters[(unsigned char)*name] = true;
}

static void track_all(const char *const *patterns)
{
	while (*patterns)
		track(*patterns++);
}

static void track_for_mapping(const struct mapping *mapping, void *unused)
{
	if (!mapping->executable)
		return;
	for (const struct startup_variable *known = startup_variables; known->pattern; known++)
		if (strstr(mapping->name, known->reader))
			track(known->pattern);
}

/* This process's NAME=VALUE with the name of @variable. Not getenv(), which may be ours. */
static const char *find_own(const char *variable)
{
	size_t length = strcspn(variable, "=");

	for (char **own = environ; own && *own; own++)
		if (strncmp(*own, variable, length) == 0 && (*own)[length] == '=')
			return *own;
	return NULL;
}

static bool same_text(const char *a, const char *b)
{
	return a && b ? streq(a, b) : a == b;
}

static void note_change(const char *variable, bool removed)
{
	CLEANUP(free_pointer) char *name = strndup(variable, strcspn(variable, "="));

	if (!name)
		template_fail("out of memory");
	if (variable_matches_any(shell_variables, name))
		return;
	track(name);
	add(&self.changes, removed ? name : variable);
}

static void find_changes(const struct block *given)
{
	const char *variable;

	for (char **own = environ; own && *own; own++)
		if (strchr(*own, '=') &&
		    !same_text(*own, envz_entry(given->data, given->size, *own)))
			note_change(*own, false);
	for_each_string(variable, given->data, given->size)
		if (!find_own(variable))
			note_change(variable, true);
}

void environment_prepare(const struct setup *setup, const struct template_runtime *runtime)
{
	const char *item, *noted;
	struct block given = { 0 };
	size_t size;

	noted = notebook_close(&notes, &size);
	maps_survey(track_for_mapping, NULL);
	if (!runtime->own_locale && !streq(setlocale(LC_ALL, NULL), "C"))
		track_all(locale_variables);
	for_each_string(item, noted, size)
		track(item);
	notebook_discard(&notes);

	for (const char *const *name = shell_variables; *name; name++)
		add(&self.ignored, *name);
	for_each_option(item, setup, TEMPLATE_OPTION_MATCH_ENV)
		track(item);
	for_each_option(item, setup, TEMPLATE_OPTION_IGNORE_ENV)
		add(&self.ignored, item);
	for_each_option(item, setup, TEMPLATE_OPTION_ENV)
		add(&given, item);

	find_changes(&given);
	for_each_string(item, given.data, given.size)
		if (is_tracked(item))
			add(&self.expected, item);
	free(given.data);
	if (find_own("TZ"))
		self.time_zone = strdup(find_own("TZ"));
}

/* Values stay out of the reason, which any user can read in the status. */
static bool mismatch(struct template_reason *reason, const char *variable, const char *how)
{
	return template_because(reason, "%.*s %s", (int)strcspn(variable, "="), variable, how);
}

bool environment_differs(struct template_reason *reason)
{
	const char *expected;

	for (char **own = environ; own && *own; own++)
		if (is_tracked(*own) && !envz_entry(self.expected.data, self.expected.size, *own))
			return mismatch(reason, *own,
					"is set for the job, but not for the template");
	for_each_string(expected, self.expected.data, self.expected.size) {
		const char *own = find_own(expected);

		if (!own)
			return mismatch(reason, expected,
					"is set for the template, but not for the job");
		if (!streq(own, expected))
			return mismatch(reason, expected, "differs from the template's");
	}
	return false;
}

void environment_adopt(void)
{
	char *change;

	for_each_string(change, self.changes.data, self.changes.size) {
		if (!is_tracked(change) && find_own(change))
			continue;
		if (strchr(change, '='))
			putenv(change);
		else
			unsetenv(change);
	}
	/* localtime_r() and the like read it only once. */
	if (!same_text(find_own("TZ"), self.time_zone))
		tzset();
}

/* What is tracked stays so. The changes are part of the environment now, and are found again. */
void environment_resume(void)
{
	notebook_reopen(&notes);
	free(self.expected.data);
	free(self.time_zone);
	self.expected = self.changes = (struct block){ 0 };
	self.time_zone = NULL;
}
