// SPDX-License-Identifier: MIT
/*
 * zygote-log: turns what detached jobs print into lines of the daemon's log. Those jobs outlive the
 * daemon, so this does too, until the last of their pipes has closed.
 */
#include <fcntl.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/param.h>
#include <sys/prctl.h>
#include <syslog.h>

#include "lib/confine.h"
#include "lib/signals.h"
#include "logger/backlog.h"
#include "logger/confine.h"
#include "logger/source.h"

#define PACKETS_PER_TURN 256
/* Spare room in the log is nothing that poll() can wait for. */
#define MAX_PAUSE_MS 128
/* For a log that takes nothing, once there is nothing else to stay for. */
#define LINGER_NS (2 * NSEC_PER_SEC)

static void warn(const char *what, int error)
{
	char text[256];

	snprintf(text, sizeof(text), "logger: cannot %s: %s", what, strerror(-error));
	sink_put(&(struct record){ .is_note = true, .priority = LOG_ERR, .text = text });
}

static int check(int ret, const char *what)
{
	if (ret >= 0)
		return ret;
	warn(what, ret);
	exit(EXIT_FAILURE);
}

/* When a whole service is told to stop, its jobs' last words are still wanted. */
static int outlive_daemon(void)
{
	signals_reset(SIGNAL_BIT(SIGHUP) | SIGNAL_BIT(SIGINT) | SIGNAL_BIT(SIGTERM) |
		      SIGNAL_BIT(SIGPIPE) | SIGNAL_BIT(SIGXFSZ));
	return or_errno(prctl(PR_SET_PDEATHSIG, 0UL));
}

/* Somebody may wait for the end of the daemon's output, or to unmount its directory. */
static int let_go(void)
{
	CLEANUP(close_fd) int null = open("/dev/null", O_RDWR | O_CLOEXEC);

	if (null < 0 || dup2(null, STDIN_FILENO) < 0 || dup2(null, STDOUT_FILENO) < 0)
		return -errno;
	return or_errno(chdir("/"));
}

static void take_frames(struct wire_reader *reader)
{
	struct wire_frame frame;
	int ret;

	while ((ret = wire_reader_next(reader, &frame)) > 0) {
		if (frame.type == LOGGER_USE_JOURNAL)
			sink_use_journal();
		else if (frame.type == LOGGER_JOB && (ret = sources_update(&frame)) < 0)
			break;
	}
	if (ret < 0)
		warn("take a job's output", ret);
	wire_reader_end(reader);
}

/* False once it is gone. */
static bool hear_daemon(void)
{
	static struct wire_buffer buffer;
	struct wire_reader reader;

	for (int i = 0; i < PACKETS_PER_TURN; i++) {
		int ret = wire_receive(LOGGER_SOCKET_FD, &buffer, MSG_DONTWAIT, &reader);

		if (ret < 0)
			return ret != -ECONNRESET;
		take_frames(&reader);
		backlog_write();
	}
	return true;
}

static void serve(int sources)
{
	struct pollfd fds[] = { { LOGGER_SOCKET_FD, POLLIN, 0 }, { sources, POLLIN, 0 } };
	int pause_ms = 1;

	while (fds[0].fd >= 0 || sources_are_open()) {
		bool has_drops = sources_report_drops();

		pause_ms =
			backlog_write() || backlog_is_empty() ? 1 : MIN(2 * pause_ms, MAX_PAUSE_MS);
		if (!backlog_is_empty())
			poll(fds, ARRAY_SIZE(fds), pause_ms);
		else
			poll(fds, ARRAY_SIZE(fds), has_drops ? MAX_PAUSE_MS : -1);
		if (fds[0].revents && !hear_daemon()) {
			/*
			 * It stays open: the daemon may be waiting for it to close with our exit.
			 */
			fds[0].fd = -1;
			sources_lose_daemon();
		}
		if (fds[1].revents)
			sources_read();
	}
}

static void linger(void)
{
	for (uint64_t since = now_ns(); now_ns() - since < LINGER_NS; poll(NULL, 0, 2)) {
		if (backlog_write())
			since = now_ns();
		if (backlog_is_empty())
			return;
	}
}

int main(void)
{
	int sources, ret = outlive_daemon();

	sink_init();
	check(ret, "outlive the daemon");
	check(let_go(), "leave the daemon's files");
	sources = check(sources_init(), "watch pipes");
	check(drop_privileges(), "drop its privileges");
	ret = filter_system_calls();
	if (ret < 0)
		warn("filter its system calls, and runs without", ret);
	check(or_errno(eventfd_write(LOGGER_READY_FD, 1)), "reach the daemon");
	close(LOGGER_READY_FD);
	serve(sources);
	linger();
	return EXIT_SUCCESS;
}
