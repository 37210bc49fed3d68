/* SPDX-License-Identifier: MIT */
/*
 * A job, from its request to its last reply:
 *
 *	QUEUED on its template -> SENT to the engine -> RUNNING -> reaped, and freed
 *
 * It fails, and is freed, from either of the first two. If its embryo or template dies before any
 * job code has run, it goes back to QUEUED instead.
 */
#ifndef ZYGOTED_JOB_H
#define ZYGOTED_JOB_H

#include <sys/resource.h>

#include "daemon/connection.h"

enum job_state {
	JOB_QUEUED,
	JOB_SENT,
	JOB_RUNNING
};

struct outcome {
	int status;
	uint64_t user_ns;
	uint64_t system_ns;
	uint64_t max_rss_kb;
};

struct job {
	enum job_state state;
	struct list link; /* in its template's queue, then its engine's, then the table of pids */
	struct list by_connection;
	struct requester requester;
	struct template *template;
	uid_t owner;
	uid_t uid;
	uint32_t flags;
	char name[16];
	uint64_t timeout_ns;
	uint64_t sent_ns;

	/* Until it runs. */
	struct zygote_spec *spec;
	int *fds;
	size_t nr_fds;
	struct load load;
	unsigned int attempts;
	int early_signal;
	char *cold_reason;

	/* From then on. */
	pid_t pid;
	int pidfd;
	bool cold;
	bool timed_out;
	bool reaped;
	struct outcome outcome;
	struct list waiters;
	struct loop_timer timeout;
	struct loop_op reap_op;
};

struct job_counts {
	unsigned int running;
	unsigned int sent;
	unsigned int attached; /* in any state: those that a client waits for */
};

extern struct job_counts job_counts;

/* The frame's body is a checked spec. Whatever happens, @from gets its answers. */
void job_create(const struct requester *from, struct template *template,
		const struct wire_spawn *spawn, struct wire_frame *frame);
/* Its connection is gone. */
void job_abandon(struct job *job);
int job_signal(struct job *job, int signal, bool group);
/* Answer @from when the job ends. False if it has no such job, running or remembered. */
bool job_wait(const struct requester *from, pid_t pid);

struct job *job_by_pid(pid_t pid);
/* The running ones. */
void jobs_visit(void (*visit)(struct job *job, void *data), void *data);

/* From its template. */
void job_mark_sent(struct job *job, const char *cold_reason);
void job_fail(struct job *job, struct failure failure, const char *cause);

/* From its engine. */
void job_started(struct job *job, pid_t pid, int pidfd);
void job_step_failed(struct job *job, enum zygote_step step, int error);
/* The job has exited, but waiting for it gave @error, or with 0 nothing yet. */
void job_not_reaped(struct job *job, int error);

/* From its engine, or the reaper. */
struct outcome outcome_of(int status, const struct rusage *usage);
void job_reaped(struct job *job, struct outcome outcome);
void job_stopped(struct job *job, int status);

#endif
