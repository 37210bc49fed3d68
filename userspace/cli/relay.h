/* SPDX-License-Identifier: MIT */
/* Standing in for a job: its signals come here, and its stops and its end show here. */
#ifndef ZYGOTE_CLI_RELAY_H
#define ZYGOTE_CLI_RELAY_H

#include <signal.h>

#include "cli/terminal.h"

struct relay {
	struct zygote_client *client;
	struct zygote_job *job;
	struct terminal terminal;
	int fd; /* readable when a signal has come */
	sigset_t caught;
	sigset_t callers_mask;
	bool is_debugged; /* a SIGSTOP of the job is then for the debugger, and not followed */
	int stop_signal;  /* the last that was passed on, or that SIGSTOP was sent in place of */
	uint32_t nr_continues; /* ordered of the session's leader */
};

/* Catch every signal that @command's job will not ignore. */
int relay_begin(struct relay *relay, const struct zygote_command *command);
/* Send the running job those that have come. */
void relay_forward(struct relay *relay);
/* Let those that have come act on this process instead. */
void relay_release(const struct relay *relay);
/* If the job has stopped, stop too, and continue it afterwards. */
void relay_follow_stop(struct relay *relay);
/* The same for a job whose session has a leader, once that has something to say. */
void relay_hear_leader(struct relay *relay);
/* The job has ended: let signals act on this process again. */
void relay_end(const struct relay *relay);
/* Kill the job and its group without the daemon's help. Whether it is known to be dead. */
bool relay_kill_job(struct relay *relay);
/* Die by @signal, without a core dump. Returns if it cannot: an init is immune. */
void relay_die(int signal);

#endif
