// SPDX-License-Identifier: MIT
/* zygote spawn: a job that outlives the command. */
#include "cli/streams.h"
#include "lib/client/command.h"

static int spawn_main(const struct invocation *invocation)
{
	CLEANUP(free_command) struct zygote_command *command = NULL;
	CLEANUP(streams_close) struct streams streams = NO_STREAMS;
	CLEANUP(free_client) struct zygote_client *client = NULL;
	CLEANUP(free_job) struct zygote_job *job = NULL;

	if (build_command(invocation, INHERIT_BUT_DESCRIPTORS, &command) < 0 ||
	    add_operands(invocation, command) < 0 || zygote_connect(NULL, 0, &client) < 0 ||
	    streams_open_options(&streams, invocation, OUTPUT_TO_LOG, command) < 0 ||
	    zygote_spawn(client, command, ZYGOTE_JOB_DETACH, &job) < 0)
		return report_failure();
	printf("%d\n", zygote_job_pid(job));
	return 0;
}

static const struct cli_option spawn_options[] = {
	{ "stdin", "FILE", "the job's input (default: /dev/null)", 0 },
	{ "stdout", "FILE", "the job's output (default: the daemon's log)", 0 },
	{ "stderr", "FILE", "the job's errors (default: the daemon's log)", 0 },
	{ 0 },
};

const struct cli_command spawn_command = {
	.name = "spawn",
	.usage = "[OPTION...] TEMPLATE [ARG...]",
	.summary = "start a detached job and print its pid",
	.details = "Start a job that outlives this command, and print its pid. Everything after\n"
		   "TEMPLATE is the job's.",
	.example = "pid=$(zygote spawn --stdout main.out fmt main.c); zygote wait $pid",
	.options = spawn_options,
	.takes_job_options = true,
	.options_end_at_operand = true,
	.needs = "TEMPLATE",
	.max_operands = SIZE_MAX,
	.main = spawn_main,
};
