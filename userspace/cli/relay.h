/* SPDX-License-Identifier: MIT */
/* Standing in for a job: its signals come here, and its stops and its end show here. */
#ifndef ZYGOTE_CLI_RELAY_H
#define ZYGOTE_CLI_RELAY_H

#include <signal.h>

#include "cli/cli.h"

struct relay {
	struct zygote_client *client;
	struct zygote_job *job;
	int fd; /* readable when a signal has come */
	sigset_t caught;
	sigset_t callers_mask;
	int stop_signal; /* the one that the job was sent SIGSTOP in place of */
};

/* Catch every signal that @command's job will not ignore. */
int relay_begin(struct relay *relay, const struct zygote_command *command);
/* Send the running job those that have come. */
void relay_forward(struct relay *relay);
/* Let those that have come act on this process instead. */
void relay_release(const struct relay *relay);
/* If the job has stopped, stop too, and continue it afterwards. */
void relay_follow_stop(struct relay *relay);
/* Kill the job and its group without the daemon's help. Whether it is known to be dead. */
bool relay_kill_job(const struct relay *relay);
/* Die by @signal, without a core dump. Returns if it cannot: an init is immune. */
void relay_die(int signal);

#endif
