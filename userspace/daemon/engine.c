// SPDX-License-Identifier: MIT
#include "daemon/engine.h"

#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include "daemon/handover.h"
#include "daemon/job.h"

const struct engine *engine;
static struct complaint reason;

void engine_choose(enum engine_kind kind)
{
	engine = &engine_plain;
	if (kind == ENGINE_PLAIN)
		complain(&reason, 0, AS_CONFIGURED);
	else if (engine_module_open(&reason) == 0)
		engine = &engine_module;
	else if (kind == ENGINE_MODULE)
		log_fatal("cannot use the module engine: %s", reason.text);
}

const char *engine_reason(void)
{
	return reason.text;
}

void pool_return(struct pool *pool, struct job *job, const struct zygote_request *result)
{
	if (--pool->nr_jobs == 0 && pool->on_idle)
		pool->on_idle(pool->owner);
	if (result->error)
		job_step_failed(job, result->step, result->error);
	else
		job_specialized(job, result);
}

void pool_fail(struct pool *pool, struct job *job, enum zygote_step step, int error)
{
	pool_return(pool, job, &(struct zygote_request){ .step = step, .error = error });
}

static int wait_status(const siginfo_t *info)
{
	if (info->si_code == CLD_EXITED)
		return W_EXITCODE(info->si_status, 0);
	return info->si_status | (info->si_code == CLD_DUMPED ? WCOREFLAG : 0);
}

static void wait_for(struct job *job)
{
	siginfo_t info = { 0 };
	struct outcome outcome;
	struct rusage usage;

	/* libc's waitid() has no argument for the usage. */
	if (syscall(SYS_waitid, P_PIDFD, job->pidfd, &info, WEXITED | WNOHANG, &usage) < 0)
		return job_waited_for(job, NULL, errno);
	if (!info.si_pid)
		return job_waited_for(job, NULL, EAGAIN);
	outcome = outcome_of(wait_status(&info), &usage);
	job_waited_for(job, &outcome, 0);
}

void engine_reap_by_waitid(struct list *jobs)
{
	struct job *job;

	while ((job = list_pop(jobs, struct job, link)))
		wait_for(job);
}

void engine_save(const char *name)
{
	size_t begun = image_begin(name);

	image_put_number("is_module", engine == &engine_module);
	image_put("reason", reason.text, strlen(reason.text) + 1);
	image_end(begun);
}

/* The templates are of one engine, whatever the configuration says by now. */
void engine_load(const struct item *record)
{
	struct item text = image_need(record, "reason");

	engine_choose(image_need_number(record, "is_module") ? ENGINE_MODULE : ENGINE_PLAIN);
	snprintf(reason.text, sizeof(reason.text), "%s", image_text(&text));
}
