/* SPDX-License-Identifier: MIT */
/*
 * A client and its jobs.
 *
 * The client's lock covers both. All I/O happens under it and never blocks. Of the threads that
 * wait, one sleeps in poll() without the lock, and the others on the condition; whoever changes
 * something that they or an event loop may be waiting for calls client_notify().
 *
 * Every request is a job, also one that runs nothing. It is open, and has a slot in the client's
 * table, until its last reply. Each handle holds a reference to the client.
 */
#ifndef ZYGOTE_CLIENT_CONNECTION_H
#define ZYGOTE_CLIENT_CONNECTION_H

#include <poll.h>
#include <pthread.h>
#include <sys/queue.h>

#include <zygote/client.h>

#include "lib/client/error.h"
#include "lib/wire.h"

/* How long to wait when the kernel will not take a packet, for a reason that poll() cannot see. */
#define STALL_MS 2

struct zygote_job {
	struct zygote_client *client;
	uint64_t id; /* a serial number in the high half, the slot plus 1 in the low */
	bool open;
	bool detached;
	bool watched; /* zygote_next_job() returns it */
	bool changed; /* it is in the client's list */
	TAILQ_ENTRY(zygote_job) link;
	enum zygote_job_state state;
	pid_t pid;
	int pidfd;
	int stop_signal;
	char *cold_reason;
	char *text; /* a failure's message, or the answer to a request */
	struct wire_exited exit;
	struct wire_failed failed;
	void *data;
};

struct slot {
	struct zygote_job *job;
	uint32_t next_free;
};

/* What zygote_fd() gives: an epoll set of the socket and these two. It is made on first use. */
struct watch {
	int epoll;
	int changed; /* an eventfd, readable while zygote_next_job() has something */
	int timer;   /* runs while the client is stalled */
	bool shows_changed;
	bool wants_out;
	bool timer_runs;
};

struct zygote_client {
	pthread_mutex_t lock;
	pthread_cond_t progress;
	size_t refs;
	int socket;
	int kick; /* an eventfd that ends the sleeper's poll() */
	bool sleeper;
	bool kicked;
	bool turned_away; /* it is lost because the daemon refuses the caller */
	bool stalled;
	int lost; /* a negative errno, once the connection is of no more use */
	char *lost_message;
	struct wire_queue outgoing;
	struct wire_buffer *incoming;
	struct slot *slots;
	uint32_t nr_slots;
	uint32_t first_free; /* @nr_slots if none is */
	uint32_t serial;
	TAILQ_HEAD(, zygote_job) changed;
	struct watch watch;
};

/* Holding the lock. Cancellation is off meanwhile, since it would leave the lock held. */
struct hold {
	struct zygote_client *client;
	int cancel_state;
};

struct hold client_hold(const struct zygote_client *client);
/* Unlock, and free the client if its last reference is gone. */
void client_release(struct hold *hold);
#define HOLD(client) \
	CLEANUP(client_release) __attribute__((unused)) struct hold hold = client_hold(client)

/* connection.c; with the lock */

void client_notify(struct zygote_client *client);
/* Record and return the error that ended the connection, or 0. */
int client_error(const struct zygote_client *client);
/* Queue a frame, which takes its descriptors on success. */
int client_queue(struct zygote_client *client, const struct wire_message *message);
/* Send what the socket takes now. */
void client_flush(struct zygote_client *client);
/* Send and receive until @done, which must hold once the connection is lost. */
void client_wait(struct zygote_client *client, bool (*done)(const void *data), const void *data);
/* Wait until all that is queued has left, and with it its descriptors. False if nothing was. */
bool client_drain(struct zygote_client *client);

/* connection.c; for a program with one thread, which can do without zygote_fd()'s epoll set */

/* What to poll. Returns poll()'s timeout. */
int client_pollfd(const struct zygote_client *client, struct pollfd *pollfd);

static inline size_t client_unsent_bytes(const struct zygote_client *client)
{
	return client->outgoing.bytes;
}

/* watch.c; with the lock */

void watch_update(struct zygote_client *client);
void watch_close(struct watch *watch);

/* job.c; with the lock */

/* An open job, or NULL with the failure recorded. */
struct zygote_job *job_new(struct zygote_client *client);
void job_destroy(struct zygote_job *job);
/* An id that no job has, for a request whose reply is of no interest. */
uint64_t unused_id(struct zygote_client *client);
void job_fail(struct zygote_job *job, enum zygote_failure failure, unsigned int step, int error,
	      const char *message);
/* Record and return the job's failure, or 0. */
int job_error(const struct zygote_job *job);
/* Apply a reply to the job that it is for. -EPROTO if it is malformed. */
int job_reply(struct zygote_client *client, struct wire_frame *frame);
/* The reply with @id lost its descriptor or its body, for @error. */
void job_reply_cut(struct zygote_client *client, uint64_t id, int error);
/* For client_wait(). */
bool job_is_closed(const void *job);

/* manage.c: the two halves of zygote_reload() */

/* @names, which the caller frees, are those now loading, a line each. */
int client_begin_reload(struct zygote_client *client, const char *name, char **names);
int client_await_template(struct zygote_client *client, const char *name);
/* For a request without a body. The caller frees @json. */
int client_ask(struct zygote_client *client, enum wire_type type, char **json);

/* spawn.c */

/* zygote_submit(), but out of descriptors it waits for earlier jobs to leave with theirs. */
int submit_patiently(struct zygote_client *client, const struct zygote_command *command,
		     unsigned int flags, struct zygote_job **job);

#endif
