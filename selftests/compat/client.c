// SPDX-License-Identifier: MIT
/*
 * The client of the recorded conversations. It prints all that the library tells it. Its jobs
 * inherit nothing, so that its requests are good on any machine.
 *
 * A scenario that has been recorded must stay as it is; add another.
 */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <zygote/client.h>

#define OUTPUT_FD 2
#define OPTIONS(...) ((const char *const[]){ __VA_ARGS__, NULL })
#define NO_OPTIONS OPTIONS(NULL)

static struct zygote_client *client;

static void must(int result)
{
	if (result >= 0)
		return;
	printf("failed: %s\n", zygote_error());
	exit(1);
}

static struct zygote_command *shell(const char *script, const char *const *options)
{
	struct zygote_command *command;

	must(zygote_command_new("sh", &command));
	must(zygote_command_add_arg(command, "-c"));
	must(zygote_command_add_arg(command, script));
	must(zygote_command_set_fd(command, 1, OUTPUT_FD));
	for (; *options; options += 2)
		must(zygote_command_set(command, options[0], options[1]));
	return command;
}

static struct zygote_job *start(struct zygote_command *command, unsigned int flags)
{
	struct zygote_job *job = NULL;
	int result = zygote_spawn(client, command, flags, &job);

	printf("spawn: %d, failure %d\n", result, result < 0 ? zygote_failure() : 0);
	if (result < 0)
		puts(zygote_error());
	zygote_command_free(command);
	return job;
}

static void finish(struct zygote_job *job)
{
	printf("wait: %d\n", zygote_job_wait(job));
	if (zygote_job_state(job) == ZYGOTE_JOB_FAILED)
		printf("failure %d, errno %d, step %s: %s\n", zygote_job_failure(job),
		       zygote_job_errno(job), zygote_job_step(job) ?: "none",
		       zygote_job_message(job));
	else
		printf("pid %d, status %#x, limit %s, cold %s, ns %ju %ju %ju, KiB %ju\n",
		       zygote_job_pid(job), zygote_job_status(job), zygote_job_limit(job) ?: "none",
		       zygote_job_cold_reason(job) ?: "no", zygote_job_wall_ns(job),
		       zygote_job_user_ns(job), zygote_job_system_ns(job),
		       zygote_job_max_rss_kb(job));
	zygote_job_free(job);
}

static void options(void)
{
	finish(start(shell("echo $0 $A $(umask) $(ulimit -n) $(pwd) $(nice); exit 3",
			   OPTIONS("name", "job", "env", "A=b", "env", "PATH=/usr/bin:/bin",
				   "umask", "027", "rlimit", "nofile=64", "chdir", "/", "nice",
				   "19", "no-new-privs", "yes", "dumpable", "no", "tag", "old",
				   "cpu-time", "1h", "timeout", "1h")),
		     ZYGOTE_JOB_PIDFD));
}

static void large(void)
{
	struct zygote_command *command = shell("echo ${#0}", NO_OPTIONS);
	static char word[100001];

	memset(word, 'x', sizeof(word) - 1);
	must(zygote_command_add_arg(command, word));
	finish(start(command, 0));
}

static void batch(void)
{
	struct zygote_command *commands[] = { shell("exit 1", NO_OPTIONS),
					      shell("kill -KILL $$", NO_OPTIONS),
					      shell("exit", OPTIONS("affinity", "8000")),
					      shell("exit", NO_OPTIONS) };
	struct zygote_job *jobs[4];

	must(zygote_command_set_template(commands[3], "absent"));
	printf("batch: %d\n", zygote_spawn_batch(client, commands, 4, 0, jobs));
	for (int i = 0; i < 4; i++) {
		finish(jobs[i]);
		zygote_command_free(commands[i]);
	}
}

static void cold(void)
{
	finish(start(shell("echo wrapped", OPTIONS("wrap", "/usr/bin/env")), 0));
}

static void timeout(void)
{
	finish(start(shell("exec /bin/sleep 1000", OPTIONS("timeout", "10ms")), 0));
}

static void signalled(void)
{
	struct zygote_job *job = start(shell("exec /bin/sleep 1000", NO_OPTIONS), 0);

	must(zygote_job_signal(job, SIGKILL, 1));
	finish(job);
}

static void print_json(int (*ask)(struct zygote_client *, char **))
{
	char *json;

	must(ask(client, &json));
	puts(json);
	free(json);
}

static void detached(void)
{
	struct zygote_job *job =
		start(shell("exec /bin/sleep 1000", NO_OPTIONS), ZYGOTE_JOB_DETACH);
	pid_t pid = zygote_job_pid(job);

	zygote_job_free(job);
	print_json(zygote_list_jobs);
	must(zygote_kill_pid(client, pid, SIGKILL, 0));
	must(zygote_wait_pid(client, pid, &job));
	finish(job);
}

static void templates(void)
{
	must(zygote_start_template(client, "echo", OPTIONS("program", "/bin/echo", "pool", "1")));
	must(zygote_reload(client, "echo"));
	print_json(zygote_status);
	must(zygote_stop_template(client, "echo"));
	printf("stop: %d\n", zygote_stop_template(client, "echo"));
}

static const struct {
	const char *name;
	void (*run)(void);
} scenarios[] = {
	{ "options", options },	  { "large", large },	      { "batch", batch },
	{ "cold", cold },	  { "timeout", timeout },     { "signalled", signalled },
	{ "detached", detached }, { "templates", templates },
};

/* client SOCKET SCENARIO; with no arguments it lists the scenarios. */
int main(int argc, char **argv)
{
	for (size_t i = 0; i < sizeof(scenarios) / sizeof(*scenarios); i++) {
		if (argc != 3) {
			puts(scenarios[i].name);
		} else if (!strcmp(argv[2], scenarios[i].name)) {
			must(zygote_connect(argv[1], 0, &client));
			scenarios[i].run();
			zygote_disconnect(client);
			return 0;
		}
	}
	return argc == 3;
}
