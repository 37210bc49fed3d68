// SPDX-License-Identifier: MIT
/* zygote status and zygote ps: the daemon's JSON, as it is or as a table. */
#include <json-c/json.h>

#include "cli/cli.h"
#include "lib/text.h"

#define MAX_COLUMNS 16
#define CELL_SIZE 256

struct column {
	const char *title;
	const char *key;
	const char *yes, *no; /* for a boolean */
	bool is_duration;
};

struct listing {
	int (*fetch)(struct zygote_client *client, char **json);
	void (*print)(json_object *answer);
};

static const char *text_of(json_object *object, const char *key)
{
	return json_object_get_string(json_object_object_get(object, key));
}

static void format_duration(char cell[CELL_SIZE], uint64_t ns)
{
	unsigned long long seconds = ns / NSEC_PER_SEC;

	if (ns < NSEC_PER_SEC)
		snprintf(cell, CELL_SIZE, "%.1fms", (double)ns / NSEC_PER_MSEC);
	else if (seconds < 60)
		snprintf(cell, CELL_SIZE, "%.1fs", (double)ns / NSEC_PER_SEC);
	else
		snprintf(cell, CELL_SIZE, "%llu:%02llu:%02llu", seconds / 3600, seconds / 60 % 60,
			 seconds % 60);
}

/* No @row is the titles. */
static void format_cell(char cell[CELL_SIZE], const struct column *column, json_object *row)
{
	json_object *value = json_object_object_get(row, column->key);
	const char *text = json_object_get_string(value);

	if (row && value && column->is_duration) {
		format_duration(cell, json_object_get_uint64(value));
		return;
	}
	if (!row)
		text = column->title;
	else if (value && column->yes)
		text = json_object_get_boolean(value) ? column->yes : column->no;
	text_escape(cell, CELL_SIZE, text ? text : "-");
}

static size_t count_rows(json_object *rows)
{
	return json_object_is_type(rows, json_type_array) ? json_object_array_length(rows) : 0;
}

static json_object *row_at(json_object *rows, size_t line)
{
	return line ? json_object_array_get_idx(rows, line - 1) : NULL;
}

static void print_table(const struct column *columns, json_object *rows)
{
	int widths[MAX_COLUMNS] = { 0 };
	char cell[CELL_SIZE];

	for (size_t line = 0; line <= count_rows(rows); line++) {
		for (size_t i = 0; columns[i].key; i++) {
			format_cell(cell, &columns[i], row_at(rows, line));
			if ((int)strlen(cell) > widths[i])
				widths[i] = strlen(cell);
		}
	}
	for (size_t line = 0; line <= count_rows(rows); line++) {
		for (size_t i = 0; columns[i].key; i++) {
			format_cell(cell, &columns[i], row_at(rows, line));
			if (columns[i + 1].key)
				printf("%-*s  ", widths[i], cell);
			else
				puts(cell);
		}
	}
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
	if (json_object_get_boolean(json_object_object_get(template, "reloading")))
		print_note(template, "reloading", "");
	print_note(template, "made from ", text_of(template, "from"));
	print_note(template, "the last cold start: ", text_of(template, "cold_reason"));
	print_note(template, "failed: ", text_of(template, "error"));
}

static void print_bus(json_object *status)
{
	int server = json_object_get_int(json_object_object_get(status, "system_server"));
	const char *reason = text_of(status, "bus_reason");

	if (!json_object_get_boolean(json_object_object_get(status, "bus")))
		printf("bus: no (%s)\n", reason ? ESCAPED(reason) : "the daemon is too old");
	else if (server)
		printf("bus: yes\nsystem server: pid %d\n", server);
	else
		puts("bus: yes\nsystem server: restarting");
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
	json_object *templates = json_object_object_get(status, "templates");

	print_field(status, "version", NULL);
	print_field(status, "pid", NULL);
	print_field(status, "engine", "engine_reason");
	print_field(status, "loop", "loop_reason");
	print_bus(status);
	print_field(status, "jobs", NULL);
	if (json_object_get_boolean(json_object_object_get(status, "draining")))
		puts("draining: it takes no new jobs");
	putchar('\n');
	print_table(columns, templates);
	for (size_t line = 1; line <= count_rows(templates); line++)
		print_notes(row_at(templates, line));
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

	print_table(columns, json_object_object_get(list, "jobs"));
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
	.details = "List your running jobs. Root sees everyone's.",
	.example = "zygote ps --json | jq '.jobs[].pid'",
	.options = listing_options,
	.main = ps_main,
};
