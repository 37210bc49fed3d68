// SPDX-License-Identifier: MIT
#include "lib/limit.h"

#include "lib/text.h"
#include "lib/util.h"

#define A_TIME "a time above zero, such as 500ms, 10s or 2h"

static int parse_count(const char *text, uint64_t *count)
{
	int64_t number = 0;
	int ret = parse_int(text, 10, 0, INT64_MAX, &number);

	*count = number;
	return ret;
}

/* The ranges are the kernel's, but for memory, where less would not hold an embryo. */
static const struct {
	const char *name;
	int (*parse)(const char *text, uint64_t *value);
	uint64_t min;
	uint64_t max;
	const char *syntax;
} limits[NR_LIMITS] = {
	[LIMIT_TIMEOUT] = { "timeout", parse_duration, 1, INT64_MAX, A_TIME },
	[LIMIT_CPU_TIME] = { "cpu-time", parse_duration, 1, INT64_MAX, A_TIME },
	[LIMIT_MEMORY] = { "memory-max", parse_size, 1 << 20, INT64_MAX,
			   "a size of at least 1M, such as 256M or 2GiB" },
	[LIMIT_PIDS] = { "pids-max", parse_count, 1, 4 << 20, "a number from 1 to 4194304" },
	[LIMIT_CPU] = { "cpu-max", parse_share, SHARE_WHOLE / 100, 8192 * SHARE_WHOLE,
			"from 0.01 to 8192 CPUs, such as 2, 0.5 or 50%" },
};

const char *limit_name(unsigned int limit)
{
	return limit < NR_LIMITS ? limits[limit].name : "unknown";
}

enum limit limit_find(const char *name)
{
	enum limit limit = NR_LIMITS - 1;

	while (limit != LIMIT_NONE && !streq(name, limits[limit].name))
		limit--;
	return limit;
}

int limit_parse(enum limit limit, const char *text, uint64_t *value)
{
	uint64_t parsed;
	int ret = limits[limit].parse(text, &parsed);

	if (ret < 0)
		return ret;
	if (parsed < limits[limit].min || parsed > limits[limit].max)
		return -ERANGE;
	*value = parsed;
	return 0;
}

const char *limit_syntax(enum limit limit)
{
	return limits[limit].syntax;
}
