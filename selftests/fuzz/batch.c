// SPDX-License-Identifier: MIT
/*
 * A batch file. Each line has its true number. A bad one gets a message; a good one gives a
 * well-formed spec with just its arguments. An id that is given back is JSON.
 */
#include "cli/request.h"
#include "selftests/fuzz/fuzz.h"

const unsigned int fuzz_runs = 20000;

static void check_id(json_object *id)
{
	const char *text = json_object_to_json_string(id);
	struct line line = { .text = (char *)text, .length = strlen(text) };
	json_tokener *parser = json_tokener_new();
	json_object *again;

	json_tokener_set_flags(parser, JSON_TOKENER_STRICT | JSON_TOKENER_VALIDATE_UTF8);
	again = json_tokener_parse_ex(parser, line.text, (int)line.length + 1);
	CHECK(again && json_object_equal(id, again));
	json_object_put(again);
	json_tokener_free(parser);
}

static void check_args(const struct request *request)
{
	json_object *given = json_object_object_get(request->object, "args");
	const struct block *args = &request->command->parts[PART_ARGS];
	const char *arg;
	size_t count = 0;

	if (!given)
		return;
	for_each_string(arg, args->data, args->size) {
		json_object *item = json_object_array_get_idx(given, count++);

		CHECK(item && streq(arg, json_object_get_string(item)));
		CHECK(strlen(arg) == (size_t)json_object_get_string_len(item));
	}
	CHECK(count == json_object_array_length(given));
}

static void parse(const struct line *line)
{
	CLEANUP(free_command) struct zygote_command *defaults = NULL;
	struct request request = { 0 };

	CHECK(zygote_command_new(NULL, &defaults) == 0);
	if (request_parse(&request, line, defaults) < 0) {
		check_message(zygote_error());
	} else {
		check_args(&request);
		check_command(request.command);
	}
	if (request.id)
		check_id(request.id);
	request_free(&request);
}

static uint64_t number_of(const char *data, size_t end)
{
	uint64_t number = 1;

	for (size_t i = 0; i + 1 < end; i++)
		number += data[i] == '\n';
	return number;
}

void fuzz_one(char *data, size_t size)
{
	/* To allocate its 4 MiB would take most of the time. */
	static struct lines first;
	struct lines lines;
	struct line line;
	size_t used = 0;

	CHECK(first.buffer || lines_init(&first, -1) == 0);
	lines = first;
	lines.fd = file_from(data, size);
	while (!lines.at_end && lines_fill(&lines) == 0) {
		while (lines_next(&lines, &line)) {
			used += line.bytes;
			CHECK(used <= size && line.number == number_of(data, used));
			parse(&line);
		}
	}
}

void fuzz_seeds(void)
{
	SEED("{\"id\": \"a\", \"template\": \"t\", \"args\": [\"x\", \"\\u00e9\\ud83d\\ude00\"]}\n");
	SEED("\xef\xbb\xbf{\"id\":1,\"template\":\"t\",\"cwd\":\"/\"}\r\n\n {\"id\":2.5e3}\n[[1]]");
	SEED("{\"template\":\"t\",\"stdin\":\"i\",\"stdout\":\"caf\xc3\xa9\",\"stderr\":null}");
	SEED("{\"template\":\"t\",\"env\":{\"A\":\"b\",\"C\":1},\"clear_env\":true}");
	SEED("{\"template\":\"t\",\"env\":[\"A=b\"],\"unset-env\":[\"A\"],\"dumpable\":false}");
	SEED("{\"template\":\"t\",\"user\":0,\"groups\":[1,\"root\"],\"caps\":[\"cap_kill\"]}");
	SEED("{\"template\":\"t\",\"rlimit\":{\"nofile\":64},\"timeout\":1.5,\"nice\":2.0}");
	SEED("{\"template\":\"t\",\"affinity\":[0,\"2-3\"],\"memory-max\":\"1M\",\"Tag\":\"x\"}");
	SEED("{\"id\":18446744073709551614,\"templat\":\"\\u0000\\udc00\"}");
}
