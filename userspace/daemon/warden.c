// SPDX-License-Identifier: MIT
#include "daemon/warden.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/param.h>

#include "daemon/cgroup.h"
#include "daemon/cgroup_tree.h"
#include "daemon/cgroupfs.h"
#include "daemon/session.h"
#include "daemon/template.h"

#define MIN_METER_NS (10 * NSEC_PER_MSEC)
#define FIRST_LINGER_NS 100000
/* For processes that cannot die yet, in a wait for a disk say. */
#define MAX_LINGER_NS (5 * NSEC_PER_SEC)

int warden_claim(struct job *job, uint64_t cookie, struct complaint *why)
{
	int ret = cgroup_claim(job, cookie, why);

	if (job->cgroup)
		return cgroup_tighten(job->cgroup, &job->limits, why);
	if (ret == 0 && limits_for_cgroup(&job->limits))
		return complain(why, -EOPNOTSUPP, "the template has been reloaded without cgroups");
	return ret;
}

static bool read_number(const struct job *job, const char *file, const char *key, uint64_t *value)
{
	return cgroupfs_number(job->cgroup->at, job->cgroup->name, file, key, value);
}

static uint64_t count_of(const struct job *job, const char *file, const char *key)
{
	uint64_t count = 0;

	read_number(job, file, key, &count);
	return count;
}

static void end_by(struct job *job, enum limit limit)
{
	if (job->reaped || job->ended_by)
		return;
	job->ended_by = limit;
	job_signal(job, SIGKILL, true);
}

static void time_is_up(struct loop_timer *timer)
{
	end_by(container_of(timer, struct job, timeout), LIMIT_TIMEOUT);
}

static uint64_t cpu_used_ns(const struct job *job)
{
	struct timespec used;
	clockid_t clock;

	if (job->cgroup)
		return count_of(job, "cpu.stat", "usage_usec") * 1000;
	if (clock_getcpuclockid(job->pid, &clock) || clock_gettime(clock, &used) < 0)
		return 0;
	return used.tv_sec * NSEC_PER_SEC + used.tv_nsec;
}

/* No sooner than all CPUs together could use up what is @left. */
static void meter_again(struct job *job, uint64_t left_ns)
{
	static long nr_cpus;

	if (!nr_cpus)
		nr_cpus = sysconf(_SC_NPROCESSORS_CONF);
	timer_start(&job->meter, MAX(left_ns / MAX(nr_cpus, 1), MIN_METER_NS));
}

static void read_meter(struct loop_timer *timer)
{
	struct job *job = container_of(timer, struct job, meter);
	uint64_t used = cpu_used_ns(job), limit = job->limits.of[LIMIT_CPU_TIME];

	if (used >= limit)
		end_by(job, LIMIT_CPU_TIME);
	else
		meter_again(job, limit - used);
}

/* Before Linux 6.11 the event also counts the forks that an ancestor's limit has refused. */
static bool has_hit_pids(const struct job *job)
{
	uint64_t limit = job->cgroup->limits.of[LIMIT_PIDS], peak;

	return limit && count_of(job, "pids.events", "max") &&
	       (!read_number(job, "pids.peak", "", &peak) || peak >= limit);
}

static void watch_pids(struct loop_op *op, int events)
{
	struct cgroup *cgroup = container_of(op, struct cgroup, watch);
	uint64_t refusals;

	if (!cgroup->job)
		return;
	/* If it cannot be watched, the kernel's limit still holds, and the result still tells. */
	if (events < 0 || !cgroupfs_number_in(cgroup->watched, "max", &refusals))
		log_line("cannot watch pids.events of job %d", cgroup->job->pid);
	else if (refusals && has_hit_pids(cgroup->job))
		end_by(cgroup->job, LIMIT_PIDS);
	else
		loop_poll(op, cgroup->watched, POLLPRI);
}

static void watch_cgroup(const struct job *job, struct cgroup *cgroup)
{
	if (job->flags & ZYGOTE_JOB_DETACH &&
	    fchmodat(cgroup->at, cgroup->name, 0755 | CGROUP_DETACHED, 0) < 0)
		log_line(
			"cannot mark a job's cgroup as detached, so it will end with the daemon: %m");
	if (!cgroup->limits.of[LIMIT_PIDS])
		return;
	cgroup->watched = cgroupfs_open(cgroup->at, cgroup->name, "pids.events", O_RDONLY);
	cgroup->watch.done = watch_pids;
	watch_pids(&cgroup->watch, 0);
}

void warden_watch(struct job *job)
{
	job->timeout.fire = time_is_up;
	job->meter.fire = read_meter;
	if (job->limits.of[LIMIT_TIMEOUT])
		timer_start(&job->timeout, job->limits.of[LIMIT_TIMEOUT]);
	if (job->limits.of[LIMIT_CPU_TIME])
		meter_again(job, job->limits.of[LIMIT_CPU_TIME]);
	if (job->cgroup)
		watch_cgroup(job, job->cgroup);
}

void warden_kill_rest(struct job *job)
{
	if (job->cgroup)
		cgroup_kill(job->cgroup);
	else
		session_kill(job);
}

/* A kill without an event of its own cgroup's came from a shortage further up. */
static bool has_hit_memory(const struct job *job)
{
	return job->cgroup->limits.of[LIMIT_MEMORY] && count_of(job, "memory.events", "oom_kill") &&
	       count_of(job, "memory.events", "oom");
}

static void take_usage(struct job *job)
{
	uint64_t user_us, system_us, peak;

	if (read_number(job, "cpu.stat", "user_usec", &user_us) &&
	    read_number(job, "cpu.stat", "system_usec", &system_us)) {
		job->outcome.user_ns = user_us * 1000;
		job->outcome.system_ns = system_us * 1000;
	}
	if (read_number(job, "memory.peak", "", &peak))
		job->outcome.max_rss_kb = peak >> 10;
}

/* Whether a job that saw a fork fail or a child die could exit before the signal is chance. */
static void judge_by_cgroup(struct job *job)
{
	take_usage(job);
	if (!job->ended_by && has_hit_memory(job))
		job->ended_by = LIMIT_MEMORY;
	if (!job->ended_by && has_hit_pids(job))
		job->ended_by = LIMIT_PIDS;
	if (job->ended_by)
		job->outcome.status = SIGKILL;
}

static void linger(struct loop_timer *timer)
{
	struct job *job = container_of(timer, struct job, meter);
	uint64_t waited_ns = now_ns() - job->reaped_ns;

	if (waited_ns < MAX_LINGER_NS &&
	    cgroupfs_is_populated(job->cgroup->at, job->cgroup->name)) {
		cgroup_kill(job->cgroup);
		return timer_start(timer, FIRST_LINGER_NS + waited_ns / 4);
	}
	judge_by_cgroup(job);
	job->report(job);
}

static void conclude_without_cgroup(struct job *job)
{
	const struct outcome *outcome = &job->outcome;
	uint64_t cpu_time_ns = job->limits.of[LIMIT_CPU_TIME];

	/* RLIMIT_CPU has struck: on a terminal, the process that was metered is not the job's. */
	if (!job->ended_by && outcome->status == SIGKILL && cpu_time_ns &&
	    outcome->user_ns + outcome->system_ns >= cpu_time_ns)
		job->ended_by = LIMIT_CPU_TIME;
	/* Or a fork and an exit would be the end of its limits. */
	if ((cpu_time_ns || job->limits.of[LIMIT_TIMEOUT]) &&
	    !(job->template->config->sandbox.flags & SANDBOX_PIDS))
		session_kill(job);
}

void warden_conclude(struct job *job, void (*report)(struct job *job))
{
	timer_stop(&job->timeout);
	timer_stop(&job->meter);
	/* It may have exited by itself while the signal was on its way. */
	if (job->outcome.status != SIGKILL)
		job->ended_by = LIMIT_NONE;
	if (!job->cgroup) {
		conclude_without_cgroup(job);
		return report(job);
	}
	job->report = report;
	job->meter.fire = linger;
	linger(&job->meter);
}

void warden_resume(struct job *job, void (*report)(struct job *job))
{
	job->timeout.fire = time_is_up;
	job->meter.fire = job->reaped_ns ? linger : read_meter;
	job->report = report;
	if (job->cgroup)
		job->cgroup->watch.done = watch_pids;
}

void warden_free(struct job *job)
{
	timer_stop(&job->timeout);
	timer_stop(&job->meter);
	if (job->cgroup)
		cgroup_release(job->cgroup);
}
