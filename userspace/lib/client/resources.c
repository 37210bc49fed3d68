// SPDX-License-Identifier: MIT
/* The options that say what a job may use. */
#include <limits.h>
#include <strings.h>
#include <sys/resource.h>

#include "lib/client/error.h"
#include "lib/client/options.h"
#include "lib/spec.h"
#include "lib/text.h"

#define LONG_BITS (CHAR_BIT * sizeof(unsigned long))
#define MAX_CPUS (ZYGOTE_MAX_AFFINITY * CHAR_BIT)

static int find_resource(const char *name)
{
	struct guess guess = { .typed = name };
	const char *known;

	if (strncasecmp(name, "rlimit_", strlen("rlimit_")) == 0)
		guess.typed += strlen("rlimit_");
	for (int resource = 0; (known = spec_rlimit_name(resource)); resource++) {
		if (text_same_key(guess.typed, known))
			return resource;
		guess_consider(&guess, "", known);
	}
	return fail(-EINVAL, "there is no such limit%s", guess.hint);
}

static bool counts_bytes(int resource)
{
	return resource == RLIMIT_FSIZE || resource == RLIMIT_DATA || resource == RLIMIT_STACK ||
	       resource == RLIMIT_CORE || resource == RLIMIT_RSS || resource == RLIMIT_MEMLOCK ||
	       resource == RLIMIT_AS || resource == RLIMIT_MSGQUEUE;
}

static int parse_limit(int resource, const char *text, uint64_t *limit)
{
	int64_t number;
	int ret;

	if (text_same_key(text, "unlimited") || text_same_key(text, "infinity")) {
		*limit = UINT64_MAX;
		return 0;
	}
	if (counts_bytes(resource)) {
		ret = parse_size(text, limit);
		return ret < 0 ? fail(ret, "expected a size such as 256M, or 'unlimited'") : 0;
	}
	ret = parse_int(text, 10, 0, INT64_MAX, &number);
	if (ret < 0)
		return fail(ret, "expected a whole number, or 'unlimited'");
	*limit = number;
	return 0;
}

/* No @text means the same as @soft, and an empty one the hard limit that there is. */
static int parse_hard_limit(const struct zygote_command *command, int resource, char *text,
			    uint64_t soft, uint64_t *hard)
{
	const struct zygote_rlimit *known = command_find_rlimit(command, resource);
	struct rlimit64 own;

	*hard = soft;
	if (!text)
		return 0;
	text = text_trim(text);
	if (*text)
		return parse_limit(resource, text, hard);
	if (getrlimit64(resource, &own) < 0)
		return fail(-errno, "cannot read the hard limit: %m");
	*hard = known ? known->hard : own.rlim_max;
	return 0;
}

int set_rlimit(struct zygote_command *command, const char *value)
{
	CLEANUP(free_pointer) char *copy = strdup(value);
	char *rest = copy, *name;
	uint64_t soft, hard;
	int resource, ret;

	if (!copy)
		return fail_memory();
	name = strsep(&rest, "=");
	if (!rest)
		return fail(-EINVAL, "expected NAME=SOFT[:HARD]");
	resource = find_resource(text_trim(name));
	if (resource < 0)
		return resource;
	ret = parse_limit(resource, text_trim(strsep(&rest, ":")), &soft);
	if (!ret)
		ret = parse_hard_limit(command, resource, rest, soft, &hard);
	if (ret < 0)
		return ret;
	if (soft > hard)
		return fail(-EINVAL, "the soft limit is above the hard one");
	return command_set_rlimit(command, &(struct zygote_rlimit){ resource, 0, soft, hard });
}

int set_nice(struct zygote_command *command, const char *value)
{
	int64_t nice;
	int ret = parse_int(value, 10, -20, 19, &nice);

	if (ret < 0)
		return fail(ret, "expected a number from -20 to 19");
	command->spec.nice = (int)nice;
	command->spec.flags |= ZYGOTE_SPEC_NICE;
	return 0;
}

static int add_cpus(char *item, void *data)
{
	const char *start = text_trim(strsep(&item, "-"));
	unsigned long *mask = data;
	int64_t first = 0, last = 0;
	int ret;

	ret = parse_int(start, 10, 0, MAX_CPUS - 1, &first);
	if (!ret)
		ret = parse_int(item ? item : start, 10, 0, MAX_CPUS - 1, &last);
	if (!ret && last < first)
		ret = -EINVAL;
	if (ret < 0)
		return fail(ret, "expected CPUs below %d, such as 0-3,8", MAX_CPUS);
	for (int64_t cpu = first; cpu <= last; cpu++)
		mask[cpu / LONG_BITS] |= 1UL << cpu % LONG_BITS;
	return 0;
}

int set_affinity(struct zygote_command *command, const char *value)
{
	unsigned long mask[ZYGOTE_MAX_AFFINITY / sizeof(unsigned long)] = { 0 };
	size_t used = ARRAY_SIZE(mask);
	int ret = for_each_item(value, add_cpus, mask);

	if (ret < 0)
		return ret;
	while (used && !mask[used - 1])
		used--;
	if (!used)
		return fail(-EINVAL, "a job needs at least one CPU");
	return block_set(&command->parts[PART_AFFINITY], mask, used * sizeof(*mask));
}

int set_timeout(struct zygote_command *command, const char *value)
{
	int ret = parse_duration(value, &command->timeout_ns);

	return ret < 0 ? fail(ret, "expected a duration such as 1.5s, 200ms or 5m") : 0;
}
