// SPDX-License-Identifier: MIT
#include "lib/spec.h"

#include <sys/resource.h>

#include "lib/util.h"

enum contents {
	ARRAY,
	ONE_STRING,
	STRINGS
};

static const struct section_rule {
	size_t at;
	enum contents contents;
	size_t element_size;
	size_t max_elements;
} section_rules[] = {
	{ offsetof(struct zygote_spec, fds), ARRAY, sizeof(__s32), ZYGOTE_MAX_FDS },
	{ offsetof(struct zygote_spec, rlimits), ARRAY, sizeof(struct zygote_rlimit), 16 },
	{ offsetof(struct zygote_spec, affinity), ARRAY, 1, ZYGOTE_MAX_AFFINITY },
	{ offsetof(struct zygote_spec, groups), ARRAY, sizeof(__u32), ZYGOTE_MAX_GROUPS },
	{ offsetof(struct zygote_spec, name), ONE_STRING, 1, ZYGOTE_MAX_SPEC },
	{ offsetof(struct zygote_spec, args), STRINGS, 1, ZYGOTE_MAX_SPEC },
	{ offsetof(struct zygote_spec, env), STRINGS, 1, ZYGOTE_MAX_SPEC },
	{ offsetof(struct zygote_spec, entry), ONE_STRING, 1, ZYGOTE_MAX_SPEC },
	{ offsetof(struct zygote_spec, notes), STRINGS, 1, ZYGOTE_MAX_SPEC },
};

static const struct zygote_section *section_of(const struct zygote_spec *spec,
					       const struct section_rule *rule)
{
	return (const void *)((const char *)spec + rule->at);
}

/* The daemon writes to some sections after it has judged others. */
static int check_apart(const struct zygote_spec *spec, const struct section_rule *rule)
{
	const struct zygote_section *a = section_of(spec, rule);

	while (rule > section_rules) {
		const struct zygote_section *b = section_of(spec, --rule);

		if (a->offset < b->offset + b->size && b->offset < a->offset + a->size)
			return -EINVAL;
	}
	return 0;
}

static int check_section(const struct zygote_spec *spec, const struct section_rule *rule)
{
	const struct zygote_section *section = section_of(spec, rule);
	const char *data;

	if (!section->size)
		return section->offset ? -EINVAL : 0;
	if (section->offset < spec->size || section->offset % 8 ||
	    (uint64_t)section->offset + section->size > spec->total_size ||
	    section->size % rule->element_size)
		return -EINVAL;
	if (section->size / rule->element_size > rule->max_elements)
		return -E2BIG;

	data = (const char *)spec + section->offset;
	if (rule->contents != ARRAY && data[section->size - 1])
		return -EINVAL;
	if (rule->contents == ONE_STRING && strlen(data) != section->size - 1)
		return -EINVAL;
	return check_apart(spec, rule);
}

static int check_targets(const struct zygote_spec *spec, size_t nr_fds)
{
	const __s32 *targets = spec_array(spec, fds, __s32);

	if (spec_count(spec, fds, __s32) != nr_fds)
		return -EINVAL;
	for (size_t i = 0; i < nr_fds; i++) {
		if (targets[i] < 0 && targets[i] != ZYGOTE_FD_DIRECTORY)
			return -EINVAL;
		for (size_t j = 0; j < i; j++)
			if (targets[j] == targets[i])
				return -EINVAL;
	}
	return 0;
}

static int check_header(const struct zygote_spec *spec, size_t size)
{
	if (size < sizeof(*spec) || spec->total_size != size || spec->size < sizeof(*spec) ||
	    spec->size > size || (spec->flags & ~ZYGOTE_SPEC_ALL_FLAGS))
		return -EINVAL;
	if (size > ZYGOTE_MAX_SPEC)
		return -E2BIG;
	for (size_t i = sizeof(*spec); i < spec->size; i++)
		if (((const char *)spec)[i])
			return -E2BIG;
	return 0;
}

int spec_check(const struct zygote_spec *spec, size_t size, size_t nr_fds)
{
	int ret = check_header(spec, size);

	for (size_t i = 0; !ret && i < ARRAY_SIZE(section_rules); i++)
		ret = check_section(spec, &section_rules[i]);
	if (ret < 0)
		return ret;
	for (size_t i = 0; i < spec_count(spec, rlimits, struct zygote_rlimit); i++)
		if (spec_array(spec, rlimits, struct zygote_rlimit)[i].reserved)
			return -EINVAL;
	return check_targets(spec, nr_fds);
}

void spec_init(struct zygote_spec *spec)
{
	*spec = (struct zygote_spec){ .size = sizeof(*spec), .total_size = sizeof(*spec) };
}

size_t spec_room(size_t size)
{
	return size + 7;
}

void spec_append(struct zygote_spec *spec, struct zygote_section *section, const void *data,
		 size_t size)
{
	size_t offset = ALIGN_UP(spec->total_size, 8);

	*section = (struct zygote_section){ 0 };
	if (!size)
		return;
	memset((char *)spec + spec->total_size, 0, offset - spec->total_size);
	memcpy((char *)spec + offset, data, size);
	*section = (struct zygote_section){ .offset = offset, .size = size };
	spec->total_size = offset + size;
}

const char *spec_step_name(unsigned int step)
{
	static const char *const names[] = {
		[ZYGOTE_STEP_SPEC] = "spec",
		[ZYGOTE_STEP_CLAIM] = "claim",
		[ZYGOTE_STEP_DESCRIPTORS] = "descriptors",
		[ZYGOTE_STEP_DIRECTORY] = "directory",
		[ZYGOTE_STEP_SESSION] = "session",
		[ZYGOTE_STEP_UMASK] = "umask",
		[ZYGOTE_STEP_LIMITS] = "limits",
		[ZYGOTE_STEP_SCHEDULING] = "scheduling",
		[ZYGOTE_STEP_BOUNDING] = "bounding-set",
		[ZYGOTE_STEP_GROUPS] = "groups",
		[ZYGOTE_STEP_GID] = "gid",
		[ZYGOTE_STEP_UID] = "uid",
		[ZYGOTE_STEP_CAPABILITIES] = "capabilities",
		[ZYGOTE_STEP_NO_NEW_PRIVS] = "no-new-privs",
		[ZYGOTE_STEP_DUMPABLE] = "dumpable",
		[ZYGOTE_STEP_NAME] = "name",
		[ZYGOTE_STEP_SIGNALS] = "signals",
	};

	if (step == SPEC_STEP_SANDBOX || step == SPEC_STEP_LABEL)
		return step == SPEC_STEP_SANDBOX ? "sandbox" : "label";
	return step < ARRAY_SIZE(names) ? names[step] : "unknown";
}

const char *spec_rlimit_name(unsigned int resource)
{
	static const char *const names[] = {
		[RLIMIT_CPU] = "cpu",		[RLIMIT_FSIZE] = "fsize",
		[RLIMIT_DATA] = "data",		[RLIMIT_STACK] = "stack",
		[RLIMIT_CORE] = "core",		[RLIMIT_RSS] = "rss",
		[RLIMIT_NPROC] = "nproc",	[RLIMIT_NOFILE] = "nofile",
		[RLIMIT_MEMLOCK] = "memlock",	[RLIMIT_AS] = "as",
		[RLIMIT_LOCKS] = "locks",	[RLIMIT_SIGPENDING] = "sigpending",
		[RLIMIT_MSGQUEUE] = "msgqueue", [RLIMIT_NICE] = "nice",
		[RLIMIT_RTPRIO] = "rtprio",	[RLIMIT_RTTIME] = "rttime",
	};

	return resource < ARRAY_SIZE(names) ? names[resource] : NULL;
}
