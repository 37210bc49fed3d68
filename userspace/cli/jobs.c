// SPDX-License-Identifier: MIT
/* zygote kill and zygote wait: jobs by their pids. */
#include <limits.h>
#include <signal.h>
#include <strings.h>

#include "cli/cli.h"
#include "lib/text.h"

/* 9, KILL, SIGKILL or kill; -1 for none. */
static int parse_signal(const char *text)
{
	int64_t number;

	if (parse_int(text, 10, 0, NSIG - 1, &number) == 0)
		return number;
	if (strncasecmp(text, "SIG", 3) == 0)
		text += 3;
	for (int signal = 1; signal < NSIG; signal++)
		if (sigabbrev_np(signal) && strcasecmp(text, sigabbrev_np(signal)) == 0)
			return signal;
	return -1;
}

/* 0 for none. */
static pid_t parse_pid(const char *text)
{
	int64_t pid;

	return parse_int(text, 10, 1, INT_MAX, &pid) < 0 ? 0 : pid;
}

/* Do @act for each operand, once all are known to be pids. The first status that is not 0 wins. */
static int for_each_pid(const struct invocation *invocation,
			int (*act)(const struct invocation *, struct zygote_client *, pid_t))
{
	CLEANUP(free_client) struct zygote_client *client = NULL;
	int first = 0;

	for (char **operand = invocation->operands; *operand; operand++)
		if (!parse_pid(*operand))
			return usage_error(invocation->command, "'%s' is not a pid",
					   ESCAPED(*operand));
	if (zygote_connect(NULL, 0, &client) < 0)
		return report_failure();
	for (char **operand = invocation->operands; *operand; operand++) {
		int status = act(invocation, client, parse_pid(*operand));

		first = first ? first : status;
	}
	return first;
}

static int chosen_signal(const struct invocation *invocation)
{
	const char *name = option_value(invocation, "signal");

	return name ? parse_signal(name) : SIGTERM;
}

static int kill_one(const struct invocation *invocation, struct zygote_client *client, pid_t pid)
{
	bool group = option_value(invocation, "group");

	if (zygote_kill_pid(client, pid, chosen_signal(invocation), group) < 0)
		return report_failure();
	return 0;
}

static int kill_main(const struct invocation *invocation)
{
	if (chosen_signal(invocation) < 0)
		return usage_error(invocation->command, "there is no signal '%s'",
				   ESCAPED(option_value(invocation, "signal")));
	return for_each_pid(invocation, kill_one);
}

/* The first -SIGNAL becomes -sSIGNAL. Later ones could be meant as groups, and stay errors. */
static void rewrite_signal(char **argv)
{
	static char option[32];

	for (; *argv && !streq(*argv, "--") && !starts_with(*argv, "--s"); argv++) {
		const char *word = *argv;

		if (word[0] != '-' || word[1] == '-' || streq(word, "-h"))
			continue;
		if (word[1] != 's' || parse_signal(word + 1) >= 0) {
			snprintf(option, sizeof(option), "-s%s", word + 1);
			*argv = option;
		}
		return;
	}
}

static const struct cli_option kill_options[] = {
	{ "signal", "SIGNAL", "a name or a number (default: TERM); also as -SIGNAL", 's' },
	{ "group", NULL, "signal each job's whole process group", 0 },
	{ 0 },
};

const struct cli_command kill_command = {
	.name = "kill",
	.usage = "[-SIGNAL | -s SIGNAL] [--group] PID...",
	.summary = "send a signal to jobs",
	.details = "Have the daemon send a signal to each of these jobs.",
	.example = "zygote kill -KILL --group 812",
	.options = kill_options,
	.needs = "PID",
	.max_operands = SIZE_MAX,
	.rewrite = rewrite_signal,
	.main = kill_main,
};

static int wait_one(const struct invocation *invocation, struct zygote_client *client, pid_t pid)
{
	CLEANUP(free_job) struct zygote_job *job = NULL;

	if (zygote_wait_pid(client, pid, &job) < 0)
		return report_failure();
	if (zygote_job_limit(job) && !zygote_job_timed_out(job))
		say("job %d was ended by %s", pid, zygote_job_limit(job));
	return exit_status_of(job);
}

static int wait_main(const struct invocation *invocation)
{
	return for_each_pid(invocation, wait_one);
}

const struct cli_command wait_command = {
	.name = "wait",
	.usage = "PID...",
	.summary = "wait for jobs, and end with their status",
	.details = "Wait for all of these jobs, and end with the first status that is not 0.\n"
		   "That of a job killed by signal N is 128 + N, and of one that timed out 124.",
	.example = "zygote wait $(zygote spawn fmt -i main.c)",
	.needs = "PID",
	.max_operands = SIZE_MAX,
	.main = wait_main,
};
