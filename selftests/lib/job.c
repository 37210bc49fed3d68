// SPDX-License-Identifier: MIT
#include "selftests/lib/job.h"

#include <fcntl.h>
#include <signal.h>

#include "lib/util.h"
#include "selftests/lib/proc.h"
#include "selftests/lib/support.h"

static void check(int result)
{
	if (result < 0)
		die("libzygote: %s", zygote_error());
}

struct zygote_command *command_new(const char *template, const char *entry, const char **args)
{
	struct zygote_command *command;

	check(zygote_command_new(template, &command));
	if (entry)
		check(zygote_command_set(command, "entry", entry));
	while (args && *args)
		check(zygote_command_add_arg(command, *args++));
	return command;
}

struct zygote_command *command_with(struct zygote_command *command, const char **options)
{
	for (; *options; options += 2)
		check(zygote_command_set(command, options[0], options[1]));
	return command;
}

struct zygote_command *command_exit(int code)
{
	return command_new("probe", "exit_with", LIST(format("%d", code)));
}

struct zygote_command *command_park(void)
{
	return command_new("probe", "park", NULL);
}

struct zygote_job *job_try(struct zygote_client *client, struct zygote_command *command)
{
	struct zygote_job *job;

	check(zygote_spawn_batch(client, &command, 1, 0, &job));
	return job;
}

struct zygote_job *job_start(struct zygote_client *client, struct zygote_command *command,
			     unsigned int flags)
{
	struct zygote_job *job;

	check(zygote_spawn(client, command, flags, &job));
	return job;
}

int job_finish(struct zygote_job *job)
{
	check(zygote_job_wait(job));
	return zygote_job_status(job);
}

int job_run(struct zygote_client *client, struct zygote_command *command)
{
	return job_finish(job_start(client, command, 0));
}

pid_t await_parked(pid_t pid)
{
	if (!eventually(strchr("TZ", process_state(pid))) || process_state(pid) != 'T')
		die("job %d did not park; its state is '%c'", pid, process_state(pid) ?: '-');
	return pid;
}

pid_t job_park(struct zygote_client *client, struct zygote_command *command)
{
	return await_parked(zygote_job_pid(job_start(client, command, 0)));
}

int job_resume(struct zygote_job *job)
{
	MUST(kill(await_parked(zygote_job_pid(job)), SIGCONT));
	return job_finish(job);
}

struct captured job_capture(struct zygote_client *client, struct zygote_command *command)
{
	struct captured captured;
	int ends[2];

	MUST(pipe2(ends, O_CLOEXEC));
	check(zygote_command_set_fd(command, 1, ends[1]));
	check(zygote_command_set_fd(command, 2, ends[1]));
	captured.job = job_start(client, command, 0);
	close(ends[1]);
	captured.output = read_all(ends[0], &captured.size);
	close(ends[0]);
	captured.status = job_finish(captured.job);
	return captured;
}
