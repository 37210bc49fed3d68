// SPDX-License-Identifier: MIT
/* zygote service: the registry's names, calls to them, and the process manager. */
#include <zygote/channel.h>

#include "cli/cli.h"
#include "cli/table.h"
#include "cli/values.h"
#include "lib/channel/registry.h"
#include "lib/client/error.h"
#include "lib/text.h"

#define DEFAULT_TIMEOUT "30s"
#define VERBS "list, ping, call, status, start, stop, restart or wait"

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
	char text[MAX_MESSAGE];

	say("%s", text_escape(text, sizeof(text), zygote_error()));
	switch (-error) {
	case EREMOTEIO:
		return EXIT_FAILURE;
	case ETIMEDOUT:
		return EXIT_TIMED_OUT;
	case EACCES:
	case EPERM:
		return EXIT_REFUSED;
	default:
		return zygote_failure() == ZYGOTE_FAILURE_REFUSED ? EXIT_REFUSED : EXIT_FAILED;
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

	ret = zygote_parcel_new(&names) ?: registry_ask(REGISTRY_LIST, NULL, names, timeout_ns);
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

/* After a join, whose ENOENT would be about the daemon's socket. */
static int report_lookup(int error)
{
	int status = report(error);

	return error == -ENOENT ? EXIT_NOT_FOUND : status;
}

static int join(void)
{
	int ret = zygote_channel_join(0);

	return ret < 0 ? report(ret) : 0;
}

/* Returns an exit status. */
static int find_service(const struct invocation *invocation, uint64_t timeout_ns,
			struct zygote_handle **service)
{
	const char *name = invocation->operands[1];
	int ret = join();

	if (ret)
		return ret;
	ret = option_value(invocation, "wait") ? zygote_registry_wait(name, timeout_ns, service) :
						 zygote_registry_find(name, timeout_ns, service);
	return ret < 0 ? report_lookup(ret) : 0;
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
	bool is_oneway = option_value(invocation, "oneway");
	bool by_name = !is_oneway && !option_value(invocation, "wait");
	const char *text = invocation->operands[2];
	int64_t code;
	int ret;

	if (parse_int(text, strncasecmp(text, "0x", 2) ? 10 : 16, 0, UINT32_MAX, &code) < 0)
		return usage_error(invocation->command, "the code '%s' is no number from 0 to %u",
				   ESCAPED(text), UINT32_MAX);
	ret = build_request(invocation, &parcel);
	if (ret == 0)
		ret = by_name ? join() : find_service(invocation, timeout_ns, &service);
	if (ret)
		return ret;
	if (by_name)
		ret = zygote_registry_call(invocation->operands[1], code, parcel, parcel,
					   timeout_ns);
	else if (is_oneway)
		ret = zygote_handle_send(service, code, parcel);
	else
		ret = zygote_handle_call(service, code, parcel, parcel, timeout_ns);
	if (ret == 0 && !is_oneway)
		ret = values_print(parcel, option_value(invocation, "json"));
	return ret < 0 ? report_lookup(ret) : 0;
}

/* Returns an exit status. */
static int ask_manager(const struct invocation *invocation, enum registry_code code,
		       struct zygote_parcel *reply, uint64_t timeout_ns)
{
	const char *name = invocation->nr_operands > 1 ? invocation->operands[1] : NULL;
	int ret = join();

	if (ret)
		return ret;
	ret = registry_ask(code, name, reply, timeout_ns);
	if (ret == -ETIMEDOUT && code != REGISTRY_STATUS)
		error_record(ZYGOTE_FAILURE_SYSTEM,
			     "the time ran out; `zygote service status` shows how far it is");
	return ret < 0 ? report_lookup(ret) : 0;
}

static int print_records(const char *json)
{
	static const struct column columns[] = {
		{ .title = "SERVICE", .key = "name" },
		{ .title = "INSTANCE", .key = "instance" },
		{ .title = "FOR", .key = "for_uid" },
		{ .title = "STATE", .key = "state" },
		{ .title = "PID", .key = "pid" },
		{ .title = "UID", .key = "uid" },
		{ .title = "STARTS", .key = "starts" },
		{ .title = "LAST EXIT", .key = "last_exit" },
		{ 0 },
	};
	json_object *status = json_tokener_parse(json);
	const char *state = json_object_get_string(member_of(status, "system"));

	if (state) {
		printf("system: %s\n\n", ESCAPED(state));
		print_table(columns, member_of(status, "services"));
	} else {
		say("the system server's answer makes no sense");
	}
	json_object_put(status);
	return state ? 0 : EXIT_FAILED;
}

static int show_status(const struct invocation *invocation, uint64_t timeout_ns)
{
	CLEANUP(free_parcel) struct zygote_parcel *reply = NULL;
	int ret = zygote_parcel_new(&reply);
	const char *json;

	ret = ret < 0 ? report(ret) : ask_manager(invocation, REGISTRY_STATUS, reply, timeout_ns);
	if (ret)
		return ret;
	ret = zygote_parcel_get_string(reply, &json);
	if (ret < 0)
		return report(ret);
	if (!option_value(invocation, "json"))
		return print_records(json);
	puts(json);
	return 0;
}

static const struct verb {
	const char *name;
	const char *operands;
	size_t least;
	size_t most;
	int (*run)(const struct invocation *invocation, uint64_t timeout_ns);
	enum registry_code
		code; /* in place of @run: ask for this, and with --json show the status */
} verbs[] = {
	{ "list", "no argument", 0, 0, .run = list_services },
	{ "ping", "NAME", 1, 1, .run = ping_service },
	{ "call", "NAME CODE [TYPE:VALUE...]", 2, SIZE_MAX, .run = call_service },
	{ "status", "one NAME at most", 0, 1, .run = show_status },
	{ "start", "NAME", 1, 1, .code = REGISTRY_START },
	{ "stop", "NAME", 1, 1, .code = REGISTRY_STOP },
	{ "restart", "NAME", 1, 1, .code = REGISTRY_RESTART },
	{ "wait", "no argument", 0, 0, .code = REGISTRY_READY },
};

static int run_verb(const struct verb *verb, const struct invocation *invocation,
		    uint64_t timeout_ns)
{
	int status;

	if (verb->run)
		return verb->run(invocation, timeout_ns);
	status = ask_manager(invocation, verb->code, NULL, timeout_ns);
	return status || !option_value(invocation, "json") ? status :
							     show_status(invocation, timeout_ns);
}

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
		return run_verb(verb, invocation, timeout_ns);
	}
	return usage_error(invocation->command, "'%s' is not " VERBS,
			   ESCAPED(invocation->operands[0]));
}

/* The names that are there now, and the services that a call would start. */
static void suggest_services(void)
{
	CLEANUP(free_parcel) struct zygote_parcel *reply = NULL;
	const char *text;

	if (zygote_parcel_new(&reply) < 0 || zygote_registry_list(reply) < 0)
		return;
	while (!zygote_parcel_get_string(reply, &text) && !zygote_parcel_skip(reply) &&
	       !zygote_parcel_skip(reply))
		suggest(text, NULL);
	if (!registry_ask(REGISTRY_STATUS, NULL, reply, 0) &&
	    !zygote_parcel_get_string(reply, &text))
		suggest_rows(text, "services", "name", "state");
}

static void suggest_operand(char **operands, size_t count)
{
	for (const struct verb *verb = verbs; verb < verbs + ARRAY_SIZE(verbs); verb++) {
		if (!count)
			suggest(verb->name, NULL);
		else if (count == 1 && verb->most && streq(verb->name, operands[0]))
			suggest_services();
	}
}

const struct cli_command service_command = {
	.name = "service",
	.usage = "[OPTION...] VERB [ARG...]",
	.summary = "call, show, start or stop the services on the bus",
	.details = "It needs the module.\n\n"
		   "  list                            the names that are there now\n"
		   "  ping NAME                       NAME is a service's, or an action\n"
		   "  call NAME CODE [TYPE:VALUE...]  either starts a service that is not running\n"
		   "  status [NAME]                   the configuration's services and processes\n"
		   "  start | stop | restart NAME     and wait until that is done\n"
		   "  wait                            until the autostart services run\n\n"
		   "The types are " VALUE_TYPES ".\n"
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
	.needs = "verb: " VERBS,
	.max_operands = SIZE_MAX,
	.suggest = suggest_operand,
	.main = service_main,
};
