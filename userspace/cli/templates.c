// SPDX-License-Identifier: MIT
/* zygote start and zygote stop. */
#include "cli/cli.h"
#include "lib/text.h"

/* Each option but --set is a key of the template's section. @settings has room for all. */
static int collect_settings(const struct invocation *invocation, const char **settings)
{
	for (size_t i = 0; i < invocation->nr_given; i++) {
		const struct given_option *given = &invocation->given[i];
		const char *key = given->own->name;
		char *value = (char *)given->value;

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

static int start_main(const struct invocation *invocation)
{
	CLEANUP(free_pointer) const char **settings = NULL;
	CLEANUP(free_client) struct zygote_client *client = NULL;
	int status;

	if (!invocation->nr_given)
		return usage_error(invocation->command,
				   "start needs --program, --library or --command");
	settings = calloc(2 * invocation->nr_given + 1, sizeof(*settings));
	if (!settings) {
		say("out of memory");
		return EXIT_FAILED;
	}
	status = collect_settings(invocation, settings);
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
	{ "python", "PYTHON", NULL, 0 },
	{ "preload", "A,B", NULL, 0 },
	{ "pool", "N", "how many copies wait for a job", 0 },
	{ "set", "KEY=VALUE", "any other key of a [template] section", 0 },
	{ 0 },
};

const struct cli_command start_command = {
	.name = "start",
	.usage = "NAME (--program P | --library L | --command C) [OPTION...]",
	.summary = "add a template, and a daemon if there is none",
	.details = "Add a template, which preloads in this directory and environment, and return\n"
		   "once it is ready. With no ZYGOTE_SOCKET and no system daemon, start a daemon\n"
		   "for this user.",
	.example = "zygote start fmt --program clang-format --pool 8",
	.options = start_options,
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
	.usage = "NAME",
	.summary = "remove a template",
	.details = "Remove a template. Its running jobs go on.",
	.example = "zygote stop fmt",
	.needs = "NAME",
	.max_operands = 1,
	.main = stop_main,
};
