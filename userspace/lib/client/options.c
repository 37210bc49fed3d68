// SPDX-License-Identifier: MIT
#include "lib/client/options.h"

#include <strings.h>

#include "lib/client/error.h"
#include "lib/limit.h"
#include "lib/text.h"

int for_each_item(const char *list, int (*visit)(char *item, void *data), void *data)
{
	CLEANUP(free_pointer) char *copy = strdup(list);
	char *rest, *item;
	int ret = 0;

	if (!copy)
		return fail_memory();
	rest = text_trim(copy);
	if (!*rest || strcasecmp(rest, "none") == 0)
		return 0;
	while (!ret && (item = strsep(&rest, ","))) {
		item = text_trim(item);
		ret = *item ? visit(item, data) : fail(-EINVAL, "an item of the list is empty");
	}
	return ret;
}

/* 1 for yes, 0 for no. */
static int yes_or_no(const char *value)
{
	bool yes;

	return parse_bool(value, &yes) < 0 ? fail(-EINVAL, "expected yes or no") : yes;
}

static int set_name(struct zygote_command *command, const char *value)
{
	return block_set(&command->parts[PART_NAME], value, strlen(value) + 1);
}

static int set_entry(struct zygote_command *command, const char *value)
{
	if (!*value)
		return fail(-EINVAL, "expected the name of a function");
	return block_set(&command->parts[PART_ENTRY], value, strlen(value) + 1);
}

static int set_chdir(struct zygote_command *command, const char *value)
{
	if (!*value)
		return fail(-EINVAL, "expected a path");
	return block_set(&command->parts[PART_CHDIR], value, strlen(value) + 1);
}

static int set_umask(struct zygote_command *command, const char *value)
{
	int64_t mask;
	int ret = parse_int(value, 8, 0, 0777, &mask);

	if (ret < 0)
		return fail(ret, "expected an octal number from 0 to 777");
	command->spec.umask = mask;
	command->spec.flags |= ZYGOTE_SPEC_UMASK;
	return 0;
}

static int set_env(struct zygote_command *command, const char *value)
{
	if (*value == '=' || !strchr(value, '='))
		return fail(-EINVAL, "expected KEY=VALUE");
	return block_set_pair(&command->parts[PART_ENV], value);
}

static int set_unset_env(struct zygote_command *command, const char *value)
{
	if (!*value || strchr(value, '='))
		return fail(-EINVAL, "expected the name of a variable");
	block_remove_pair(&command->parts[PART_ENV], value, strlen(value));
	return 0;
}

static int set_clear_env(struct zygote_command *command, const char *value)
{
	int yes = yes_or_no(value);

	if (yes <= 0)
		return yes;
	command->parts[PART_ENV].size = 0;
	return 0;
}

static int set_no_new_privs(struct zygote_command *command, const char *value)
{
	int yes = yes_or_no(value);

	if (yes < 0)
		return yes;
	command->spec.flags &= ~ZYGOTE_SPEC_NO_NEW_PRIVS;
	command->spec.flags |= yes ? ZYGOTE_SPEC_NO_NEW_PRIVS : 0;
	return 0;
}

static int set_dumpable(struct zygote_command *command, const char *value)
{
	int yes = yes_or_no(value);

	if (yes < 0)
		return yes;
	command->spec.dumpable = yes;
	command->spec.flags |= ZYGOTE_SPEC_DUMPABLE;
	return 0;
}

/* The daemon judges all but a limit's form. A switch that is off is as if it were not given. */
static int set_term(const struct job_option *option, struct zygote_command *command,
		    const char *value)
{
	int yes = option->kind == OPTION_SWITCH ? yes_or_no(value) : 1;
	enum limit limit = limit_find(option->name);
	uint64_t amount;

	if (yes < 0)
		return yes;
	if (limit && limit_parse(limit, value, &amount) < 0)
		return fail(-EINVAL, "expected %s", limit_syntax(limit));
	if (!*value)
		return fail(-EINVAL, "expected %s", option->syntax);
	return command_set_term(command, option->name, yes ? value : NULL);
}

/* clang-format off */
const struct job_option job_options[] = {
	{ "user", "NAME|UID", "run as this user, with their group and groups",
	  set_user, OPTION_NUMBER, false },
	{ "group", "NAME|GID", "run with this primary group",
	  set_group, OPTION_NUMBER, false },
	{ "groups", "A,B|none", "run with these supplementary groups",
	  set_groups, OPTION_LIST, false },
	{ "caps", "A,B|none", "run with exactly these capabilities",
	  set_caps, OPTION_LIST, false },
	{ "no-new-privs", NULL, "let no exec gain privileges",
	  set_no_new_privs, OPTION_SWITCH, false },
	{ "dumpable", "yes|no", "allow core dumps and debuggers (default: yes)",
	  set_dumpable, OPTION_BOOL, false },
	{ "rlimit", "NAME=SOFT[:HARD]", "set a resource limit, such as nofile=64",
	  set_rlimit, OPTION_PAIRS, false },
	{ "nice", "N", "set the nice value, from -20 to 19",
	  set_nice, OPTION_NUMBER, false },
	{ "affinity", "CPUS", "run only on these CPUs, such as 0-3,8",
	  set_affinity, OPTION_LIST, false },
	{ "timeout", "DURATION", "kill the job after this long, such as 1.5s",
	  set_timeout, OPTION_NUMBER, false },
	{ "cpu-time", "DURATION", "kill the job after this much CPU time",
	  NULL, OPTION_NUMBER, false },
	{ "memory-max", "SIZE", "kill the job if it needs more memory, such as 256M",
	  NULL, OPTION_NUMBER, false },
	{ "pids-max", "N", "kill the job if it wants more processes and threads",
	  NULL, OPTION_NUMBER, false },
	{ "cpu-max", "CPUS", "slow the job to this many CPUs, such as 0.5",
	  NULL, OPTION_NUMBER, false },
	{ "name", "TEXT", "set argv[0] and the process's name",
	  set_name, OPTION_TEXT, false },
	{ "entry", "FUNCTION", "call this function of a library template",
	  set_entry, OPTION_TEXT, false },
	{ "chdir", "PATH", "run in this directory",
	  set_chdir, OPTION_TEXT, false },
	{ "umask", "OCTAL", "set the file mode mask",
	  set_umask, OPTION_TEXT, false },
	{ "env", "KEY=VALUE", "set an environment variable",
	  set_env, OPTION_PAIRS, false },
	{ "unset-env", "KEY", "remove an environment variable",
	  set_unset_env, OPTION_REPEATED, false },
	{ "clear-env", NULL, "start from an empty environment",
	  set_clear_env, OPTION_SWITCH, true },
	{ "abi", "NAME", "run in the template, or a secondary, with this ABI",
	  NULL, OPTION_TEXT, false },
	{ "wrap", "COMMAND", "start cold under this command, such as 'strace -f'",
	  NULL, OPTION_TEXT, false },
	{ "invoke-with", "COMMAND", "the same, for a command that sh reads",
	  NULL, OPTION_TEXT, false },
	{ "debuggable", NULL, "let any debugger of the job's user attach",
	  NULL, OPTION_SWITCH, false },
	{ "wait-for-debugger", NULL, "the same, and stop before the entry",
	  NULL, OPTION_SWITCH, false },
	{ "read", "A,B", "in a sandbox, read nothing but these paths",
	  NULL, OPTION_LIST, false },
	{ "write", "A,B", "in a sandbox, write nothing but these paths",
	  NULL, OPTION_LIST, false },
	{ "workdir", "PATH", "run in this directory, as the job sees it",
	  NULL, OPTION_TEXT, false },
	{ "label", "LABEL", "take this AppArmor profile or SELinux context",
	  NULL, OPTION_TEXT, false },
	{ "tag", "TEXT", "call the job this in zygote ps and in the log",
	  NULL, OPTION_TEXT, false },
	{ 0 },
};
/* clang-format on */

const struct job_option *job_option_find(const char *name)
{
	for (const struct job_option *option = job_options; option->name; option++)
		if (text_same_key(name, option->name))
			return option;
	return NULL;
}

void job_option_guess(struct guess *guess)
{
	for (const struct job_option *option = job_options; option->name; option++)
		guess_consider(guess, "", option->name);
}

int job_option_set(const struct job_option *option, struct zygote_command *command,
		   const char *value)
{
	int ret;

	if (!value && option->kind != OPTION_SWITCH)
		return fail(-EINVAL, "%s needs a value: %s", option->name, option->syntax);
	if (!value)
		value = "yes";
	ret = option->set ? option->set(command, value) : set_term(option, command, value);
	if (ret < 0)
		return fail(ret, "bad %s '%s': %s", option->name, ESCAPED(value), zygote_error());
	return 0;
}

PUBLIC int zygote_command_set(struct zygote_command *command, const char *option, const char *value)
{
	struct guess guess = { .typed = option };
	const struct job_option *found;

	if (!option)
		return fail(-EINVAL, "the option's name is NULL");
	found = job_option_find(option);
	if (found)
		return job_option_set(found, command, value);
	job_option_guess(&guess);
	return fail(-ENOPROTOOPT, "unknown option '%s'%s", ESCAPED(option), guess.hint);
}
