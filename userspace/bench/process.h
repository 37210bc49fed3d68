/* SPDX-License-Identifier: MIT */
/* A forked process that dies with its parent, and tells it over a socket how each step went. */
#ifndef ZYGOTE_BENCH_PROCESS_H
#define ZYGOTE_BENCH_PROCESS_H

#include <sys/types.h>

struct process {
	pid_t pid; /* 0 if there is none */
	int link;
};

/* Its result is the process's last report. */
typedef int (*process_fn)(void *data, int link);

/* Return with its first report. After a failure there is no process. */
int process_start(struct process *process, process_fn body, void *data);
/* In the process: send 0, or a negative errno with zygote_error(). */
int process_report(int link, int result);
/* The next report, as if this thread had failed that way. -EPIPE if the process ended first. */
int process_await(struct process *process);
/* The failure that the process has reported already, which explains @error; or else @error. */
int process_blame(struct process *process, int error);
/* Close the link, and wait for it to end. */
void process_finish(struct process *process);
void process_kill(struct process *process);

/*
 * Run a program that gets SIGTERM when this process ends, with @fds as its descriptors 0 to 2; -1
 * is /dev/null. Gives its pid.
 */
pid_t program_start(const char *const *argv, const int fds[3]);
/* Send SIGTERM, and wait. Takes a failed start's result too. */
void program_stop(pid_t pid);

/* @path under the prefix that this program is in; the caller frees it. */
char *prefix_path(const char *path);
#define HELPERS "libexec/zygote/bench"

#endif
