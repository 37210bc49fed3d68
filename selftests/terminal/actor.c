// SPDX-License-Identifier: MIT
/* A job that does with its terminal what its argument says. actor.py does the same. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/wait.h>
#include <termios.h>
#include <unistd.h>

static struct termios found;

static void *signal_main_thread(void *thread)
{
	pthread_kill(*(pthread_t *)thread, SIGUSR1);
	return NULL;
}

static void facts(void)
{
	pthread_t self = pthread_self(), other;
	struct winsize size = { 0 };
	sigset_t set;

	ioctl(STDERR_FILENO, TIOCGWINSZ, &size);
	printf("isatty %d %d %d\n", isatty(0), isatty(1), isatty(2));
	printf("size %d %d\n", size.ws_row, size.ws_col);
	printf("foreground %d\n", tcgetpgrp(STDERR_FILENO) == getpgrp());
	printf("leader %d, children %d\n", getsid(0) == getpid(), waitpid(-1, NULL, WNOHANG));
	for (int fd = 3; fd < 100; fd++)
		if (fcntl(fd, F_GETFD) >= 0)
			printf("descriptor %d\n", fd);
	/* This needs libc to know the thread's id. */
	sigemptyset(&set);
	sigaddset(&set, SIGUSR1);
	sigprocmask(SIG_BLOCK, &set, NULL);
	pthread_create(&other, NULL, signal_main_thread, &self);
	pthread_join(other, NULL);
	printf("signal %d\n", sigtimedwait(&set, NULL, &(struct timespec){ 0 }));
	fputs("after the buffered lines\n", stderr);
}

static void lines(void)
{
	char line[8192];

	puts("ready");
	while (fgets(line, sizeof(line), stdin) && strcmp(line, "quit\n") != 0)
		printf("got %zu: %s", strlen(line), line);
}

static void polls(void)
{
	puts("ready");
	poll(&(struct pollfd){ STDIN_FILENO, POLLIN, 0 }, 1, -1);
	lines();
}

/* Until the test lets it go on. */
static void waits(void)
{
	puts("ready");
	fflush(stdout);
	close(open("gate", O_RDONLY));
}

static void password(void)
{
	const char *secret = getpass("Password: ");

	printf("secret %s\n", secret);
}

static void resize(void)
{
	struct winsize size = { 0 };
	sigset_t set;

	sigemptyset(&set);
	sigaddset(&set, SIGWINCH);
	sigprocmask(SIG_BLOCK, &set, NULL);
	puts("ready");
	sigwaitinfo(&set, NULL);
	ioctl(STDOUT_FILENO, TIOCGWINSZ, &size);
	printf("size %d %d\n", size.ws_row, size.ws_col);
}

static void take_screen(void)
{
	struct termios raw;

	tcgetattr(STDIN_FILENO, &found);
	raw = found;
	raw.c_lflag &= ~(ICANON | ECHO);
	raw.c_oflag &= ~OPOST;
	tcsetattr(STDIN_FILENO, TCSADRAIN, &raw);
	dprintf(STDOUT_FILENO, "editing\n");
}

static void suspend(int number);
static const struct sigaction on_stop = { .sa_handler = suspend,
					  .sa_flags = SA_NODEFER | SA_RESTART };

static void suspend(int number)
{
	tcsetattr(STDIN_FILENO, TCSADRAIN, &found);
	signal(SIGTSTP, SIG_DFL);
	kill(0, SIGTSTP);
	sigaction(SIGTSTP, &on_stop, NULL);
	take_screen();
}

/* Keys: z suspends, k dies without tidying up, and q quits. */
static void editor(void)
{
	char key;

	sigaction(SIGTSTP, &on_stop, NULL);
	take_screen();
	while (read(STDIN_FILENO, &key, 1) == 1 && key != 'q') {
		if (key == 'z')
			suspend(0);
		else if (key == 'k')
			raise(SIGKILL);
		else
			dprintf(STDOUT_FILENO, "key %d\n", key);
	}
	tcsetattr(STDIN_FILENO, TCSADRAIN, &found);
}

static void floods(void)
{
	for (int i = 0; i < 20000; i++)
		printf("line %d\n", i);
}

static void leaves(void)
{
	if (fork() == 0) {
		close(open("gate", O_RDONLY));
		puts("left behind");
	}
}

int zygote_main(int argc, char **argv)
{
	static const struct {
		const char *name;
		void (*act)(void);
	} acts[] = {
		{ "facts", facts },	  { "lines", lines },	{ "polls", polls },
		{ "waits", waits },	  { "resize", resize }, { "editor", editor },
		{ "password", password }, { "floods", floods }, { "leaves", leaves },
	};

	for (size_t i = 0; argc > 1 && i < sizeof(acts) / sizeof(acts[0]); i++) {
		if (strcmp(argv[1], acts[i].name) == 0) {
			acts[i].act();
			return 0;
		}
	}
	return 2;
}

int main(int argc, char **argv)
{
	return zygote_main(argc, argv);
}
