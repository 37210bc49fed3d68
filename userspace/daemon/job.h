/* SPDX-License-Identifier: MIT */
/*
 * A job, from its request to its last reply:
 *
 *	QUEUED on its template -> SENT to the engine -> RUNNING -> reaped, and freed
 *
 * It fails, and is freed, from either of the first two. If its embryo or template dies before any
 * job code has run, it goes back to QUEUED instead. admit.c makes it, job.c has it until it runs,
 * and running.c after.
 */
#ifndef ZYGOTED_JOB_H
#define ZYGOTED_JOB_H

#include <sys/resource.h>

#include "daemon/connection.h"
#include "daemon/lane.h"
#include "daemon/order.h"
#include "daemon/terms.h"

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

struct job;

/* The part of the daemon that wants a job, where no client does. Clear job->observer to leave. */
struct job_observer {
	/* May be NULL. */
	void (*started)(struct job_observer *observer, struct job *job);
	/*
	 * Its last moment. Without a pid it has failed to start; with one it has an outcome.
	 * @problem says what went wrong, and is NULL if it exited with 0.
	 */
	void (*ended)(struct job_observer *observer, struct job *job, const char *problem);
};

struct job {
	enum job_state state;
	struct list link; /* in its template's queue, or its engine's */
	struct list by_connection;
	struct requester requester;
	struct ticket ticket;
	struct template *template;
	struct job_observer *observer;
	struct job_log *log;	 /* logs.c's */
	struct reports *reports; /* of the instance that it was sent to */
	bool is_chore; /* a warmup, or the making of a child template: it counts as no start */
	uid_t owner;
	uid_t uid;
	uint32_t flags;
	char name[64];
	struct limits limits;
	uint64_t created_ns;
	uint64_t sent_ns;
	bool wrapped;
	bool cold;
	char *cold_reason;

	/* Until it runs. */
	struct order order;
	struct handshake *handshake;
	struct load load;
	struct list by_age; /* while it is SENT */
	unsigned int attempts;
	unsigned int confinement; /* its template's, for which the order was made */
	uint64_t instance_serial;
	const char *must_be_cold; /* why, if a warm instance has turned it down */
	bool instance_is_narrowed;
	int early_signal;

	/* From then on. */
	struct list by_pid;
	pid_t pid;
	int pidfd;
	bool refused; /* it could only have run cold */
	bool watched; /* by @exit_op, and then by the engine */
	bool reaped;
	struct outcome outcome;
	struct list waiters;
	struct loop_op exit_op;
	uint64_t reaped_ns;

	/* warden.c's */
	struct cgroup *cgroup; /* or NULL */
	enum limit ended_by;
	struct loop_timer timeout;
	struct loop_timer meter; /* of its CPU time, and in the end of what it has left running */
	void (*report)(struct job *job);
};

struct job_counts {
	unsigned int running;
	unsigned int sent;
	unsigned int attached; /* in any state: those that a client waits for */
};

extern struct job_counts job_counts;

/* admit.c */

/* A request, checked as far as its form goes. The job takes its descriptors. */
struct job_request {
	const struct wire_spawn *head;
	const struct zygote_spec *spec; /* followed by the terms */
	int *fds;
	size_t nr_fds;
};

/* Whatever happens, @from gets its answers. */
void job_create(const struct requester *from, struct template *template,
		const struct job_request *request);
/*
 * A job that the daemon wants for itself, with its own rights. @flags are ZYGOTE_JOB_*. The caller
 * gives it to dispatch_queue(), and it then calls @observer.
 */
int job_create_own(struct template *template, const struct zygote_command *command, uint32_t flags,
		   struct job_observer *observer, struct job **job, struct complaint *why);

/* job.c */

struct job *job_new(struct template *template);
/* Its connection is gone. */
void job_abandon(struct job *job);
int job_signal(struct job *job, int signal, bool group);

void job_mark_sent(struct job *job, const char *cold_reason);
/* When the job was sent that has been SENT the longest; UINT64_MAX if none is. */
uint64_t jobs_oldest_sent_ns(void);
/* From its engine. */
void job_specialized(struct job *job, const struct zygote_request *result);
void job_step_failed(struct job *job, enum zygote_step step, int error);
/* Every step has been taken, the child's own too. */
void job_started(struct job *job, pid_t pid, int pidfd);

/* These three free it. */
void job_fail(struct job *job, struct failure failure, const char *cause);
void job_refuse_cold(struct job *job, const char *reason);
/* @problem is for its observer. */
void job_free(struct job *job, const char *problem);

/* running.c */

void job_begin_running(struct job *job);
/* The same for one from an image. */
void job_resume_running(struct job *job);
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
