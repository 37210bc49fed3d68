// SPDX-License-Identifier: MIT
/*
 * Input for the pty.
 *
 * What is typed may be meant for a pager, another job or the shell's next prompt. So it is taken
 * only when the job has read all that it was given, and shows that it wants more: it is blocked in
 * read(), or has turned line editing off. One that waits in poll() shows nothing; for its sake a
 * line that nobody else has taken is given to it after a while, and given back if it stays unread.
 */
#include <sys/ioctl.h>
#include <sys/param.h>

#include "cli/terminal.h"

#define GUESS_NS (250 * NSEC_PER_MSEC)
#define RISKY_GUESS_NS NSEC_PER_SEC /* where nothing can be given back */
#define SURE_GUESS_NS (5 * NSEC_PER_MSEC)
/* After a line, a line editor turns to running it, and may never want another. */
#define SETTLE_NS (10 * NSEC_PER_MSEC)
/* The reader that was just served may not have left read() yet. */
#define WAKE_NS (NSEC_PER_MSEC / 2)
#define MIN_PASTE 256
#define MAX_TICK_MS 50
#define PIECE 512
#define LITERAL_NEXT CTRL('V')

/* A reader holds a lock while it sleeps, which even an empty read needs. */
static bool job_is_reading(const struct terminal *terminal)
{
	char none;

	return read(terminal->slave, &none, 0) < 0 && errno == EAGAIN;
}

/* This also waits for the pty to take in what it was sent. */
static bool job_has_input(const struct terminal *terminal)
{
	return ready_now(terminal->slave, POLLIN) & POLLIN;
}

static size_t count_unread(int fd)
{
	int count = 0;

	ioctl(fd, FIONREAD, &count);
	return count;
}

/* The right is checked before the argument. */
static bool can_give_back(const struct terminal *terminal)
{
	return ioctl(terminal->user, TIOCSTI, NULL) < 0 && errno == EFAULT;
}

static bool ends_line(char byte)
{
	return byte == '\n' || byte == '\r';
}

static void put(const struct terminal *terminal, const void *data, size_t size)
{
	/* The pty is empty, so this fails only after a hang-up. */
	if (write(terminal->master, data, size) > 0)
		job_has_input(terminal);
}

static void put_end_of_file(const struct terminal *terminal)
{
	struct termios modes;

	if (tcgetattr(terminal->master, &modes) == 0 && modes.c_cc[VEOF] != _POSIX_VDISABLE)
		put(terminal, &modes.c_cc[VEOF], 1);
}

/* The user's terminal has edited and echoed this, and the pty must do neither again. */
static void put_literally(const struct terminal *terminal, const char *text, size_t size)
{
	struct termios quiet = terminal->modes.inner, now;
	char piece[2 * PIECE];

	quiet.c_lflag = (quiet.c_lflag | IEXTEN) & ~ECHO;
	quiet.c_cc[VLNEXT] = LITERAL_NEXT;
	tcsetattr(terminal->master, TCSANOW, &quiet);
	while (size) {
		size_t used = 0;

		for (; size && used < sizeof(piece); size--) {
			piece[used++] = LITERAL_NEXT;
			piece[used++] = *text++;
		}
		put(terminal, piece, used);
	}
	if (tcgetattr(terminal->master, &now) == 0 && modes_equal(&now, &quiet))
		tcsetattr(terminal->master, TCSANOW, &terminal->modes.inner);
}

/* The line's end wakes the job, so it comes when the modes are the job's again. */
static void put_line(struct terminal *terminal, const char *line, size_t size)
{
	bool has_newline = size && line[size - 1] == '\n';

	if (size > has_newline)
		put_literally(terminal, line, size - has_newline);
	if (!has_newline)
		return put_end_of_file(terminal);
	terminal->output.nr_echoes += !!(terminal->modes.inner.c_lflag & (ECHO | ECHONL));
	put(terminal, "\n", 1);
}

/* Up to the end of a line, unless it is too much to have been typed. */
static ssize_t read_keys(int fd, char *keys)
{
	size_t size = 0, count = count_unread(fd);

	if (count >= MIN_PASTE)
		return read(fd, keys, MAX_TYPED - 1);
	while (size < count && read(fd, keys + size, 1) == 1)
		if (ends_line(keys[size++]))
			break;
	return size ? (ssize_t)size : -1;
}

static void give_typed(struct terminal *terminal)
{
	bool by_line = terminal->modes.inner.c_lflag & ICANON;
	struct input *input = &terminal->input;
	ssize_t size = by_line ? read(input->fd, input->given, sizeof(input->given)) :
				 read_keys(input->fd, input->given);

	input->size = MAX(size, 0);
	input->seen_ns = 0;
	if (size >= 0 && by_line)
		put_line(terminal, input->given, size);
	else if (size > 0)
		put(terminal, input->given, size);
	input->given_ns = now_ns();
}

static bool wants_keys(const struct terminal *terminal)
{
	const struct input *input = &terminal->input;

	if (!terminal->modes.changed || (terminal->modes.inner.c_lflag & ICANON))
		return false;
	return !input->size || input->size >= MIN_PASTE ||
	       !ends_line(input->given[input->size - 1]) || now_ns() - input->given_ns > SETTLE_NS;
}

static bool may_be_polling(const struct terminal *terminal)
{
	const struct input *input = &terminal->input;
	uint64_t waited = now_ns() - input->seen_ns;

	/* Without line editing, the terminal is in the hands of a pager or the like. */
	if (!(terminal->modes.inner.c_lflag & ICANON) ||
	    !(input->is_stdin || terminal->modes.changed))
		return false;
	if (input->job_polls)
		return waited > SURE_GUESS_NS;
	return waited > RISKY_GUESS_NS || (waited > GUESS_NS && can_give_back(terminal));
}

static void serve_typed(struct terminal *terminal)
{
	struct input *input = &terminal->input;
	short ready = ready_now(input->fd, POLLIN);
	bool wanted;

	input->ended = ready & POLLHUP;
	if (!(ready & POLLIN) || input->ended) {
		input->seen_ns = 0;
		return;
	}
	if (!input->seen_ns)
		input->seen_ns = now_ns();
	if (now_ns() - input->given_ns < WAKE_NS || job_has_input(terminal))
		return;
	input->job_polls |= input->guessed;
	wanted = job_is_reading(terminal);
	/* It may have set modes just before it began to read. */
	modes_mirror(terminal);
	modes_refresh(terminal);
	wanted = wanted || wants_keys(terminal);
	input->guessed = !wanted && may_be_polling(terminal);
	if (wanted || input->guessed)
		give_typed(terminal);
}

/* From a file or a pipe, as if it were typed. Its end is typed as often as it is read. */
static void serve_stream(struct terminal *terminal)
{
	struct input *input = &terminal->input;
	char piece[PIECE];
	ssize_t size = 0;

	if (!input->ended && !ready_now(input->fd, POLLIN)) {
		input->seen_ns = 0;
		return;
	}
	if (!input->seen_ns)
		input->seen_ns = now_ns();
	if (job_has_input(terminal) || (input->ended && now_ns() - input->given_ns < SETTLE_NS))
		return;
	if (!input->ended)
		size = read(input->fd, piece, sizeof(piece));
	if (size < 0 && errno == EAGAIN)
		return;
	input->given_ns = now_ns();
	input->ended = size <= 0;
	input->seen_ns = input->ended ? input->seen_ns : 0;
	if (input->ended)
		put_end_of_file(terminal);
	else
		put(terminal, piece, size);
}

void input_serve(struct terminal *terminal)
{
	if (terminal->user < 0)
		serve_stream(terminal);
	else if (!terminal->in_background)
		serve_typed(terminal);
	else if (terminal->is_orphaned && job_is_reading(terminal))
		put_end_of_file(terminal);
}

/* Nothing tells when the job begins to read. The longer it has not, the more rarely this looks. */
int input_pollfd(const struct terminal *terminal, struct pollfd *pollfd)
{
	const struct input *input = &terminal->input;

	if (input->seen_ns)
		return (int)MIN(1 + (now_ns() - input->seen_ns) / NSEC_PER_MSEC / 8, MAX_TICK_MS);
	*pollfd = (struct pollfd){ input->ended ? -1 : input->fd, POLLIN, 0 };
	return -1;
}

/* Put @size bytes before those that wait in @fd. @text has room for those too. */
static void push_back(int fd, char *text, size_t size)
{
	struct termios modes, quiet;
	ssize_t more;

	if (tcgetattr(fd, &modes) < 0)
		return;
	quiet = modes;
	quiet.c_lflag &= ~(ICANON | ECHO | ECHONL | ISIG);
	tcsetattr(fd, TCSANOW, &quiet);
	more = read(fd, text + size, MAX_TYPED);
	size += MAX(more, 0);
	quiet.c_lflag |= modes.c_lflag & ICANON;
	tcsetattr(fd, TCSANOW, &quiet);
	for (size_t i = 0; i < size; i++)
		ioctl(fd, TIOCSTI, text + i);
	tcsetattr(fd, TCSANOW, &modes);
}

void input_give_back(struct terminal *terminal)
{
	const struct input *input = &terminal->input;
	size_t size = input->size ? count_unread(terminal->slave) : 0;
	char text[2 * MAX_TYPED];

	/* From this copy: what is in the pty need not have been typed. */
	size = MIN(size, input->size);
	if (!size)
		return;
	memcpy(text, input->given + input->size - size, size);
	if (!terminal->in_background && can_give_back(terminal))
		return push_back(terminal->user, text, size);
	if (!ends_line(text[size - 1]))
		return;
	/* Later commands must not run without the first. */
	if (!terminal->in_background)
		tcflush(terminal->user, TCIFLUSH);
	say("what was typed ahead is lost: the job did not read it");
}
