// SPDX-License-Identifier: MIT
/* Opening the pty, and keeping it in step with the user's terminal. */
#include "cli/terminal.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "lib/client/command.h"
#include "lib/client/error.h"
#include "lib/client/files.h"
#include "lib/template/protocol.h"

#define OPEN_FLAGS (O_RDWR | O_NOCTTY | O_CLOEXEC)
#define DEV_TTY makedev(5, 0)
/* A shell's `fg` sends a running job no signal. */
#define BACKGROUND_TICK_MS 200
#define SIGPIPE_PATIENCE_MS 200

static bool is_in_background(const struct terminal *terminal)
{
	pid_t group = terminal->user < 0 ? -1 : tcgetpgrp(terminal->user);

	return group >= 0 && group != getpgrp();
}

/* Whether @fd is the controlling terminal, whose number is @device. */
static bool is_controlling(int fd, unsigned int device)
{
	struct stat status;

	return fstat(fd, &status) == 0 && S_ISCHR(status.st_mode) &&
	       (status.st_rdev == device || status.st_rdev == DEV_TTY);
}

static int open_controlling(unsigned int *device)
{
	int fd = private_fd(open("/dev/tty", OPEN_FLAGS | O_NONBLOCK));

	if (fd >= 0 && ioctl(fd, TIOCGDEV, device) < 0)
		close_fd(&fd);
	return fd;
}

static int copy_or_null(int fd)
{
	int copy = fcntl(fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);

	return copy >= 0 ? copy : private_fd(open("/dev/null", OPEN_FLAGS));
}

/* For --tty: the pty's other side is standard input and output, whatever those are. */
static void use_streams(struct terminal *terminal, unsigned int device)
{
	if (!is_controlling(STDIN_FILENO, device))
		close_fd(&terminal->user);
	if (terminal->user < 0 && isatty(STDIN_FILENO))
		terminal->user = private_fd(open("/proc/self/fd/0", OPEN_FLAGS | O_NONBLOCK));
	terminal->input.fd = terminal->user >= 0 ? terminal->user : copy_or_null(STDIN_FILENO);
	if (terminal->user >= 0 && is_controlling(STDIN_FILENO, device) &&
	    is_controlling(STDOUT_FILENO, device))
		terminal->output.fd = terminal->user;
	else
		terminal->output.fd = copy_or_null(STDOUT_FILENO);
}

static int keep(int *fd, int result)
{
	*fd = private_fd(result);
	return *fd;
}

static int open_pty(struct terminal *terminal)
{
	/* Setting modes wakes a terminal's writers, and so makes an edge. */
	struct epoll_event edge = { .events = EPOLLOUT | EPOLLET };
	int pair[2];

	if (keep(&terminal->master, open("/dev/ptmx", OPEN_FLAGS | O_NONBLOCK)) < 0 ||
	    unlockpt(terminal->master) < 0 || ioctl(terminal->master, TIOCPKT, &(int){ 1 }) < 0 ||
	    keep(&terminal->for_job[0], ioctl(terminal->master, TIOCGPTPEER, OPEN_FLAGS)) < 0 ||
	    keep(&terminal->slave, ioctl(terminal->master, TIOCGPTPEER, OPEN_FLAGS | O_NONBLOCK)) <
		    0 ||
	    keep(&terminal->changes, epoll_create1(EPOLL_CLOEXEC)) < 0 ||
	    epoll_ctl(terminal->changes, EPOLL_CTL_ADD, terminal->slave, &edge) < 0 ||
	    socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair) < 0 ||
	    keep(&terminal->leader, pair[0]) < 0 || keep(&terminal->for_job[1], pair[1]) < 0)
		return fail(-errno, "cannot open a pty for the job: %m; --no-tty does without");
	return 0;
}

/* Give the job @fd where neither it nor a preload is likely to have one. Returns the number. */
static int pass_aside(struct zygote_command *command, int fd)
{
	int target = TEMPLATE_REPORT_FD - 1, ret;

	while (target > STDERR_FILENO && command_passes(command, target))
		target--;
	if (target == STDERR_FILENO)
		for (target = TEMPLATE_CONTROL_FD + 1; command_passes(command, target);)
			target++;
	ret = zygote_command_set_fd(command, target, fd);
	return ret < 0 ? ret : target;
}

static int replace_descriptors(struct terminal *terminal, struct zygote_command *command,
			       unsigned int device, bool all_streams)
{
	struct passed_fd *fds = command_array(command, PART_FDS, struct passed_fd);
	int pty = terminal->for_job[0], ret = 0;

	terminal->input.is_stdin = all_streams || is_controlling(STDIN_FILENO, device);
	for (size_t i = 0; i < command_count(command, PART_FDS, struct passed_fd); i++)
		if (is_controlling(fds[i].fd, device))
			fds[i].fd = pty;
	for (int fd = 0; all_streams && !ret && fd <= STDERR_FILENO; fd++)
		ret = zygote_command_set_fd(command, fd, pty);
	return ret;
}

static int ask_for_leader(const struct terminal *terminal, struct zygote_command *command)
{
	int pty = pass_aside(command, terminal->for_job[0]);
	int socket = pty < 0 ? pty : pass_aside(command, terminal->for_job[1]);
	int ret = socket < 0 ? socket : zygote_command_set_terminal(command, pty);

	if (ret < 0)
		return ret;
	command->spec.cookie |= TEMPLATE_COOKIE_LEADER |
				(uint64_t)socket << TEMPLATE_COOKIE_LEADER_SHIFT |
				(terminal->in_background ? TEMPLATE_COOKIE_BACKGROUND : 0);
	return 0;
}

static void copy_size(const struct terminal *terminal)
{
	struct winsize size;

	if (ioctl(terminal->user, TIOCGWINSZ, &size) == 0 ||
	    ioctl(terminal->output.fd, TIOCGWINSZ, &size) == 0)
		ioctl(terminal->master, TIOCSWINSZ, &size);
}

int terminal_open(struct terminal *terminal, enum terminal_choice choice,
		  struct zygote_command *command)
{
	unsigned int device = DEV_TTY;
	int ret;

	terminal->master = terminal->leader = terminal->for_job[0] = terminal->for_job[1] = -1;
	terminal->user = choice == TERMINAL_NEVER ? -1 : open_controlling(&device);
	terminal->input.fd = terminal->output.fd = terminal->user;
	if (choice == TERMINAL_ALWAYS)
		use_streams(terminal, device);
	else if (terminal->user < 0)
		return 0;
	ret = open_pty(terminal);
	if (ret < 0)
		return ret;
	terminal->in_background = is_in_background(terminal);
	modes_adopt(terminal);
	copy_size(terminal);
	ret = replace_descriptors(terminal, command, device, choice == TERMINAL_ALWAYS);
	return ret < 0 ? ret : ask_for_leader(terminal, command);
}

void terminal_started(struct terminal *terminal)
{
	close_fd(&terminal->for_job[0]);
	close_fd(&terminal->for_job[1]);
}

bool terminal_tell_leader(struct terminal *terminal, uint32_t type, int value)
{
	struct leader_message message = { .type = type, .value = value };

	return terminal->leader >= 0 &&
	       send(terminal->leader, &message, sizeof(message), MSG_NOSIGNAL | MSG_DONTWAIT) > 0;
}

static void move(struct terminal *terminal, bool to_background)
{
	terminal->in_background = to_background;
	terminal->is_orphaned = false;
	if (!to_background) {
		modes_adopt(terminal);
		copy_size(terminal);
	}
	terminal_tell_leader(terminal, LEADER_BACKGROUND, to_background);
}

void terminal_follow(struct terminal *terminal)
{
	if (terminal->master >= 0 && is_in_background(terminal) != terminal->in_background)
		move(terminal, !terminal->in_background);
}

void terminal_resume(struct terminal *terminal)
{
	if (terminal->master < 0)
		return;
	if (!terminal->in_background && !is_in_background(terminal))
		modes_mirror(terminal);
	move(terminal, is_in_background(terminal));
}

void terminal_orphan(struct terminal *terminal)
{
	struct termios modes;

	if (terminal->master < 0 || !terminal->in_background)
		return;
	terminal->is_orphaned = true;
	/* A pty cannot be made to fail a read, and has an end of file only with line editing. */
	if (tcgetattr(terminal->master, &modes) == 0) {
		modes.c_lflag |= ICANON;
		tcsetattr(terminal->master, TCSANOW, &modes);
	}
	terminal_tell_leader(terminal, LEADER_BACKGROUND, false);
}

bool terminal_signal(struct terminal *terminal, int signal)
{
	if (terminal->master < 0)
		return false;
	if (signal == SIGWINCH) {
		copy_size(terminal);
		return true;
	}
	/* Until the job has taken the pty, it has nobody to signal. */
	return tcgetpgrp(terminal->master) > 0 && ioctl(terminal->master, TIOCSIG, signal) == 0;
}

static void hang_up(struct terminal *terminal)
{
	bool broken_pipe = ready_now(terminal->output.fd, 0) == POLLERR;

	/* The signal is to end the job before a failed write can. */
	if (broken_pipe && terminal_tell_leader(terminal, LEADER_SIGNAL_GROUP, SIGPIPE))
		poll(&(struct pollfd){ terminal->leader, POLLIN, 0 }, 1, SIGPIPE_PATIENCE_MS);
	modes_restore(terminal);
	close_fd(&terminal->changes);
	close_fd(&terminal->slave);
	close_fd(&terminal->master);
}

void terminal_catch_up(struct terminal *terminal)
{
	bool alive = true;

	if (terminal->master < 0)
		return;
	output_collect(terminal);
	/* A prompt must not show before echo is off, but raw output must go out as it is. */
	if (!(terminal->modes.outer.c_oflag & OPOST))
		alive = output_deliver(terminal);
	modes_mirror(terminal);
	if (!alive || !output_deliver(terminal))
		hang_up(terminal);
}

int terminal_pollfds(const struct terminal *terminal, struct pollfd fds[NR_TERMINAL_SOURCES])
{
	bool waiting = output_is_waiting(&terminal->output);

	for (size_t i = 0; i < NR_TERMINAL_SOURCES; i++)
		fds[i] = (struct pollfd){ .fd = -1 };
	if (terminal->master < 0)
		return -1;
	fds[TERMINAL_OUTPUT] = (struct pollfd){ terminal->output.fd, waiting ? POLLOUT : 0, 0 };
	fds[TERMINAL_MASTER] = (struct pollfd){ waiting ? -1 : terminal->master, POLLIN, 0 };
	fds[TERMINAL_CHANGES] = (struct pollfd){ terminal->changes, POLLIN, 0 };
	if (terminal->in_background)
		return BACKGROUND_TICK_MS;
	return input_pollfd(terminal, &fds[TERMINAL_INPUT]);
}

void terminal_serve(struct terminal *terminal, const struct pollfd fds[NR_TERMINAL_SOURCES])
{
	if (terminal->master < 0)
		return;
	if (fds[TERMINAL_OUTPUT].revents & (POLLHUP | POLLERR | POLLNVAL))
		return hang_up(terminal);
	if (fds[TERMINAL_CHANGES].revents)
		epoll_wait(terminal->changes, &(struct epoll_event){ 0 }, 1, 0);
	terminal_follow(terminal);
	terminal_catch_up(terminal);
	if (terminal->master >= 0)
		input_serve(terminal);
}

void terminal_restore(struct terminal *terminal)
{
	terminal_started(terminal);
	terminal_follow(terminal);
	terminal_catch_up(terminal);
	if (terminal->master < 0)
		return;
	modes_restore(terminal);
	input_give_back(terminal);
}
