// SPDX-License-Identifier: MIT
/*
 * The handlers put the terminal back themselves, since the process may be waiting for the daemon.
 */
#include "cli/screen.h"

#include <poll.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <termios.h>

/* The alternate screen, without a cursor, and with long lines cut. */
#define ENTER "\033[?1049h\033[?25l\033[?7l"
#define LEAVE "\033[?7h\033[?25h\033[?1049l"
#define CLEAR "\033[H\033[J"

static const int leaving_signals[] = { SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP };

static volatile sig_atomic_t is_open, has_keyboard, must_redraw;
static struct termios saved;

static void emit(const char *text)
{
	if (write(STDOUT_FILENO, text, strlen(text)) < 0)
		must_redraw = true;
}

static void enter(void)
{
	struct termios modes;

	/* In the background this stops the process, so that the modes read are not the shell's. */
	has_keyboard = tcdrain(STDIN_FILENO) == 0 && tcgetattr(STDIN_FILENO, &saved) == 0;
	is_open = true;
	modes = saved;
	modes.c_lflag &= ~(ICANON | ECHO);
	modes.c_cc[VMIN] = 1;
	if (has_keyboard)
		tcsetattr(STDIN_FILENO, TCSANOW, &modes);
	emit(ENTER);
}

static void leave(void)
{
	if (!is_open)
		return;
	emit(LEAVE);
	if (has_keyboard)
		tcsetattr(STDIN_FILENO, TCSANOW, &saved);
	is_open = false;
}

/* Only a stop comes back from the default action. */
static void yield_to(int number)
{
	struct sigaction ours, usual = { .sa_handler = SIG_DFL };
	bool was_open = is_open;
	int error = errno;

	leave();
	sigaction(number, &usual, &ours);
	raise(number);
	sigaction(number, &ours, NULL);
	if (was_open)
		enter();
	must_redraw = true;
	errno = error;
}

static void resized(int number)
{
	must_redraw = true;
}

static void handle(int number, void (*handler)(int))
{
	struct sigaction old,
		action = { .sa_handler = handler, .sa_flags = SA_NODEFER | SA_RESTART };

	if (sigaction(number, NULL, &old) == 0 && old.sa_handler != SIG_IGN)
		sigaction(number, &action, NULL);
}

void screen_open(void)
{
	if (!isatty(STDOUT_FILENO) || streq(getenv("TERM") ?: "dumb", "dumb"))
		return;
	for (size_t i = 0; i < ARRAY_SIZE(leaving_signals); i++)
		handle(leaving_signals[i], yield_to);
	handle(SIGWINCH, resized);
	/* A frame goes out in one piece, or it would flicker. */
	setvbuf(stdout, NULL, _IOFBF, 0);
	enter();
}

void screen_close(void)
{
	fflush(stdout);
	leave();
}

bool screen_is_open(void)
{
	return is_open;
}

size_t screen_clear(void)
{
	struct winsize size = { 0 };

	must_redraw = false;
	if (!is_open)
		return SIZE_MAX;
	fputs(CLEAR, stdout);
	ioctl(STDOUT_FILENO, TIOCGWINSZ, &size);
	return size.ws_row ?: SIZE_MAX;
}

/* With the signals that ask for a redraw held back but for the sleep, so that none is missed. */
static bool has_key_within(uint64_t ns)
{
	struct timespec time = { (time_t)(ns / NSEC_PER_SEC), (long)(ns % NSEC_PER_SEC) };
	struct pollfd keys = { is_open && has_keyboard ? STDIN_FILENO : -1, POLLIN, 0 };
	sigset_t held, usual;
	bool has_key;

	sigemptyset(&held);
	sigaddset(&held, SIGWINCH);
	sigaddset(&held, SIGTSTP);
	sigprocmask(SIG_BLOCK, &held, &usual);
	has_key = !must_redraw && ppoll(&keys, 1, &time, &usual) > 0;
	sigprocmask(SIG_SETMASK, &usual, NULL);
	return has_key;
}

enum screen_event screen_wait(uint64_t due_ns)
{
	uint64_t now;
	char key;

	while ((now = now_ns()) < due_ns) {
		if (must_redraw)
			return SCREEN_REDRAW;
		if (has_key_within(due_ns - now) &&
		    (read(STDIN_FILENO, &key, 1) != 1 || key == 'q'))
			return SCREEN_QUIT;
	}
	return SCREEN_DUE;
}
