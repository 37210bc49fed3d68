/* SPDX-License-Identifier: MIT */
/* The daemon's side of zygote-log: keeping one running, and telling it of each job's pipe. */
#ifndef ZYGOTED_LOGGER_H
#define ZYGOTED_LOGGER_H

#include "daemon/log.h"
#include "logger/protocol.h"

struct job_log;

/* Returns the writing end of a new pipe for @job. The caller must come to job_log_end(). */
int job_log_new(const struct logger_job *job, struct job_log **log, struct complaint *why);
void job_log_set_pid(struct job_log *log, pid_t pid);
/* @crash, if not NULL, is logged after what is in the pipe. */
void job_log_end(struct job_log *log, const char *crash);

/* From the reaper. False if @pid is not the logger's. */
bool logger_exited(pid_t pid, int status);

#endif
