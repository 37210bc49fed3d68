// SPDX-License-Identifier: MIT
/* zygote status and zygote ps: the daemon's JSON, as it is or as a table. */
#include "cli/cli.h"
#include "cli/table.h"
#include "lib/text.h"

struct listing {
	int (*fetch)(struct zygote_client *client, char **json);
	void (*print)(json_object *answer);
};

static const char *text_of(json_object *object, const char *key)
{
	return json_object_get_string(member_of(object, key));
}

static void print_field(json_object *status, const char *key, const char *reason_key)
{
	const char *value = text_of(status, key);
	const char *reason = reason_key ? text_of(status, reason_key) : NULL;

	printf("%s: %s", key, value ? ESCAPED(value) : "-");
	if (reason && *reason)
		printf(" (%s)", ESCAPED(reason));
	putchar('\n');
}

/* Lines after the first are indented, so that none can pass for one of the status's own. */
static void print_note(json_object *template, const char *label, const char *note)
{
	const char *name = text_of(template, "name"), *indent = "";
	CLEANUP(free_pointer) char *copy = note ? strdup(note) : NULL;
	char escaped[4096], *next = copy;

	if (!name || !copy)
		return;
	printf("%s: %s", ESCAPED(name), label);
	for (const char *line; (line = strsep(&next, "\n")); indent = "    ")
		printf("%s%s\n", indent, text_escape(escaped, sizeof(escaped), line));
}

static void print_notes(json_object *template)
{
	if (bool_in(template, "reloading"))
		print_note(template, "reloading", "");
	print_note(template, "made from ", text_of(template, "from"));
	print_note(template, "the last cold start: ", text_of(template, "cold_reason"));
	print_note(template, "failed: ", text_of(template, "error"));
}

static void print_bus(json_object *status)
{
	int server = number_in(status, "system_server");
	const char *reason = text_of(status, "bus_reason");

	if (!bool_in(status, "bus"))
		printf("bus: no (%s)\n", reason ? ESCAPED(reason) : "the daemon is too old");
	else if (server)
		printf("bus: yes\nsystem server: pid %d\n", server);
	else
		puts("bus: yes\nsystem server: restarting");
	if (text_of(status, "system"))
		print_field(status, "system", NULL);
}

static void print_status(json_object *status)
{
	static const struct column columns[] = {
		{ .title = "TEMPLATE", .key = "name" },
		{ .title = "RUNTIME", .key = "runtime" },
		{ .title = "ABI", .key = "abi" },
		{ .title = "STATE", .key = "state" },
		{ .title = "PID", .key = "pid" },
		{ .title = "EMBRYOS", .key = "embryos" },
		{ .title = "POOL", .key = "pool" },
		{ .title = "WARM", .key = "warm_starts" },
		{ .title = "COLD", .key = "cold_starts" },
		{ .title = "RESTARTS", .key = "restarts" },
		{ .title = "RELOADS", .key = "reloads" },
		{ .title = "PRELOAD", .key = "preload_ns", .is_duration = true },
		{ 0 },
	};
	json_object *templates = member_of(status, "templates"), *template;

	print_field(status, "version", NULL);
	print_field(status, "pid", NULL);
	print_field(status, "engine", "engine_reason");
	print_field(status, "loop", "loop_reason");
	print_bus(status);
	print_field(status, "jobs", NULL);
	if (bool_in(status, "draining"))
		puts("draining: it takes no new jobs");
	putchar('\n');
	print_table(columns, templates);
	for_each_element(template, templates)
		print_notes(template);
}

static void print_jobs(json_object *list)
{
	static const struct column columns[] = {
		{ .title = "PID", .key = "pid" },
		{ .title = "TEMPLATE", .key = "template" },
		{ .title = "UID", .key = "uid" },
		{ .title = "START", .key = "warm", .yes = "warm", .no = "cold" },
		{ .title = "MODE", .key = "detached", .yes = "detached", .no = "attached" },
		{ .title = "TIME", .key = "wall_ns", .is_duration = true },
		{ .title = "NAME", .key = "name" },
		{ 0 },
	};

	print_table(columns, member_of(list, "jobs"));
}

static int show(const struct invocation *invocation, const struct listing *listing)
{
	CLEANUP(free_client) struct zygote_client *client = NULL;
	CLEANUP(free_pointer) char *json = NULL;
	json_object *answer;

	if (zygote_connect(NULL, 0, &client) < 0 || listing->fetch(client, &json) < 0)
		return report_failure();
	if (option_value(invocation, "json")) {
		puts(text_trim(json));
		return 0;
	}
	answer = json_tokener_parse(json);
	if (!answer) {
		say("the daemon's answer is not JSON");
		return EXIT_FAILED;
	}
	listing->print(answer);
	json_object_put(answer);
	return 0;
}

static int status_main(const struct invocation *invocation)
{
	return show(invocation, &(struct listing){ zygote_status, print_status });
}

static int ps_main(const struct invocation *invocation)
{
	return show(invocation, &(struct listing){ zygote_list_jobs, print_jobs });
}

static const struct cli_option listing_options[] = {
	{ "json", NULL, "print one JSON object, for programs", 0 },
	{ 0 },
};

const struct cli_command status_command = {
	.name = "status",
	.usage = "[--json]",
	.summary = "show the daemon and its templates",
	.details = "Show which engine the daemon uses and why, and the state of each template.",
	.example = "zygote status --json | jq -r .engine",
	.options = listing_options,
	.main = status_main,
};

const struct cli_command ps_command = {
	.name = "ps",
	.usage = "[--json]",
	.summary = "list running jobs",
	.details = "List your running jobs, and those of others that you may see.",
	.example = "zygote ps --json | jq '.jobs[].pid'",
	.options = listing_options,
	.main = ps_main,
};
