/* SPDX-License-Identifier: MIT */
/*
 * A pty that stands in for the user's terminal, which cannot control a job in another session.
 *
 * The user's terminal is not put into raw mode. It follows the modes that the job sets on the pty,
 * and so it goes on editing lines, echoing, and signalling the whole pipeline. Input stays in it
 * until the job wants some. A job that neither reads nor sets modes leaves it alone.
 */
#ifndef ZYGOTE_CLI_TERMINAL_H
#define ZYGOTE_CLI_TERMINAL_H

#include <poll.h>
#include <termios.h>

#include "cli/cli.h"

#define MAX_TYPED 4096 /* the kernel's longest line */
#define MAX_OUTPUT (64 << 10)

enum terminal_source {
	TERMINAL_INPUT,
	TERMINAL_OUTPUT,
	TERMINAL_MASTER,
	TERMINAL_CHANGES,
	NR_TERMINAL_SOURCES
};

struct modes {
	struct termios inner; /* the pty's, as last seen */
	struct termios outer; /* the user's terminal's, as last seen */
	struct termios found; /* and before the job changed them */
	bool changed;
};

struct input {
	int fd;
	bool is_stdin; /* of the job */
	bool ended;
	bool guessed;	  /* the last input was given without a sign that it was wanted */
	bool job_polls;	  /* it has read such input */
	uint64_t seen_ns; /* since when input has been waiting, or 0 */
	uint64_t given_ns;
	size_t size;
	char given[MAX_TYPED];
};

struct output {
	int fd;
	unsigned int nr_echoes; /* line ends that the user's terminal has echoed already */
	bool is_filtered;
	size_t start, end;
	char data[MAX_OUTPUT];
};

struct terminal {
	int master;  /* -1 if the job has no pty, or no longer */
	int slave;   /* a description that is not the job's */
	int changes; /* an epoll set that is readable after the job has set modes */
	int user;    /* the user's terminal; -1 if --tty takes input from something else */
	int leader;  /* the socket of the session's leader; -1 if there is none */
	int for_job[2];
	bool in_background;
	bool is_orphaned; /* it is in the background, and nobody will bring it back */
	struct modes modes;
	struct input input;
	struct output output;
};

enum terminal_choice {
	TERMINAL_NEVER,
	TERMINAL_IF_CONTROLLED,
	TERMINAL_ALWAYS,
};

/* terminal.c. All but the first do nothing for a job without a pty. */

/* Perhaps open a pty, and put it into @command in place of the user's terminal. */
int terminal_open(struct terminal *terminal, enum terminal_choice choice,
		  struct zygote_command *command);
/* The job has its descriptors. */
void terminal_started(struct terminal *terminal);
/* What to poll. Returns poll()'s timeout. */
int terminal_pollfds(const struct terminal *terminal, struct pollfd fds[NR_TERMINAL_SOURCES]);
void terminal_serve(struct terminal *terminal, const struct pollfd fds[NR_TERMINAL_SOURCES]);
/* Show what the job has written and set so far. */
void terminal_catch_up(struct terminal *terminal);
/* Move the job to where this process is: the foreground or the background. */
void terminal_follow(struct terminal *terminal);
/* This process has been stopped, and a shell may have had the terminal. */
void terminal_resume(struct terminal *terminal);
/* Let the job run in the pty's foreground, with no input. */
void terminal_orphan(struct terminal *terminal);
/* Have the pty send @signal as the user's terminal did. False if it cannot. */
bool terminal_signal(struct terminal *terminal, int signal);
/* False if there is no leader. */
bool terminal_tell_leader(struct terminal *terminal, uint32_t type, int value);
/* The job has ended: put the user's terminal back. This does not wait for it. */
void terminal_restore(struct terminal *terminal);

/* modes.c */

/* Give the pty the modes of the user's terminal. */
void modes_adopt(struct terminal *terminal);
/* The same, if someone else has changed them and the job has not. */
void modes_refresh(struct terminal *terminal);
/* Give the user's terminal the modes of the pty, if the job has changed them. */
void modes_mirror(struct terminal *terminal);
void modes_restore(struct terminal *terminal);
bool modes_equal(const struct termios *a, const struct termios *b);

/* input.c */

int input_pollfd(const struct terminal *terminal, struct pollfd *pollfd);
void input_serve(struct terminal *terminal);
/* Return to the user's terminal what the job was given, and did not read. */
void input_give_back(struct terminal *terminal);

/* output.c */

/* Take what the job has written, unless some is still to be delivered. False at its end. */
bool output_collect(struct terminal *terminal);
/* Write what goes without waiting. False if it will never go. */
bool output_deliver(struct terminal *terminal);
/* Wait until the job's output is out. A child goes on with that of processes that it has left. */
void output_finish(struct terminal *terminal);

static inline bool output_is_waiting(const struct output *output)
{
	return output->start < output->end;
}

static inline short ready_now(int fd, short events)
{
	struct pollfd pollfd = { fd, events, 0 };

	poll(&pollfd, 1, 0);
	return pollfd.revents;
}

#endif
