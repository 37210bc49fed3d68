/* SPDX-License-Identifier: MIT */
/* Files as a job's standard input, output and error. Failures are recorded. */
#ifndef ZYGOTE_CLI_STREAMS_H
#define ZYGOTE_CLI_STREAMS_H

#include "cli/cli.h"

#define NR_STREAMS 3

struct streams {
	int fds[NR_STREAMS];
};

#define NO_STREAMS ((struct streams){ { -1, -1, -1 } })

/* As @output: pass no descriptor, which for a detached job means the daemon's log. */
#define OUTPUT_TO_LOG (-2)

/* "stdin" and so on: the options' names, and the batch format's keys. */
extern const char *const stream_names[NR_STREAMS];

/* Open those of @paths that are not NULL from @directory, as a shell would, for @command. */
int streams_open(struct streams *streams, int directory, const char *const paths[NR_STREAMS],
		 struct zygote_command *command);
/* The same for the files of the options. The rest are /dev/null, or outputs @output if not -1. */
int streams_open_options(struct streams *streams, const struct invocation *invocation, int output,
			 struct zygote_command *command);
void streams_close(struct streams *streams);

#endif
