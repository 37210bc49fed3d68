// SPDX-License-Identifier: MIT
/* zygote service: the registry's names, and calls to them. */
#include <zygote/channel.h>

#include "cli/cli.h"
#include "cli/values.h"
#include "lib/text.h"

#define DEFAULT_TIMEOUT "30s"

static void free_parcel(struct zygote_parcel **parcel)
{
	zygote_parcel_free(*parcel);
}

static void free_handle(struct zygote_handle **handle)
{
	if (*handle)
		zygote_handle_unref(*handle);
}

static int report(int error)
{
	say("%s", ESCAPED(zygote_error()));
	switch (-error) {
	case EREMOTEIO:
		return EXIT_FAILURE;
	case ETIMEDOUT:
		return EXIT_TIMED_OUT;
	case EACCES:
	case EPERM:
		return EXIT_REFUSED;
	default:
		return EXIT_FAILED;
	}
}

/* A name needs no quoting in JSON: the registry allows no character that would. */
static int list_services(const struct invocation *invocation, uint64_t timeout_ns)
{
	CLEANUP(free_parcel) struct zygote_parcel *names = NULL;
	bool as_json = option_value(invocation, "json");
	const char *name, *separator = "";
	uint32_t uid;
	int32_t pid;
	int ret;

	ret = zygote_parcel_new(&names) ?: zygote_registry_list(names);
	if (ret < 0)
		return report(ret);
	printf(as_json ? "{\"services\":[" : "PID      UID         NAME\n");
	while (!zygote_parcel_get_string(names, &name) && !zygote_parcel_get_i32(names, &pid) &&
	       !zygote_parcel_get_u32(names, &uid)) {
		if (as_json)
			printf("%s{\"name\":\"%s\",\"pid\":%d,\"uid\":%u}", separator, name, pid,
			       uid);
		else
			printf("%-8d %-11u %s\n", pid, uid, name);
		separator = ",";
	}
	if (as_json)
		puts("]}");
	return 0;
}

/* Returns an exit status. */
static int find_service(const struct invocation *invocation, uint64_t timeout_ns,
			struct zygote_handle **service)
{
	const char *name = invocation->operands[1];
	int ret, status;

	ret = zygote_channel_join(0);
	if (ret < 0)
		return report(ret);
	ret = option_value(invocation, "wait") ? zygote_registry_wait(name, timeout_ns, service) :
						 zygote_registry_get(name, service);
	status = ret < 0 ? report(ret) : 0;
	return ret == -ENOENT ? EXIT_NOT_FOUND : status;
}

static int ping_service(const struct invocation *invocation, uint64_t timeout_ns)
{
	CLEANUP(free_handle) struct zygote_handle *service = NULL;
	int ret = find_service(invocation, timeout_ns, &service);
	uint64_t took_ns = now_ns();

	if (ret)
		return ret;
	ret = zygote_handle_call(service, ZYGOTE_CODE_PING, NULL, NULL, timeout_ns);
	took_ns = now_ns() - took_ns;
	if (ret < 0)
		return report(ret);
	if (option_value(invocation, "json"))
		printf("{\"round_trip_ns\":%llu}\n", (unsigned long long)took_ns);
	else
		printf("%s answered in %.3f ms\n", invocation->operands[1],
		       (double)took_ns / NSEC_PER_MSEC);
	return 0;
}

static int build_request(const struct invocation *invocation, struct zygote_parcel **request)
{
	int ret = zygote_parcel_new(request);

	for (size_t i = 3; ret == 0 && i < invocation->nr_operands; i++) {
		ret = value_put(*request, invocation->operands[i]);
		if (ret == -EBADF)
			return usage_error(invocation->command, "'%s' is no open descriptor",
					   ESCAPED(invocation->operands[i]));
		if (ret == -EINVAL)
			return usage_error(invocation->command,
					   "'%s' is no TYPE:VALUE; the types are " VALUE_TYPES,
					   ESCAPED(invocation->operands[i]));
	}
	return ret < 0 ? report(ret) : 0;
}

static int call_service(const struct invocation *invocation, uint64_t timeout_ns)
{
	CLEANUP(free_handle) struct zygote_handle *service = NULL;
	CLEANUP(free_parcel) struct zygote_parcel *parcel = NULL;
	const char *text = invocation->operands[2];
	int64_t code;
	int ret;

	if (parse_int(text, strncasecmp(text, "0x", 2) ? 10 : 16, 0, UINT32_MAX, &code) < 0)
		return usage_error(invocation->command, "the code '%s' is no number from 0 to %u",
				   ESCAPED(text), UINT32_MAX);
	ret = build_request(invocation, &parcel) ?: find_service(invocation, timeout_ns, &service);
	if (ret)
		return ret;
	if (option_value(invocation, "oneway"))
		ret = zygote_handle_send(service, code, parcel);
	else
		ret = zygote_handle_call(service, code, parcel, parcel, timeout_ns) ?:
			      values_print(parcel, option_value(invocation, "json"));
	return ret < 0 ? report(ret) : 0;
}

static const struct verb {
	const char *name;
	const char *operands;
	size_t least;
	size_t most;
	int (*run)(const struct invocation *invocation, uint64_t timeout_ns);
} verbs[] = {
	{ "list", "no argument", 0, 0, list_services },
	{ "ping", "NAME", 1, 1, ping_service },
	{ "call", "NAME CODE [TYPE:VALUE...]", 2, SIZE_MAX, call_service },
};

static int service_main(const struct invocation *invocation)
{
	const char *timeout = option_value(invocation, "timeout") ?: DEFAULT_TIMEOUT;
	size_t count = invocation->nr_operands - 1;
	uint64_t timeout_ns;

	if (parse_duration(timeout, &timeout_ns) < 0)
		return usage_error(invocation->command,
				   "--timeout takes a time such as 2s, not '%s'", ESCAPED(timeout));
	for (const struct verb *verb = verbs; verb < verbs + ARRAY_SIZE(verbs); verb++) {
		if (!streq(verb->name, invocation->operands[0]))
			continue;
		if (count < verb->least || count > verb->most)
			return usage_error(invocation->command, "%s takes %s", verb->name,
					   verb->operands);
		return verb->run(invocation, timeout_ns);
	}
	return usage_error(invocation->command, "'%s' is not list, ping or call",
			   ESCAPED(invocation->operands[0]));
}

const struct cli_command service_command = {
	.name = "service",
	.usage = "[OPTION...] list | ping NAME | call NAME CODE [TYPE:VALUE...]",
	.summary = "list, ping or call the services on the bus",
	.details = "It needs the module. The types are\n" VALUE_TYPES ".\n"
		   "A call prints its reply's values in the same form, and ends with 1 if the\n"
		   "service reports an error.",
	.example = "zygote service call greeter 1 string:world",
	.options =
		(const struct cli_option[]){
			{ .name = "timeout",
			  .syntax = "TIME",
			  .help = "give up after this long (" DEFAULT_TIMEOUT "; 0 for never)" },
			{ .name = "wait", .help = "wait for the name to appear" },
			{ .name = "oneway", .help = "call without a reply" },
			{ .name = "json", .help = "print JSON" },
			{ 0 },
		},
	.needs = "list, ping or call",
	.max_operands = SIZE_MAX,
	.main = service_main,
};
