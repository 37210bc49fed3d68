// SPDX-License-Identifier: MIT
#include "daemon/android_options.h"

#include <fcntl.h>

#include "lib/text.h"

/* All ones is no id to the kernel. */
#define MAX_ID (UINT32_MAX - 1)
#define TOP_APP_NICE "-10"
/* Of --runtime-flags: JDWP, Java debuggable and ptrace; profile from shell, and profileable. */
#define DEBUGGABLE_FLAGS (1 << 0 | 1 << 8 | 1 << 25)
#define PROFILEABLE_FLAGS (1 << 15 | 1 << 24)

int android_set_job_option(struct android_request *request, const char *job_option,
			   const char *value, struct complaint *why)
{
	int ret = zygote_command_set(request->command, job_option, value);

	return ret < 0 ? complain(why, ret, "%s", zygote_error()) : 0;
}

/* How many numbers @text has between commas, or an error if that is over @room. */
static int parse_numbers(const char *text, int base, int64_t min, int64_t max, int64_t *numbers,
			 int room)
{
	CLEANUP(free_pointer) char *copy = strdup(text);
	char *rest = copy;
	int count = 0;

	for (; rest; count++)
		if (count == room ||
		    parse_int(strsep(&rest, ","), base, min, max, &numbers[count]) < 0)
			return -EINVAL;
	return count;
}

static int parse_id(const char *text, __u32 *id, struct complaint *why)
{
	int64_t number;

	if (parse_int(text, 10, 0, MAX_ID, &number) < 0)
		return complain(why, -EINVAL, "expected an id from 0 to %u", MAX_ID);
	*id = number;
	return 0;
}

static int take_uid(struct android_request *request, const char *value, struct complaint *why)
{
	request->command->spec.flags |= ZYGOTE_SPEC_UID;
	return parse_id(value, &request->command->spec.uid, why);
}

static int take_gid(struct android_request *request, const char *value, struct complaint *why)
{
	request->command->spec.flags |= ZYGOTE_SPEC_GID;
	return parse_id(value, &request->command->spec.gid, why);
}

/* Only digits, so that no name is looked up. */
static int take_groups(struct android_request *request, const char *value, struct complaint *why)
{
	if (value[strspn(value, "0123456789,")])
		return complain(why, -EINVAL, "expected ids between commas");
	return android_set_job_option(request, "groups", value, why);
}

static int take_capabilities(struct android_request *request, const char *value,
			     struct complaint *why)
{
	struct zygote_spec *spec = &request->command->spec;
	int64_t masks[2];
	int count = parse_numbers(value, 0, 0, INT64_MAX, masks, 2);

	if (count < 1 || (masks[count - 1] & ~masks[0]))
		return complain(why, -EINVAL, "expected a mask, and perhaps a part of it");
	spec->cap_permitted = spec->cap_inheritable = spec->cap_bounding = masks[0];
	/* What is ambient is effective after an exec, so a cold start gains nothing. */
	spec->cap_effective = spec->cap_ambient = masks[count - 1];
	spec->flags |= ZYGOTE_SPEC_CAPABILITIES;
	/* A job of root's would get the rest back at an exec. Others may not shrink this set. */
	if (!policy_self()->uid && !request->from.connection->peer.uid)
		spec->flags |= ZYGOTE_SPEC_BOUNDING;
	return 0;
}

static int take_rlimit(struct android_request *request, const char *value, struct complaint *why)
{
	struct zygote_rlimit limit;
	int64_t numbers[3];

	if (parse_numbers(value, 10, -1, INT64_MAX, numbers, 3) != 3 ||
	    (uint64_t)numbers[0] >= NR_RLIMITS)
		return complain(why, -EINVAL, "expected RESOURCE,SOFT,HARD, with -1 for no limit");
	limit = (struct zygote_rlimit){ numbers[0], 0, numbers[1], numbers[2] };
	if (limit.soft > limit.hard)
		return complain(why, -EINVAL, "the soft limit is above the hard one");
	if (command_set_rlimit(request->command, &limit) < 0)
		return complain(why, -ENOMEM, "out of memory");
	return 0;
}

/* This file can be read only where an LSM labels processes. */
static int take_label(struct android_request *request, const char *value, struct complaint *why)
{
	CLEANUP(close_fd) int fd = open("/proc/self/attr/current", O_RDONLY | O_CLOEXEC);
	char byte;

	if (fd < 0 && errno != ENOENT)
		return complain(why, -errno, "cannot tell whether an LSM is active: %m");
	if (fd >= 0 && read(fd, &byte, 1) == 1)
		return android_set_job_option(request, "label", value, why);
	return 0;
}

static bool has_storage(const struct android_request *request)
{
	const struct template *template = template_find(request->template_name);

	return template && template->config->sandbox.storage.size;
}

static int need_storage(struct android_request *request, const char *value, struct complaint *why)
{
	return has_storage(request) ? 0 : complain(why, -EINVAL, "its template has no 'storage'");
}

static int need_no_storage(struct android_request *request, const char *value,
			   struct complaint *why)
{
	return has_storage(request) ? complain(why, -EINVAL, "its template has 'storage'") : 0;
}

static int make_debuggable(struct android_request *request, const char *value,
			   struct complaint *why)
{
	return android_set_job_option(request, "debuggable", NULL, why);
}

static int take_flags(struct android_request *request, const char *value, struct complaint *why)
{
	int64_t flags;

	if (parse_int(value, 10, INT32_MIN, INT32_MAX, &flags) < 0)
		return complain(why, -EINVAL, "expected a number");
	if (flags & PROFILEABLE_FLAGS)
		request->command->spec.dumpable = 1;
	return flags & DEBUGGABLE_FLAGS ? make_debuggable(request, NULL, why) : 0;
}

static int check_number(struct android_request *request, const char *value, struct complaint *why)
{
	if (parse_int(value, 10, INT32_MIN, INT32_MAX, &(int64_t){ 0 }) < 0)
		return complain(why, -EINVAL, "expected a number");
	return 0;
}

static int raise_priority(struct android_request *request, const char *value, struct complaint *why)
{
	return android_set_job_option(request, "nice", TOP_APP_NICE, why);
}

static int take_abi(struct android_request *request, const char *value, struct complaint *why)
{
	request->abi = abi_find(value);
	return request->abi ? 0 : complain(why, -EINVAL, "there is no such instruction set");
}

#define KEEP(field) .member = offsetof(struct android_request, field)
#define NO_PACKAGES "there are no Android packages"

/* The first row that fits counts. */
static const struct android_option options[] = {
	{ "--runtime-args", .flags = REPEATS },
	{ "--runtime-init", .flags = REPEATS },
	{ "--setuid=", .apply = take_uid },
	{ "--setgid=", .apply = take_gid },
	{ "--setgroups=", .apply = take_groups },
	{ "--capabilities=", .apply = take_capabilities },
	{ "--rlimit=", .apply = take_rlimit, .flags = REPEATS },
	{ "--nice-name=", KEEP(nice_name) },
	{ "--package-name=", .job_option = "tag" },
	{ "--app-data-dir=", KEEP(data_directory) },
	{ "--seinfo=", .apply = take_label, .flags = SHOWN },
	{ "--invoke-with", .job_option = "invoke-with", .flags = TAKES_NEXT },
	{ "--runtime-flags=", .apply = take_flags, .flags = SHOWN },
	{ "--enable-debugger", .apply = make_debuggable, .flags = SHOWN | REPEATS },
	{ "--is-top-app", .apply = raise_priority, .flags = REPEATS },
	{ "--mount-external-none", .apply = need_no_storage, .flags = REPEATS },
	{ "--mount-external-*", .apply = need_storage, .flags = REPEATS },
	{ "--bind-mount-*", .refusal = NO_PACKAGES },
	{ "--instruction-set=", .apply = take_abi, .job_option = "abi" },
	{ "--target-sdk-version=", .apply = check_number, .flags = SHOWN },
	{ "-classpath", .flags = SHOWN | TAKES_NEXT },
	{ "--enable-*", .flags = SHOWN | REPEATS },
	{ "--disabled-compat-changes=", .flags = SHOWN },
	{ "--pkg-data-info-map=", .flags = SHOWN },
	{ "--allowlisted-data-info-map=", .flags = SHOWN },
	{ "--whitelisted-data-info-map=", .flags = SHOWN },

	{ "--start-child-zygote", .verb = ANDROID_CHILD_ZYGOTE },
	{ "--zygote-socket=", KEEP(child_socket), .flags = FOR_CHILD },
	{ "--abi-list=", KEEP(child_abis), .flags = FOR_CHILD },
	{ "--uid-range-start=", KEEP(first_uid), .flags = FOR_CHILD },
	{ "--uid-range-end=", KEEP(last_uid), .flags = FOR_CHILD },

	{ "--query-abi-list", .verb = ANDROID_ABI_LIST },
	{ "--get-pid", .verb = ANDROID_GET_PID },
	{ "--preload-default", .verb = ANDROID_PRELOAD },
	{ "--preload-app", .verb = ANDROID_PRELOAD, .refusal = NO_PACKAGES },
	{ "--preload-package", .verb = ANDROID_PRELOAD, .refusal = NO_PACKAGES },
	{ "--boot-completed", .verb = ANDROID_NOTICE },
	{ "--usap-pool-enabled=", .verb = ANDROID_NOTICE },
	{ "--set-api-denylist-exemptions", .verb = ANDROID_NOTICE, .flags = TAKES_REST },
	{ "--set-api-blacklist-exemptions", .verb = ANDROID_NOTICE, .flags = TAKES_REST },
	{ "--hidden-api-*", .verb = ANDROID_NOTICE },
};

_Static_assert(ARRAY_SIZE(options) <= 64, "each row has a bit");

const struct android_option *android_option_find(const char *argument)
{
	for (const struct android_option *option = options; option < options + ARRAY_SIZE(options);
	     option++) {
		size_t length = strlen(option->name);
		char last = option->name[length - 1];

		/* A plain name is compared with its NUL. */
		if (strncmp(argument, option->name, length - (last == '*') + !strchr("=*", last)) ==
		    0)
			return option;
	}
	return NULL;
}

uint64_t android_option_bit(const struct android_option *option)
{
	return 1ULL << (option - options);
}
