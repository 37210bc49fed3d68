// SPDX-License-Identifier: MIT
/*
 * Android's protocol. Where a request ends does not depend on how its bytes arrive. One that is
 * accepted gives a well-formed spec, and no --setuid before its class is lost.
 */
#include <argz.h>

#include "daemon/android_request.h"
#include "daemon/android_scan.h"
#include "selftests/fuzz/fuzz.h"

const unsigned int fuzz_runs = 30000;

static void check_scan(const char *data, size_t size)
{
	struct android_scan whole = { 0 }, pieces = { 0 };
	enum android_verdict verdict = ANDROID_NEEDS_MORE;

	for (size_t i = 0; i < size && verdict <= ANDROID_COMPLETE; i++)
		verdict = android_scan(&pieces, data + i, 1);
	CHECK(android_scan(&whole, data, size) == verdict);
	check_message(android_verdict_text(verdict));
	if (verdict == ANDROID_COMPLETE)
		CHECK(data[size - 1] == '\n' && !memchr(data, '\0', size) && whole.start < size);
}

static void check_spawn(const struct android_request *request, struct strings arguments)
{
	const struct zygote_spec *spec = &request->command->spec;
	const char *argument, *previous = "";

	CHECK(*request->rest.data);
	CHECK(request->rest.data + request->rest.size == arguments.data + arguments.size);
	for_each_string(argument, arguments.data, request->rest.data - arguments.data) {
		bool is_value = streq(previous, "--invoke-with") || streq(previous, "-classpath");

		if (!is_value && starts_with(argument, "--setuid="))
			CHECK((spec->flags & ZYGOTE_SPEC_UID) &&
			      spec->uid == strtoull(strchr(argument, '=') + 1, NULL, 10));
		previous = is_value ? "" : argument;
	}
	CHECK(spec->uid != (__u32)-1 && spec->gid != (__u32)-1);
	CHECK(!(spec->cap_effective & ~spec->cap_permitted));
}

static void parse(struct strings arguments)
{
	static struct connection connection;
	struct android_request request = { .from.connection = &connection, .template_name = "any" };
	struct complaint why = { "" };

	if (android_parse(&request, arguments, &why) < 0) {
		check_message(why.text);
	} else if (request.verb == ANDROID_SPAWN) {
		check_spawn(&request, arguments);
		check_command(request.command);
	}
	zygote_command_free(request.command);
	free(request.shown.data);
}

/* The lines are parsed whatever the count says, so that the fuzzer can add and remove some. */
void fuzz_one(char *data, size_t size)
{
	char *end = data + size, *count_end = memchr(data, '\n', size);

	check_scan(data, size);
	if (!count_end || count_end + 1 == end || memchr(data, '\0', size))
		return;
	end[-1] = '\n';
	for (char *at = data; at < end; at++)
		if (*at == '\n')
			*at = '\0';
	parse((struct strings){ count_end + 1, end - (count_end + 1) });
}

void fuzz_seeds(void)
{
	SEED("7\n--runtime-args\n--setuid=1000\n--setgid=1000\n--setgroups=1,2\n"
	     "--capabilities=0x21,1\nMain\nargument\n");
	SEED("7\n--rlimit=7,64,-1\n--nice-name=app\n--package-name=a.b\n--app-data-dir=/tmp\n"
	     "--seinfo=default\n--\n--class\n");
	SEED("7\n--invoke-with\nstrace\n-classpath\na.jar\n--runtime-flags=33025\n--is-top-app\nM\n");
	SEED("6\n--enable-debugger\n--enable-jit\n--mount-external-none\n--instruction-set=x86\n"
	     "--target-sdk-version=34\nM\n");
	SEED("6\n--start-child-zygote\nM\n--zygote-socket=child\n--abi-list=x86_64\n"
	     "--uid-range-start=90000\n--uid-range-end=90099\n");
	SEED("2\n--mount-external-default\n--bind-mount-data-dirs\n");
	SEED("1\n--query-abi-list\n");
	SEED("2\n--get-pid\n--preload-default\n");
	SEED("2\n--set-api-denylist-exemptions\nL\n");
}
