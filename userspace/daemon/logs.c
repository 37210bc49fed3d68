// SPDX-License-Identifier: MIT
#include "daemon/logs.h"

#include <sys/wait.h>

int logs_capture(struct job *job, struct complaint *why)
{
	return 0;
}

void logs_job_started(struct job *job)
{
}

void logs_job_exited(struct job *job)
{
	int status = job->outcome.status;

	if (WIFSIGNALED(status) && WCOREDUMP(status))
		log_line("%s[%d]: %s", job->name, job->pid, strsignal(WTERMSIG(status)));
}

void logs_job_freed(struct job *job)
{
}
