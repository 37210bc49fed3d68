// SPDX-License-Identifier: MIT
#include "daemon/limits.h"

#include <sys/param.h>

#include "daemon/handshake.h"
#include "daemon/ini_file.h"
#include "daemon/template.h"
#include "lib/spec.h"

#define LIMIT(name, index)                     \
	.key = (name), .parse = setting_limit, \
	.offset = offsetof(struct limit_keys, limits.of[index])

static const struct setting table[] = {
	{ LIMIT("timeout", LIMIT_TIMEOUT) },
	{ LIMIT("cpu-time", LIMIT_CPU_TIME) },
	{ LIMIT("memory-max", LIMIT_MEMORY) },
	{ LIMIT("pids-max", LIMIT_PIDS) },
	{ LIMIT("cpu-max", LIMIT_CPU) },
	{ .key = "cgroup", .parse = setting_bool, .offset = offsetof(struct limit_keys, cgroup) },
	{ 0 },
};

int setting_limit(const struct setting *setting, char *value, void *member, struct complaint *why)
{
	enum limit limit = limit_find(setting->key);

	if (limit_parse(limit, ini_unquote(value), member) < 0)
		return complain(why, -EINVAL, "%s", limit_syntax(limit));
	return 0;
}

void limit_keys_init(struct limit_keys *keys)
{
	*keys = (struct limit_keys){ .settings = { .table = table, .target = keys } };
}

enum limit limits_for_cgroup(const struct limits *limits)
{
	for_each_cgroup_limit(limit)
		if (limits->of[limit])
			return limit;
	return LIMIT_NONE;
}

int limit_keys_finish(struct limit_keys *keys, struct complaint *why)
{
	enum limit limit = limits_for_cgroup(&keys->limits);

	if (limit && !keys->cgroup && settings_given(&keys->settings, "cgroup"))
		return complain(why, -EINVAL, "'cgroup = no' contradicts '%s'", limit_name(limit));
	keys->cgroup |= limit != LIMIT_NONE;
	return 0;
}

bool limit_keys_same_cgroup(const struct limit_keys *a, const struct limit_keys *b)
{
	for_each_cgroup_limit(limit)
		if (a->limits.of[limit] != b->limits.of[limit])
			return false;
	return a->cgroup == b->cgroup;
}

static void tighten(struct limits *limits, const struct limits *by, enum limit limit)
{
	if (by->of[limit] && (!limits->of[limit] || by->of[limit] < limits->of[limit]))
		limits->of[limit] = by->of[limit];
}

/*
 * The daemon can watch only the job's first process, and this is for the others. It is a second
 * that the daemon's own watch comes before, so that the result can tell what happened.
 */
static int cap_cpu_time(struct order *order, uint64_t limit_ns)
{
	uint64_t seconds = limit_ns / NSEC_PER_SEC + 1;
	struct zygote_rlimit *limit =
		(void *)spec_array(order->spec, rlimits, struct zygote_rlimit);
	bool found = false;
	struct rlimit own;

	for (size_t i = spec_count(order->spec, rlimits, struct zygote_rlimit); i; i--, limit++) {
		if (limit->resource != RLIMIT_CPU)
			continue;
		limit->soft = MIN(limit->soft, seconds);
		limit->hard = MIN(limit->hard, seconds);
		found = true;
	}
	if (found)
		return 0;
	getrlimit(RLIMIT_CPU, &own);
	return order_add_rlimit(order,
				&(struct zygote_rlimit){ .resource = RLIMIT_CPU,
							 .soft = MIN(own.rlim_cur, seconds),
							 .hard = MIN(own.rlim_max, seconds) });
}

/* The template's memory-max and the like are not among the job's: its embryo has them already. */
int limits_admit(struct job *job, const struct limits *asked, struct complaint *why)
{
	bool has_cgroup = job->template->config->limits.cgroup;
	enum limit wanted = limits_for_cgroup(asked);
	int ret = 0;

	if (job->is_chore)
		return 0;
	if (wanted && !has_cgroup)
		return complain(why, -EOPNOTSUPP,
				"'%s' needs a cgroup; give the template 'cgroup = yes'",
				limit_name(wanted));
	job->limits = *asked;
	for (const struct template *from = job->template; from; from = template_parent(from)) {
		tighten(&job->limits, &from->config->limits.limits, LIMIT_TIMEOUT);
		tighten(&job->limits, &from->config->limits.limits, LIMIT_CPU_TIME);
	}
	if (wanted)
		ret = handshake_require(job);
	else if (job->limits.of[LIMIT_CPU_TIME] && !has_cgroup)
		ret = cap_cpu_time(&job->order, job->limits.of[LIMIT_CPU_TIME]);
	return ret < 0 ? complain(why, ret, "cannot set up its limits: %s", strerror(-ret)) : 0;
}

struct failure limits_failure(int error)
{
	struct failure failure = FAILURE(SYSTEM, -error);

	if (error == -EOPNOTSUPP)
		failure.kind = ZYGOTE_FAILURE_REFUSED;
	failure.step = ZYGOTE_STEP_LIMITS;
	return failure;
}
