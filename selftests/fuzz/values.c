// SPDX-License-Identifier: MIT
/* TYPE:VALUE, as `zygote service call` takes it. It prints as one line that means the same. */
#include "cli/values.h"

#include <json-c/json.h>

#include "lib/channel/parcel.h"
#include "selftests/fuzz/fuzz.h"

const unsigned int fuzz_runs = 20000;

static char *printed(struct zygote_parcel *parcel, bool as_json)
{
	FILE *real = stdout;
	size_t size;
	char *text;

	stdout = open_memstream(&text, &size);
	zygote_parcel_rewind(parcel);
	CHECK(stdout && values_print(parcel, as_json) == 0 && fclose(stdout) == 0);
	stdout = real;
	CHECK(size && text[size - 1] == '\n');
	text[size - 1] = '\0';
	return text;
}

static void check_printed(struct zygote_parcel *parcel, const char *given)
{
	CLEANUP(free_pointer) char *line = printed(parcel, false);
	CLEANUP(free_pointer) char *json = printed(parcel, true);
	json_object *list = json_tokener_parse(json);
	struct zygote_parcel *again;

	CHECK(list && json_object_array_length(list) == 1);
	json_object_put(list);
	check_message(line);
	if (streq(line, "fd:") || streq(line, "double:nan") || !is_printable(given))
		return;
	CHECK(zygote_parcel_new(&again) == 0 && value_put(again, line) == 0);
	CHECK(again->size == parcel->size && !memcmp(again->data, parcel->data, parcel->size));
	zygote_parcel_free(again);
}

void fuzz_one(char *data, size_t size)
{
	CLEANUP(free_pointer) char *text = text_from(data, size);
	struct zygote_parcel *parcel;

	CHECK(zygote_parcel_new(&parcel) == 0);
	if (value_put(parcel, text) == 0)
		check_printed(parcel, text);
	else
		CHECK(!parcel->size);
	zygote_parcel_free(parcel);
}

void fuzz_seeds(void)
{
	SEED("bool:yes");
	SEED("i32:-2147483648");
	SEED("u32:4294967295");
	SEED("i64:-9223372036854775808");
	SEED("u64:18446744073709551615");
	SEED("double:-1.25e-308");
	SEED("double:inf");
	SEED("double:nan");
	SEED("string:caf\xc3\xa9\t\"\n");
	SEED("bytes:00fF");
	SEED("fd:2");
}
