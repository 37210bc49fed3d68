// SPDX-License-Identifier: MIT
/* Output from the pty. */
#include <signal.h>
#include <sys/ioctl.h>

#include "cli/terminal.h"

#define MAX_READ 4096
#define MAX_WAITS 20 /* of a millisecond, for the rest of a write() */
/* More than a pty holds, so that what comes later is not the job's own. */
#define MAX_FINAL_BATCHES 4

static bool adds_returns(int fd)
{
	struct termios modes;

	return tcgetattr(fd, &modes) == 0 && (modes.c_oflag & OPOST) && (modes.c_oflag & ONLCR);
}

/* Leave out what the user's terminal has echoed, and the returns that it will add again. */
static void remove_doubles(struct output *output)
{
	bool drop_returns = adds_returns(output->fd);
	char *data = output->data;
	size_t kept = 0;

	for (size_t i = 0; i < output->end; i++) {
		bool is_return = data[i] == '\r' && i + 1 < output->end && data[i + 1] == '\n';

		if (data[i] == '\n' && output->nr_echoes)
			output->nr_echoes--;
		else if (!is_return || !(drop_returns || output->nr_echoes))
			data[kept++] = data[i];
	}
	output->end = kept;
}

/* 1 if there may be more, 0 if not now, or -errno at the end. */
static int read_packet(struct terminal *terminal, size_t most)
{
	struct output *output = &terminal->output;
	char packet[MAX_READ + 1];
	ssize_t size = read(terminal->master, packet, most + 1);

	if (size <= 0)
		return size < 0 && errno == EAGAIN ? 0 : -EIO;
	/* A password prompt discards what was typed before it. */
	if ((packet[0] & TIOCPKT_FLUSHREAD) && !terminal->in_background)
		tcflush(terminal->user, TCIFLUSH);
	if (packet[0] & TIOCPKT_FLUSHWRITE)
		output->nr_echoes = 0;
	memcpy(output->data + output->end, packet + 1, size - 1);
	output->end += size - 1;
	return 1;
}

static bool has_room(const struct output *output)
{
	return output->end + MAX_READ < sizeof(output->data);
}

static int read_packets(struct terminal *terminal)
{
	int ret = 1;

	while (ret > 0 && has_room(&terminal->output))
		ret = read_packet(terminal, MAX_READ);
	return ret;
}

static bool ends_in_a_line(const struct output *output)
{
	return output->end && output->data[output->end - 1] != '\n';
}

/* One write() reaches the pty in pieces, and another job's output must not come between them. */
static void complete_line(struct terminal *terminal)
{
	struct output *output = &terminal->output;

	for (int i = 0; i < MAX_WAITS && ends_in_a_line(output) && has_room(output); i++) {
		/* A writer holds a lock, which even an empty write needs. */
		bool writing = write(terminal->slave, "", 0) < 0 && errno == EAGAIN;
		size_t before = output->end;

		if (writing)
			poll(&(struct pollfd){ terminal->master, POLLIN, 0 }, 1, 1);
		read_packets(terminal);
		if (!writing && output->end == before)
			return;
	}
}

/* A full buffer must not part a return from its line feed, or it would be doubled. */
static void complete_return(struct terminal *terminal)
{
	struct output *output = &terminal->output;

	if (!has_room(output) && output->data[output->end - 1] == '\r')
		read_packet(terminal, 1);
}

bool output_collect(struct terminal *terminal)
{
	struct output *output = &terminal->output;
	int ret;

	if (output_is_waiting(output))
		return true;
	output->start = output->end = 0;
	ret = read_packets(terminal);
	complete_line(terminal);
	complete_return(terminal);
	output->is_filtered = false;
	return ret >= 0;
}

bool output_deliver(struct terminal *terminal)
{
	struct output *output = &terminal->output;

	/* Only now, when the user's terminal has the modes that it will be written in. */
	if (output_is_waiting(output) && !output->is_filtered)
		remove_doubles(output);
	output->is_filtered = true;
	while (output_is_waiting(output)) {
		ssize_t size = write(output->fd, output->data + output->start,
				     output->end - output->start);

		if (size < 0)
			return errno == EAGAIN;
		output->start += size;
	}
	return true;
}

static bool deliver_all(struct terminal *terminal)
{
	while (output_deliver(terminal)) {
		if (!output_is_waiting(&terminal->output))
			return true;
		poll(&(struct pollfd){ terminal->output.fd, POLLOUT, 0 }, 1, -1);
	}
	return false;
}

/* It keeps nothing else that someone could be waiting on. */
static void let_go(struct terminal *terminal)
{
	static const int keys[] = { SIGINT, SIGQUIT, SIGTSTP, SIGTTIN, SIGTTOU };
	int master = terminal->master, output = terminal->output.fd;

	for (size_t i = 0; i < ARRAY_SIZE(keys); i++)
		signal(keys[i], SIG_IGN);
	terminal->user = -1;
	terminal->master = dup2(master, STDIN_FILENO);
	terminal->output.fd = dup2(output, STDOUT_FILENO);
	closefrom(STDERR_FILENO);
	if (chdir("/") < 0)
		_exit(EXIT_FAILED);
}

static _Noreturn void linger(struct terminal *terminal)
{
	struct pollfd fds[] = { { STDIN_FILENO, POLLIN, 0 }, { STDOUT_FILENO, 0, 0 } };
	bool more = true;

	let_go(terminal);
	while (more && poll(fds, ARRAY_SIZE(fds), -1) > 0 && !fds[1].revents) {
		more = output_collect(terminal);
		more &= deliver_all(terminal);
	}
	_exit(0);
}

void output_finish(struct terminal *terminal)
{
	if (terminal->master < 0)
		return;
	/* Then the pty ends with its last writer. */
	close_fd(&terminal->slave);
	for (int i = 0; i < MAX_FINAL_BATCHES; i++) {
		bool more = output_collect(terminal), empty = !terminal->output.end;

		if (!deliver_all(terminal) || !more)
			return;
		if (empty)
			break;
	}
	if (fork() == 0)
		linger(terminal);
}
