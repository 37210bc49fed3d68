// SPDX-License-Identifier: MIT
/* zygote start, zygote stop and zygote reload. */
#include "cli/cli.h"
#include "lib/client/connection.h"
#include "lib/text.h"

/*
 * Each option but --set and --learn is a key of the template's section. @settings has room for all.
 */
static int collect_settings(const struct invocation *invocation, const char **settings)
{
	for (size_t i = 0; i < invocation->nr_given; i++) {
		const struct given_option *given = &invocation->given[i];
		const char *key = given->own->name;
		char *value = (char *)given->value;

		if (streq(key, "learn"))
			continue;
		if (streq(key, "set")) {
			if (value[0] == '=' || !strchr(value, '='))
				return usage_error(invocation->command,
						   "--set takes KEY=VALUE, not '%s'",
						   ESCAPED(value));
			key = strsep(&value, "=");
		}
		*settings++ = key;
		*settings++ = value;
	}
	return 0;
}

static int learn_settings(const struct invocation *invocation, struct learning *learning,
			  const char ***settings)
{
	const char **grown, *module;
	size_t count = 0;

	learning->python = option_value(invocation, "python");
	learning->args = invocation->rest;
	if (!learning->python)
		return usage_error(invocation->command, "--learn needs --python before it");
	if (learn(learning) < 0)
		return report_failure();
	say("learned %zu module%s from '%s'", learning->nr_modules,
	    learning->nr_modules == 1 ? "" : "s", ESCAPED(learning->script));

	while ((*settings)[count])
		count += 2;
	grown = reallocarray(*settings, count + 2 * learning->nr_modules + 1, sizeof(*grown));
	if (!grown) {
		say("out of memory");
		return EXIT_FAILED;
	}
	for_each_string(module, learning->modules, learning->modules_size) {
		grown[count++] = "preload";
		grown[count++] = module;
	}
	grown[count] = NULL;
	*settings = grown;
	return 0;
}

static void free_learning(struct learning *learning)
{
	free(learning->modules);
}

static int start_main(const struct invocation *invocation)
{
	CLEANUP(free_pointer) const char **settings = NULL;
	CLEANUP(free_client) struct zygote_client *client = NULL;
	CLEANUP(free_learning) struct learning learning = { 0 };
	int status;

	if (!invocation->nr_given)
		return usage_error(
			invocation->command,
			"start needs --program, --library, --python, --command or --from");
	settings = calloc(2 * invocation->nr_given + 1, sizeof(*settings));
	if (!settings) {
		say("out of memory");
		return EXIT_FAILED;
	}
	status = collect_settings(invocation, settings);
	learning.script = option_value(invocation, "learn");
	if (!status && learning.script)
		status = learn_settings(invocation, &learning, &settings);
	if (status)
		return status;
	if (connect_or_launch(&client) < 0 ||
	    zygote_start_template(client, invocation->operands[0], settings) < 0)
		return report_failure();
	return 0;
}

static const struct cli_option start_options[] = {
	{ "program", "PROGRAM", "an unmodified program, frozen before main()", 0 },
	{ "library", "A.so,B.so", "shared objects, whose functions are the jobs", 0 },
	{ "command", "COMMAND", "a program that calls zygote_become_template()", 0 },
	{ "python", "PYTHON", "an interpreter, or that of a virtualenv", 0 },
	{ "from", "TEMPLATE", "a template to copy, with more --library or --preload", 0 },
	{ "preload", "A,B", "the modules that it imports ahead of time", 0 },
	{ "pool", "N", "how many copies wait for a job", 0 },
	{ "set", "KEY=VALUE", "any other key of a [template] section", 0 },
	{ "learn", "SCRIPT [ARG...]", "run it once and preload its imports; give this last", 0 },
	{ 0 },
};

const struct cli_command start_command = {
	.name = "start",
	.usage = "NAME (--program P | --library L | --python P | --command C) [OPTION...]",
	.summary = "add a template, and a daemon if there is none",
	.details = "Add a template, which preloads in this directory and environment, and return\n"
		   "once it is ready. With no ZYGOTE_SOCKET and no system daemon, start a daemon\n"
		   "for this user.",
	.example = "zygote start fmt --program clang-format --pool 8",
	.options = start_options,
	.last_option = "learn",
	.needs = "NAME",
	.max_operands = 1,
	.main = start_main,
};

static int stop_main(const struct invocation *invocation)
{
	CLEANUP(free_client) struct zygote_client *client = NULL;

	if (zygote_connect(NULL, 0, &client) < 0 ||
	    zygote_stop_template(client, invocation->operands[0]) < 0)
		return report_failure();
	return 0;
}

const struct cli_command stop_command = {
	.name = "stop",
	.usage = "TEMPLATE",
	.summary = "remove a template",
	.details = "Remove a template. Its running jobs go on.",
	.example = "zygote stop fmt",
	.needs = "TEMPLATE",
	.max_operands = 1,
	.main = stop_main,
};

static int reload_daemon(const struct invocation *invocation)
{
	CLEANUP(free_client) struct zygote_client *client = NULL;

	if (invocation->nr_operands)
		return usage_error(invocation->command, "--daemon takes no TEMPLATE");
	if (zygote_connect(NULL, 0, &client) < 0 || zygote_reload_daemon(client) < 0)
		return report_failure();
	return 0;
}

/* Unlike zygote_reload(), it gives each failure a message of its own. */
static int reload_main(const struct invocation *invocation)
{
	CLEANUP(free_client) struct zygote_client *client = NULL;
	CLEANUP(free_pointer) char *names = NULL;
	char *name, *next;
	int status = 0;

	if (option_value(invocation, "daemon"))
		return reload_daemon(invocation);
	if (zygote_connect(NULL, 0, &client) < 0 ||
	    client_begin_reload(client, invocation->operands[0], &names) < 0)
		return report_failure();
	for (next = names; (name = strsep(&next, "\n")) && *name;)
		if (client_await_template(client, name) < 0)
			status = report_failure();
	return status;
}

static const struct cli_option reload_options[] = {
	{ "daemon", NULL, "replace the daemon's program instead, and keep all that it has", 0 },
	{ 0 },
};

const struct cli_command reload_command = {
	.name = "reload",
	.usage = "[TEMPLATE | --daemon]",
	.summary = "replace a template, or all, with a fresh one",
	.details = "Read the configuration again, replace TEMPLATE or all templates, and\n"
		   "return once the new ones are ready. Running jobs go on.",
	.example = "zygote reload fmt",
	.options = reload_options,
	.max_operands = 1,
	.main = reload_main,
};
