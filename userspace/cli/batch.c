// SPDX-License-Identifier: MIT
/* zygote batch: a job for each line of input, and a line of output for each job. */
#include <fcntl.h>
#include <inttypes.h>
#include <sched.h>

#include "cli/progress.h"
#include "cli/request.h"
#include "cli/result.h"
#include "lib/client/command.h"
#include "lib/client/connection.h"
#include "lib/client/files.h"
#include "lib/spec.h"
#include "lib/text.h"

#define MAX_JOBS (1 << 20)
/* No more lines are read while this much waits for the daemon to take it. */
#define MAX_UNSENT (256 << 10)

struct batch {
	struct zygote_client *client;
	struct zygote_command *defaults;
	struct lines input;
	struct progress progress; /* it has the counts */
	uint64_t max_jobs;
	bool needs_input; /* all that was read has been started */
	bool input_failed;
	bool daemon_lost;
};

/* What is remembered of a line while its job is open. */
struct ticket {
	json_object *id;
	uint64_t line;
	uint64_t bytes;
};

static int finish(struct batch *batch, const struct result *result, uint64_t bytes)
{
	batch->progress.done++;
	batch->progress.done_bytes += bytes;
	batch->progress.failed += result->message || exit_status_of(result->job) != 0;
	progress_make_way(&batch->progress);
	return result_print(result);
}

/* A line's files are where the job would look for them: in its directory. */
static int open_files(const struct request *request, struct streams *streams,
		      enum zygote_step *step)
{
	const struct block *path = &request->command->parts[PART_CHDIR];
	const char *const *paths = request->paths;
	CLEANUP(close_fd) int directory = AT_FDCWD;

	if (!paths[STDIN_FILENO] && !paths[STDOUT_FILENO] && !paths[STDERR_FILENO])
		return 0;
	if (path->size) {
		*step = ZYGOTE_STEP_DIRECTORY;
		directory = command_open_directory(request->command);
		if (directory < 0)
			return fail(directory, "%s: %s", ESCAPED(path->data), strerror(-directory));
	}
	*step = ZYGOTE_STEP_DESCRIPTORS;
	return streams_open(streams, directory, paths, request->command);
}

/* Earlier jobs hold descriptors here until they are sent. */
static bool free_descriptors(struct batch *batch, struct streams *streams)
{
	HOLD(batch->client);

	streams_close(streams);
	return client_drain(batch->client);
}

static int submit(struct batch *batch, const struct request *request, const struct line *line)
{
	struct ticket *ticket = malloc(sizeof(*ticket));
	struct zygote_job *job;
	int ret;

	if (!ticket)
		return fail_memory();
	ret = submit_patiently(batch->client, request->command, 0, &job);
	if (ret < 0) {
		free(ticket);
		return ret;
	}
	*ticket = (struct ticket){ json_object_get(request->id), line->number, line->bytes };
	zygote_job_set_data(job, ticket);
	batch->progress.running++;
	return 0;
}

/* Only what ends the whole batch is an error. The rest goes into the line's result. */
static int start_line(struct batch *batch, const struct line *line)
{
	CLEANUP(request_free) struct request request = { 0 };
	CLEANUP(streams_close) struct streams streams = NO_STREAMS;
	enum zygote_step step = ZYGOTE_STEP_NONE;
	char message[MAX_MESSAGE];
	struct result result = { .line = line->number, .message = message };
	int ret;

	ret = request_parse(&request, line, batch->defaults);
	result.id = request.id;
	if (ret < 0) {
		snprintf(message, sizeof(message), "line %" PRIu64 ": %s", line->number,
			 zygote_error());
		return finish(batch, &result, line->bytes);
	}
	do {
		ret = open_files(&request, &streams, &step);
	} while (ret == -EMFILE && free_descriptors(batch, &streams));
	if (!ret) {
		ret = submit(batch, &request, line);
		result.message = zygote_error();
		result.error = -ret;
		if (ret < 0)
			finish(batch, &result, line->bytes);
		return ret;
	}

	result.step = spec_step_name(step);
	result.error = -ret;
	snprintf(message, sizeof(message), "cannot run '%s': step %s: %s",
		 request.command->template_name, result.step, zygote_error());
	return finish(batch, &result, line->bytes);
}

static bool has_room(const struct batch *batch)
{
	return batch->progress.running < batch->max_jobs &&
	       client_unsent_bytes(batch->client) < MAX_UNSENT;
}

static int start_lines(struct batch *batch)
{
	struct line line;
	int ret = 0;

	while (!ret && !batch->needs_input && has_room(batch)) {
		if (lines_next(&batch->input, &line))
			ret = start_line(batch, &line);
		else
			batch->needs_input = true;
	}
	return ret;
}

static int finish_job(struct batch *batch, struct zygote_job *job)
{
	struct ticket *ticket = zygote_job_data(job);
	struct result result = {
		.id = ticket->id,
		.line = ticket->line,
		.job = job,
		.message = zygote_job_message(job),
		.step = zygote_job_step(job),
		.error = zygote_job_errno(job),
	};
	int ret = finish(batch, &result, ticket->bytes);

	batch->progress.running--;
	json_object_put(ticket->id);
	free(ticket);
	zygote_job_free(job);
	return ret;
}

/*
 * Send, receive, and print the results. If the daemon is lost, every open job has one. A loss that
 * costs no job is not an error yet: a daemon that drains leaves right after the last.
 */
static int exchange(struct batch *batch)
{
	int lost = zygote_process(batch->client);
	struct zygote_job *job;
	bool any_failed = false;
	int ret = 0;

	batch->daemon_lost = lost < 0;
	while (!ret && (job = zygote_next_job(batch->client))) {
		any_failed |= zygote_job_state(job) == ZYGOTE_JOB_FAILED;
		if (zygote_job_state(job) != ZYGOTE_JOB_RUNNING)
			ret = finish_job(batch, job);
	}
	if (fflush(stdout) != 0)
		return fail(-errno, "cannot write the results: %m");
	return !ret && any_failed ? lost : ret;
}

static bool input_is_over(const struct batch *batch)
{
	return batch->needs_input && (batch->input.at_end || batch->input_failed);
}

static void wait_for_events(struct batch *batch)
{
	bool wants_input = batch->needs_input && !input_is_over(batch);
	struct pollfd fds[2] = { [1] = { wants_input ? batch->input.fd : -1, POLLIN, 0 } };
	int timeout = client_pollfd(batch->client, &fds[0]);
	int redraw = progress_update(&batch->progress);

	if (!batch->needs_input && has_room(batch))
		return;
	if (batch->daemon_lost)
		fds[0].fd = -1;
	poll(fds, ARRAY_SIZE(fds), timeout < 0 ? redraw : timeout);
	if (!fds[1].revents)
		return;
	/* Jobs that are running still get their results. */
	batch->input_failed = lines_fill(&batch->input) < 0;
	batch->needs_input = batch->input_failed;
	if (batch->input_failed)
		report_failure();
}

static int run_batch(struct batch *batch)
{
	for (;;) {
		int ret = start_lines(batch), exchanged = exchange(batch);

		if (ret < 0 || exchanged < 0)
			return ret < 0 ? ret : exchanged;
		if (input_is_over(batch) && !batch->progress.running)
			return 0;
		wait_for_events(batch);
	}
}

static int64_t count_cpus(void)
{
	cpu_set_t cpus;

	if (sched_getaffinity(0, sizeof(cpus), &cpus) == 0)
		return CPU_COUNT(&cpus);
	return sysconf(_SC_NPROCESSORS_ONLN);
}

static int open_input(const char *path)
{
	int fd;

	if (!path || streq(path, "-"))
		return STDIN_FILENO;
	fd = private_fd(open(path, O_RDONLY | O_NOCTTY | O_CLOEXEC));
	return fd < 0 ? fail(fd, "cannot open '%s': %s", ESCAPED(path), strerror(-fd)) : fd;
}

static void batch_free(struct batch *batch)
{
	zygote_disconnect(batch->client);
	zygote_command_free(batch->defaults);
	lines_free(&batch->input);
}

static int batch_main(const struct invocation *invocation)
{
	CLEANUP(streams_close) struct streams streams = NO_STREAMS;
	CLEANUP(batch_free) struct batch batch = { 0 };
	CLEANUP(close_fd) int input = -1;
	int output = fcntl(STDERR_FILENO, F_GETFD) < 0 ? -1 : STDERR_FILENO;
	const char *jobs = option_value(invocation, "jobs");
	int64_t max_jobs = count_cpus();
	int ret;

	if (jobs && parse_int(jobs, 10, 1, MAX_JOBS, &max_jobs) < 0)
		return usage_error(invocation->command, "-j takes a number from 1 to %d, not '%s'",
				   MAX_JOBS, ESCAPED(jobs));
	batch.max_jobs = max_jobs;
	input = open_input(invocation->operands[0]);
	if (input < 0 || lines_init(&batch.input, input) < 0 ||
	    build_command(invocation, INHERIT_BUT_DESCRIPTORS, &batch.defaults) < 0 ||
	    zygote_connect(NULL, 0, &batch.client) < 0 ||
	    streams_open_options(&streams, invocation, output, batch.defaults) < 0)
		return report_failure();

	progress_begin(&batch.progress, input);
	ret = run_batch(&batch);
	progress_end(&batch.progress, !ret && !batch.input_failed);
	if (ret < 0)
		say("%s; nothing after line %" PRIu64 " was run", zygote_error(),
		    batch.input.number);
	return ret < 0 || batch.input_failed ? EXIT_FAILED : batch.progress.failed != 0;
}

static const struct cli_option batch_options[] = {
	{ "jobs", "N", "run up to N at once (default: one for each CPU)", 'j' },
	{ "stdin", "FILE", "the jobs' input (default: /dev/null)", 0 },
	{ "stdout", "FILE", "the jobs' output (default: this command's stderr)", 0 },
	{ "stderr", "FILE", "the jobs' errors (default: this command's stderr)", 0 },
	{ 0 },
};

const struct cli_command batch_command = {
	.name = "batch",
	.usage = "[-j N] [OPTION...] [FILE]",
	.summary = "run a job for each line of JSON",
	.details =
		"Run a job for each line of FILE or standard input, and print a line of JSON\n"
		"as each ends. A line has the key 'template', and may have 'id', 'args',\n"
		"'stdin', 'stdout', 'stderr', 'cwd' and the options of the job, for which those\n"
		"given here are defaults. The status is 0 if every job's was, 125 if the batch\n"
		"could not go on, and otherwise 1.",
	.example = "echo '{\"id\": \"a\", \"template\": \"fmt\", \"args\": [\"a.c\"], "
		   "\"stdout\": \"a.out\"}' | zygote batch",
	.options = batch_options,
	.takes_job_options = true,
	.max_operands = 1,
	.main = batch_main,
};
