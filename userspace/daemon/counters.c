// SPDX-License-Identifier: MIT
#include "daemon/counters.h"

#include <sys/wait.h>

#include "daemon/template.h"
#include "lib/spec.h"

#define USEC(count) ((count)*1000ULL)
#define MSEC(count) ((count)*NSEC_PER_MSEC)
#define SEC(count) ((count)*NSEC_PER_SEC)

_Static_assert(NR_OBSTACLES <= COUNTER_ROOM && NR_COLD_CAUSES <= COUNTER_ROOM, "no room");

struct daemon_counters daemon_counters;

const uint64_t latency_bounds_ns[NR_LATENCY_BOUNDS] = {
	USEC(100), USEC(250), USEC(500), MSEC(1),   USEC(2500), MSEC(5), MSEC(10),
	MSEC(25),  MSEC(50),  MSEC(100), MSEC(250), MSEC(500),	SEC(1),	 MSEC(2500),
	SEC(5),	   SEC(10),   SEC(30),	 SEC(60),   SEC(300),
};

static void observe(struct histogram *histogram, uint64_t ns)
{
	size_t bucket = 0;

	while (bucket < NR_LATENCY_BOUNDS && ns > latency_bounds_ns[bucket])
		bucket++;
	histogram->buckets[bucket]++;
	histogram->sum_ns += ns;
}

void count_spawn(const struct job *job)
{
	if (!job->is_chore)
		observe(&job->template->counters.to_start, now_ns() - job->created_ns);
}

void count_cold_start(const struct job *job)
{
	job->template->counters.cold_causes[cold_cause_of(job->cold_reason ?: "")]++;
}

void count_obstacle(const struct job *job, enum obstacle obstacle)
{
	if (!job->is_chore)
		job->template->counters.obstacles[obstacle]++;
}

static enum obstacle obstacle_of(struct failure failure)
{
	unsigned int step = failure.step;

	if (step == SPEC_STEP_SANDBOX || step == SPEC_STEP_LABEL)
		return step == SPEC_STEP_SANDBOX ? OBSTACLE_SANDBOX : OBSTACLE_LABEL;
	if (failure.kind == ZYGOTE_FAILURE_REFUSED && failure.error == EDQUOT)
		return OBSTACLE_QUOTA;
	if (failure.kind == ZYGOTE_FAILURE_REFUSED)
		return failure.error == ENOEXEC ? OBSTACLE_COLD : OBSTACLE_POLICY;
	if (failure.kind == ZYGOTE_FAILURE_SYSTEM && failure.error == ENOEXEC)
		return OBSTACLE_PRELOAD;
	return failure.error == ECANCELED ? OBSTACLE_CANCELLED : OBSTACLE_OTHER;
}

/* The step may be an embryo's word, and so any number. */
void count_failure(const struct job *job, struct failure failure)
{
	unsigned int step = failure.step;

	if (step && step <= ZYGOTE_STEP_SIGNALS && !job->is_chore)
		job->template->counters.failed_steps[step]++;
	else
		count_obstacle(job, obstacle_of(failure));
}

void count_claim(const struct job *job, bool is_hit)
{
	struct claims *claims = &job->template->counters.claims;

	claims->hits += is_hit;
	claims->misses += !is_hit;
}

static enum ending ending_of(const struct job *job)
{
	if (job->ended_by)
		return ENDING_LIMIT;
	if (WIFSIGNALED(job->outcome.status))
		return ENDING_SIGNAL;
	return job->outcome.status || !job->reaped ? ENDING_ERROR : ENDING_SUCCESS;
}

void count_end(const struct job *job)
{
	struct template_counters *counters = &job->template->counters;

	if (job->state != JOB_RUNNING)
		return;
	/* A child template preloads as its parent's chore. */
	if (job->is_chore)
		return count_preload(job->pid, job->outcome);
	counters->endings[ending_of(job)]++;
	counters->job_cpu_ns += job->outcome.user_ns + job->outcome.system_ns;
	if (job->reaped)
		observe(&counters->to_end, job->reaped_ns - job->sent_ns);
}

void count_preload(pid_t pid, struct outcome outcome)
{
	struct template *template;

	list_for_each(template, &templates, link) {
		const struct instance *loading = template->loading;

		if (!loading || loading->stage != PRELOADING || loading->group != pid ||
		    outcome.status)
			continue;
		template->counters.preload_cpu_ns = outcome.user_ns + outcome.system_ns;
		template->counters.preload_max_rss_kb = outcome.max_rss_kb;
	}
}

void add_engines_claims(const struct instance *instance, struct claims *sum)
{
	if (instance->pool && engine->add_claims)
		engine->add_claims(instance->pool, sum);
}
