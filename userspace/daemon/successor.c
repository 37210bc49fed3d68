// SPDX-License-Identifier: MIT
/*
 * Later releases must keep to this: the variable, --check for a trial, and the trial's last line.
 */
#include "daemon/successor.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/param.h>
#include <sys/pidfd.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "daemon/image.h"
#include "daemon/loop.h"
#include "daemon/trusted.h"
#include "lib/text.h"

#define IMAGE_VARIABLE "ZYGOTED_IMAGE"
/* A status of 0 would not do: any program can end with that. */
#define PASSED "zygoted: this program can take over"
#define LOG_PREFIX "zygoted: "

struct trial {
	int pidfd;
	int output;
	bool timed_out;
	struct loop_op end;
	struct loop_timer deadline;
};

static char **arguments;   /* with room for one more */
static char **environment; /* likewise */
static size_t nr_arguments, nr_variables;
static int given_image = -1;

static char **copy_vector(char **vector, size_t *count)
{
	while (vector[*count])
		++*count;
	return memcpy(image_must(calloc(*count + 2, sizeof(*vector))), vector,
		      *count * sizeof(*vector));
}

void successor_init(char **argv)
{
	const char *text = getenv(IMAGE_VARIABLE);
	int64_t fd = -1;

	if (text && parse_int(text, 10, STDERR_FILENO + 1, INT_MAX, &fd) < 0)
		log_fatal(IMAGE_VARIABLE " is for the daemon itself to set; unset it");
	given_image = (int)fd;
	unsetenv(IMAGE_VARIABLE);
	arguments = copy_vector(argv, &nr_arguments);
	environment = copy_vector(environ, &nr_variables);
}

int successor_image(void)
{
	return given_image;
}

void successor_pass_trial(void)
{
	_exit(dprintf(STDOUT_FILENO, PASSED "\n") < 0);
}

int successor_vet(struct successor *successor, struct complaint *why)
{
	struct distrust cause;

	if (stat(successor->path, &successor->file) < 0)
		return complain(why, -errno, "cannot find %s: %m", successor->path);
	if (trusted() && !trust_check(trusted(), successor->path, &cause))
		return complain(why, -EPERM, "a daemon with root's rights does not run %s: %s",
				successor->path, cause.text);
	return 0;
}

static int execute(const struct successor *successor, int image)
{
	char variable[sizeof(IMAGE_VARIABLE) + 16];
	int ret;

	snprintf(variable, sizeof(variable), IMAGE_VARIABLE "=%d", image);
	environment[nr_variables] = variable;
	image_pass_on(true);
	ret = or_errno(execve(successor->path, arguments, environment));
	image_pass_on(false);
	environment[nr_variables] = NULL;
	return ret;
}

static _Noreturn void run_trial(const struct successor *successor, int image, int output,
				pid_t daemon)
{
	if (prctl(PR_SET_PDEATHSIG, SIGKILL) < 0 || getppid() != daemon ||
	    dup2(output, STDOUT_FILENO) < 0 || dup2(output, STDERR_FILENO) < 0)
		_exit(1);
	/* Not at the end, which may be after a "--". */
	memmove(arguments + 2, arguments + 1, (nr_arguments - 1) * sizeof(*arguments));
	arguments[1] = "--check";
	dprintf(STDERR_FILENO, "cannot run it: %s\n", strerror(-execute(successor, image)));
	_exit(1);
}

static int begin_trial(struct trial *trial, const struct successor *successor, int image)
{
	pid_t daemon = getpid(), pid;
	int ends[2];

	if (pipe2(ends, O_CLOEXEC | O_NONBLOCK) < 0)
		return -errno;
	trial->output = ends[0];
	pid = or_errno(fork());
	if (pid == 0)
		run_trial(successor, image, ends[1], daemon);
	close(ends[1]);
	if (pid < 0)
		return pid;
	trial->pidfd = or_errno(pidfd_open(pid, 0));
	/* It is a child, and not reaped. */
	if (trial->pidfd < 0)
		kill(pid, SIGKILL);
	return MIN(trial->pidfd, 0);
}

static void ended(struct loop_op *op, int result)
{
	timer_stop(&container_of(op, struct trial, end)->deadline);
}

static void out_of_time(struct loop_timer *timer)
{
	struct trial *trial = container_of(timer, struct trial, deadline);

	trial->timed_out = true;
	loop_cancel(&trial->end);
}

static void serve_meanwhile(struct trial *trial, uint64_t timeout_ns)
{
	trial->end.done = ended;
	timer_init(&trial->deadline, out_of_time);
	timer_start(&trial->deadline, timeout_ns);
	loop_poll(&trial->end, trial->pidfd, POLLIN);
	while (trial->end.busy)
		loop_turn();
}

static void wait_idly(struct trial *trial, uint64_t timeout_ns)
{
	struct timespec left = { (time_t)(timeout_ns / NSEC_PER_SEC),
				 (long)(timeout_ns % NSEC_PER_SEC) };

	trial->timed_out = ppoll(&(struct pollfd){ trial->pidfd, POLLIN, 0 }, 1, &left, NULL) < 1;
}

static const char *last_line(int fd, char *text, size_t room)
{
	ssize_t size = read(fd, text, room - 1);
	const char *start;

	text[MAX(size, 0)] = '\0';
	text = text_trim(text);
	start = strrchr(text, '\n');
	return start ? start + 1 : text;
}

static int judge(const struct trial *trial, const struct successor *successor,
		 struct complaint *why)
{
	char text[4096];
	const char *said = last_line(trial->output, text, sizeof(text));
	siginfo_t end = { 0 };

	/* If a sweep has got there first, this tells nothing. */
	waitid(P_PIDFD, trial->pidfd, &end, WEXITED | WNOHANG);
	if (streq(said, PASSED))
		return 0;
	if (trial->timed_out)
		return complain(why, -ETIMEDOUT, "%s gave no answer in %gs (upgrade-timeout)",
				successor->path, (double)successor->timeout_ns / NSEC_PER_SEC);
	if (end.si_pid && end.si_code != CLD_EXITED)
		return complain(why, -ENOEXEC, "%s was killed by signal %d (%s)", successor->path,
				end.si_status, strsignal(end.si_status));
	if (!*said)
		said = "it ended without a word; is it a zygoted?";
	return complain(why, -ENOEXEC, "%s cannot take over: %s", successor->path,
			said + (starts_with(said, LOG_PREFIX) ? strlen(LOG_PREFIX) : 0));
}

int successor_try(const struct successor *successor, int image, bool serve, struct complaint *why)
{
	struct trial trial = { .pidfd = -1, .output = -1 };
	int ret = begin_trial(&trial, successor, image);

	if (ret < 0) {
		complain(why, ret, "cannot try %s: %s", successor->path, strerror_own(-ret));
	} else {
		(serve ? serve_meanwhile : wait_idly)(&trial, successor->timeout_ns);
		ret = judge(&trial, successor, why);
		pidfd_send_signal(trial.pidfd, SIGKILL, NULL, 0);
	}
	close_fd(&trial.pidfd);
	close_fd(&trial.output);
	return ret;
}

static bool is_same_file(const struct stat *a, const struct stat *b)
{
	return a->st_dev == b->st_dev && a->st_ino == b->st_ino &&
	       a->st_ctim.tv_sec == b->st_ctim.tv_sec && a->st_ctim.tv_nsec == b->st_ctim.tv_nsec;
}

/* By its path, which gives the process its name. */
int successor_become(const struct successor *successor, int image, struct complaint *why)
{
	struct successor now = *successor;
	int ret = successor_vet(&now, why);

	if (ret < 0)
		return ret;
	if (!is_same_file(&now.file, &successor->file))
		return complain(why, -EAGAIN, "%s changed while it was tried; ask again", now.path);
	ret = execute(successor, image);
	return complain(why, ret, "cannot execute %s: %s", now.path, strerror(-ret));
}
