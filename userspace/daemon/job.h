/* SPDX-License-Identifier: MIT */
/*
 * A job, from its request to its last reply:
 *
 *	QUEUED on its template -> SENT to the engine -> RUNNING -> reaped, and freed
 *
 * It fails, and is freed, from either of the first two. If its embryo or template dies before any
 * job code has run, it goes back to QUEUED instead. job.c has it until it runs, running.c after.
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
	struct list
		link; /* in its template's queue, or its engine's while that spawns or reaps it */
	struct list by_connection;
	struct requester requester;
	struct template *template;
	struct instance *warms; /* if it is that one's warmup */
	bool is_warmup;
	uid_t owner;
	uid_t uid;
	uint32_t flags;
	char name[16];
	uint64_t timeout_ns;
	uint64_t created_ns;
	uint64_t sent_ns;
	bool cold;
	char *cold_reason;

	/* Until it runs. */
	struct zygote_spec *spec;
	int *fds;
	size_t nr_fds;
	struct load load;
	unsigned int attempts;
	uint64_t instance_serial;
	const char *must_be_cold; /* why, if a warm instance has turned it down */
	bool instance_is_narrowed;
	int early_signal;

	/* From then on. */
	struct list by_pid;
	pid_t pid;
	int pidfd;
	bool refused; /* it could only have run cold */
	bool timed_out;
	bool watched; /* by @exit_op, and then by the engine */
	bool reaped;
	struct outcome outcome;
	struct list waiters;
	struct loop_timer timeout;
	struct loop_op exit_op;
};

struct job_counts {
	unsigned int running;
	unsigned int sent;
	unsigned int attached; /* in any state: those that a client waits for */
};

extern struct job_counts job_counts;

/* job.c */

/* The frame's body is a checked spec. Whatever happens, @from gets its answers. */
void job_create(const struct requester *from, struct template *template,
		const struct wire_spawn *spawn, struct wire_frame *frame);
/* One that nobody asked for, and whose end goes to instance_warmed_up(). NULL without memory. */
struct job *job_create_warmup(struct instance *instance, struct wire_frame *frame);
void job_cancel_warmup(struct job *job);
/* Its connection is gone. */
void job_abandon(struct job *job);
int job_signal(struct job *job, int signal, bool group);

void job_mark_sent(struct job *job, const char *cold_reason);
/* From its engine. */
void job_started(struct job *job, pid_t pid, int pidfd);
void job_step_failed(struct job *job, enum zygote_step step, int error);

/* These three free it. */
void job_fail(struct job *job, struct failure failure, const char *cause);
void job_refuse_cold(struct job *job, const char *reason);
/* @problem is for a warmup's instance. */
void job_free(struct job *job, const char *problem);

/* running.c */

void job_begin_running(struct job *job);
struct job *job_by_pid(pid_t pid);
void jobs_visit(void (*visit)(struct job *job, void *data), void *data);
/* Answer @from when the job ends. False if it has no such job, running or remembered. */
bool job_wait(const struct requester *from, pid_t pid);
/* Its child has found that it cannot run warm. */
void job_went_cold(struct job *job, const char *reason, bool refused);

struct outcome outcome_of(int status, const struct rusage *usage);
/* From its engine: @outcome, or NULL and the wait's @error, which is EAGAIN for "not yet". */
void job_waited_for(struct job *job, const struct outcome *outcome, int error);
/* From the reaper's sweep. */
void job_swept(struct job *job, struct outcome outcome);
void job_stopped(struct job *job, int status);

#endif
