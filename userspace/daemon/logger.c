// SPDX-License-Identifier: MIT
/*
 * A pipe goes to the logger before its job starts, so that the job survives the daemon's death.
 * The daemon keeps a spare of the reading end, so that it survives the logger's too.
 */
#include "daemon/logger.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/param.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include "daemon/handover.h"
#include "daemon/loop.h"
#include "daemon/runtime.h"
#include "lib/text.h"

#define MAX_ENDED_UNSENT 4096
#define MAX_RESEND_PAUSE_NS (128 * NSEC_PER_MSEC)
#define RELAUNCH_PERIOD_NS NSEC_PER_SEC
/* At the daemon's exit: for the logger to take what is unsent, and then to end if it is idle. */
#define HANDOVER_PATIENCE_MS 5000
#define EXIT_PATIENCE_MS 500

struct job_log {
	struct list link;
	struct list unsent; /* while the logger has something to learn */
	uint64_t id;
	int pipe;
	bool logger_has_pipe;
	char *crash;
	struct logger_job job;
};

static struct {
	pid_t pid;
	int socket;
	int ready;
	bool is_broken; /* the last one did not come up */
	uint64_t launched_ns;
	uint64_t resend_pause_ns;
	struct loop_timer resend;
	struct loop_timer relaunch;
} logger = { .socket = -1, .ready = -1 };

static struct list logs = LIST_INIT(logs), unsent = LIST_INIT(unsent);
static uint64_t last_id;
static unsigned int nr_ended;
static rlim_t nr_pipes, max_spares;

/* The last close takes the pipe's lock, which a writer can hold for ever in splice(). */
static void close_pipe(struct job_log *log)
{
	nr_pipes -= log->pipe >= 0;
	loop_close_foreign(&log->pipe);
}

static void free_ended(struct job_log *log)
{
	nr_ended--;
	close_pipe(log);
	list_remove(&log->link);
	list_remove(&log->unsent);
	free(log->crash);
	free(log);
}

/* For one that no logger will hear of. */
static void abandon_if_ended(struct job_log *log)
{
	if (!log->job.has_ended)
		return;
	if (log->crash)
		log_error("%s", log->crash);
	free_ended(log);
}

/* Descriptors are better spent on jobs. */
static void limit_spares(struct job_log *log)
{
	static bool has_said;

	if (nr_pipes <= max_spares)
		return;
	if (!has_said)
		log_line(
			"descriptors are scarce: jobs past %ju lose their output if the logger dies",
			(uintmax_t)max_spares);
	has_said = true;
	close_pipe(log);
}

static int send_log(struct job_log *log)
{
	struct wire_message message = {
		.type = LOGGER_JOB,
		.id = log->id,
		.head = &log->job,
		.head_size = sizeof(log->job),
		.tail = log->crash,
		.tail_size = log->crash ? strlen(log->crash) + 1 : 0,
		.fds = &log->pipe,
		.nr_fds = log->pipe >= 0 && !log->logger_has_pipe,
	};
	int ret = wire_send(logger.socket, &message, MSG_DONTWAIT);

	if (ret < 0)
		return ret;
	log->logger_has_pipe = true;
	list_remove(&log->unsent);
	if (log->job.has_ended)
		free_ended(log);
	else if (message.nr_fds)
		limit_spares(log);
	return 0;
}

/* On a timer, since nothing can be polled for the end of an ETOOMANYREFS. */
static void send_unsent(struct loop_timer *timer)
{
	struct job_log *log;

	if (!logger.pid)
		return;
	list_for_each(log, &unsent, unsent) {
		if (send_log(log) < 0) {
			logger.resend_pause_ns =
				MIN(2 * logger.resend_pause_ns, MAX_RESEND_PAUSE_NS);
			return timer_start(&logger.resend, logger.resend_pause_ns);
		}
		logger.resend_pause_ns = NSEC_PER_MSEC;
	}
}

static void mark_unsent(struct job_log *log)
{
	if (list_empty(&log->unsent))
		list_append(&unsent, &log->unsent);
}

static void tell_logger(struct job_log *log)
{
	mark_unsent(log);
	send_unsent(NULL);
}

static int launch(void)
{
	CLEANUP(close_fd) int ready = eventfd(0, EFD_CLOEXEC);
	CLEANUP(close_fd) int ours = -1;
	CLEANUP(close_fd) int theirs = -1;
	int pair[2], ret = 0;

	logger.launched_ns = now_ns();
	if (ready < 0 || socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair) < 0)
		return -errno;
	ours = pair[0];
	theirs = pair[1];
	if (log_is_journal())
		ret = wire_send(ours, &(struct wire_message){ .type = LOGGER_USE_JOURNAL }, 0);
	if (ret == 0)
		ret = runtime_launch_own("zygote-log", (int[]){ theirs, ready }, 2);
	if (ret < 0)
		return ret;
	logger.pid = ret;
	logger.socket = take_fd(&ours);
	logger.ready = take_fd(&ready);
	logger.resend_pause_ns = NSEC_PER_MSEC;
	log_line("logger: pid %d", logger.pid);
	return 0;
}

static void launch_later(void)
{
	uint64_t age = now_ns() - logger.launched_ns;

	timer_start(&logger.relaunch, RELAUNCH_PERIOD_NS - MIN(age, RELAUNCH_PERIOD_NS));
}

/* With no job to serve, the next one starts it. */
static void relaunch(struct loop_timer *timer)
{
	int ret = list_empty(&logs) ? 0 : launch();

	if (ret == 0)
		return send_unsent(NULL);
	log_error("cannot start the logger: %s", strerror_own(-ret));
	launch_later();
}

static bool wait_for(int fd, short events, int patience_ms)
{
	return poll(&(struct pollfd){ .fd = fd, .events = events }, 1, patience_ms) == 1;
}

bool logger_exited(pid_t pid, int status)
{
	struct job_log *log;

	if (pid != logger.pid)
		return false;
	log_error("the logger ended: it %s", ENDING(status));
	logger.pid = 0;
	logger.is_broken = WIFEXITED(status) && !wait_for(logger.ready, POLLIN, 0);
	close_fd(&logger.socket);
	close_fd(&logger.ready);
	list_for_each(log, &logs, link) {
		log->logger_has_pipe = false;
		mark_unsent(log);
		if (logger.is_broken)
			abandon_if_ended(log);
	}
	launch_later();
	return true;
}

/* Until it is ready, it would die with us. */
static bool hand_over(void)
{
	struct pollfd start[] = { { logger.ready, POLLIN, 0 }, { logger.socket, 0, 0 } };
	uint64_t deadline = now_ns() + HANDOVER_PATIENCE_MS * NSEC_PER_MSEC;

	if (poll(start, ARRAY_SIZE(start), HANDOVER_PATIENCE_MS) < 1 || start[1].revents)
		return false;
	for (send_unsent(NULL); !list_empty(&unsent) && now_ns() < deadline; send_unsent(NULL))
		if (wait_for(logger.socket, 0, 1))
			return false;
	return true;
}

static void leave(void)
{
	struct job_log *log;
	int status;

	if (logger.pid && wait_for(logger.socket, 0, 0) && waitpid(logger.pid, &status, 0) > 0)
		logger_exited(logger.pid, status);
	if (!logger.pid)
		relaunch(NULL);
	/* An init that does not reap would keep it as a zombie. */
	if (logger.pid && hand_over() && list_empty(&logs) &&
	    shutdown(logger.socket, SHUT_WR) == 0 && wait_for(logger.socket, 0, EXIT_PATIENCE_MS))
		waitpid(logger.pid, NULL, 0);
	list_for_each(log, &logs, link)
		abandon_if_ended(log);
}

static void init(void)
{
	struct rlimit limit = { 0 };

	getrlimit(RLIMIT_NOFILE, &limit);
	max_spares = limit.rlim_cur / 4;
	timer_init(&logger.resend, send_unsent);
	timer_init(&logger.relaunch, relaunch);
}

static int need_logger(struct complaint *why)
{
	int ret;

	if (!logger.relaunch.fire) {
		init();
		atexit(leave);
	}
	if (nr_ended >= MAX_ENDED_UNSENT)
		return complain(why, -EAGAIN, "the logger is %u jobs behind; is it stopped?",
				nr_ended);
	if (timer_running(&logger.relaunch) && logger.is_broken)
		return complain(why, -EPIPE, "the logger does not start; see the daemon's log");
	ret = logger.pid || timer_running(&logger.relaunch) ? 0 : launch();
	return ret < 0 ? complain(why, ret, "cannot start the logger: %s", strerror_own(-ret)) : 0;
}

int job_log_new(const struct logger_job *job, struct job_log **log, struct complaint *why)
{
	int ends[2], ret = need_logger(why);

	if (ret < 0)
		return ret;
	if (pipe2(ends, O_CLOEXEC) < 0)
		return complain(why, -errno, "cannot make a pipe for its output: %m");
	*log = fcntl(ends[0], F_SETFL, O_NONBLOCK) < 0 ? NULL : malloc(sizeof(**log));
	if (!*log) {
		close(ends[0]);
		close(ends[1]);
		return complain(why, -ENOMEM, "out of memory");
	}
	**log = (struct job_log){ .id = ++last_id, .pipe = ends[0], .job = *job };
	nr_pipes++;
	list_init(&(*log)->unsent);
	list_append(&logs, &(*log)->link);
	tell_logger(*log);
	return ends[1];
}

void job_log_set_pid(struct job_log *log, pid_t pid)
{
	log->job.pid = pid;
	tell_logger(log);
}

void job_log_end(struct job_log *log, const char *crash)
{
	nr_ended++;
	log->job.has_ended = true;
	log->crash = crash ? strdup(crash) : NULL;
	tell_logger(log);
}

static const struct field logger_fields[] = {
	FIELD(number, typeof(logger), pid),
	FIELD(number, typeof(logger), is_broken),
	FIELD(number, typeof(logger), launched_ns),
	FIELD(number, typeof(logger), resend_pause_ns),
	FIELD(fd, typeof(logger), socket),
	FIELD(fd, typeof(logger), ready),
	FIELD(timer, typeof(logger), resend),
	FIELD(timer, typeof(logger), relaunch),
	FIELD_VARIABLE(number, last_id),
	{ 0 },
};

static const struct field log_fields[] = {
	FIELD_ID,
	FIELD_NAMED("number", number, struct job_log, id),
	FIELD(number, struct job_log, logger_has_pipe),
	FIELD(number, struct job_log, job.pid),
	FIELD(number, struct job_log, job.has_ended),
	FIELD(fd, struct job_log, pipe),
	FIELD(text, struct job_log, crash),
	FIELD(chars, struct job_log, job.name),
	FIELD(chars, struct job_log, job.template_name),
	{ 0 },
};

void logger_save(const char *name)
{
	const struct job_log *log;
	size_t begun;

	if (!logger.relaunch.fire)
		return;
	begun = image_begin(name);
	image_put_fields(logger_fields, &logger);
	list_for_each(log, &logs, link)
		if (list_empty(&log->unsent))
			image_put_record("log", log_fields, log);
	list_for_each(log, &unsent, unsent)
		image_put_record("unsent", log_fields, log);
	image_end(begun);
}

static struct job_log *load_log(const struct item *record)
{
	struct job_log *log = image_must(malloc(sizeof(*log)));

	*log = (struct job_log){ .pipe = -1, .job.size = sizeof(log->job) };
	image_get_fields(record, log_fields, log);
	nr_pipes += log->pipe >= 0;
	nr_ended += log->job.has_ended;
	list_init(&log->unsent);
	list_append(&logs, &log->link);
	return log;
}

void logger_load(const struct item *record)
{
	init();
	image_get_fields(record, logger_fields, &logger);
	for_each_item(item, record, "log")
		load_log(&item);
	for_each_item(item, record, "unsent")
		mark_unsent(load_log(&item));
}

void logger_resume(void)
{
	if (logger.relaunch.fire)
		atexit(leave);
}
