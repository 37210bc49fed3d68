// SPDX-License-Identifier: MIT
#include "cli/relay.h"

#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/syscall.h>

#include "lib/client/command.h"
#include "lib/client/error.h"
#include "lib/client/files.h"

static uint64_t signal_bit(int signal)
{
	return 1ULL << (signal - 1);
}

static sigset_t only(int signal)
{
	sigset_t set;

	sigemptyset(&set);
	sigaddset(&set, signal);
	return set;
}

int relay_begin(struct relay *relay, const struct zygote_command *command)
{
	sigfillset(&relay->caught);
	/* SIGCONT continues even a process that ignores it. */
	for (int signal = 1; signal <= 64; signal++)
		if (signal != SIGCONT && (command->spec.sig_ignored & signal_bit(signal)))
			sigdelset(&relay->caught, signal);
	relay->fd = private_fd(signalfd(-1, &relay->caught, SFD_CLOEXEC | SFD_NONBLOCK));
	if (relay->fd < 0)
		return fail(relay->fd, "cannot watch for signals: %s", strerror(-relay->fd));
	sigprocmask(SIG_BLOCK, &relay->caught, &relay->callers_mask);
	return 0;
}

void relay_release(const struct relay *relay)
{
	sigprocmask(SIG_SETMASK, &relay->callers_mask, NULL);
	sigprocmask(SIG_BLOCK, &relay->caught, NULL);
}

/* The job's pid as seen from here, which need not be the daemon's pid namespace; or 0. */
static pid_t local_pid(const struct zygote_job *job)
{
	struct proc_file info;
	uint64_t pid = 0;
	char path[64];

	snprintf(path, sizeof(path), "/proc/self/fdinfo/%d", zygote_job_pidfd(job));
	proc_read(&info, path);
	proc_number(&info, "Pid", 10, &pid);
	return (pid_t)pid > 0 ? (pid_t)pid : 0;
}

static void read_job_status(const struct zygote_job *job, struct proc_file *status)
{
	char path[64];

	snprintf(path, sizeof(path), "/proc/%d/status", local_pid(job));
	proc_read(status, path);
}

/* The job's group is orphaned, and there the kernel drops these signals' default action. */
static bool would_stop(const struct relay *relay, int signal)
{
	uint64_t handled = 0, ignored = 0;
	struct proc_file status;

	if (signal != SIGTSTP && signal != SIGTTIN && signal != SIGTTOU)
		return false;
	if (sigismember(&relay->callers_mask, signal))
		return false;
	read_job_status(relay->job, &status);
	proc_number(&status, "SigCgt", 16, &handled);
	proc_number(&status, "SigIgn", 16, &ignored);
	return !((handled | ignored) & signal_bit(signal));
}

static bool from_terminal(const struct signalfd_siginfo *info)
{
	switch (info->ssi_signo) {
	case SIGINT:
	case SIGQUIT:
	case SIGHUP:
	case SIGWINCH:
	case SIGTSTP:
	case SIGTTIN:
	case SIGTTOU:
	case SIGCONT:
		return info->ssi_code == SI_KERNEL;
	default:
		return false;
	}
}

/* A child from before the exec has ended, or a write of this process's own has failed. */
static bool concerns_only_us(const struct signalfd_siginfo *info)
{
	if (info->ssi_signo == SIGCHLD && info->ssi_code > 0)
		return true;
	return info->ssi_code == SI_USER && info->ssi_pid == (uint32_t)getpid();
}

void relay_forward(struct relay *relay)
{
	struct signalfd_siginfo info;

	while (read(relay->fd, &info, sizeof(info)) == sizeof(info)) {
		bool group = from_terminal(&info);
		int signal = info.ssi_signo;

		if (concerns_only_us(&info))
			continue;
		if (would_stop(relay, signal)) {
			relay->stop_signal = signal;
			signal = SIGSTOP;
		} else if (signal == SIGCONT && relay->stop_signal) {
			relay->stop_signal = 0;
			group = true;
		}
		zygote_job_signal(relay->job, signal, group);
	}
}

/* The report of a stop can cross a SIGCONT on its way, and nobody would send a second. */
static bool is_still_stopped(struct relay *relay)
{
	struct proc_file status;
	const char *state;

	relay_forward(relay);
	/* Once this is answered, the daemon has sent every earlier signal. */
	zygote_kill_pid(relay->client, zygote_job_pid(relay->job), 0, false);
	zygote_job_take_stop(relay->job);
	if (zygote_job_state(relay->job) != ZYGOTE_JOB_RUNNING)
		return false;
	read_job_status(relay->job, &status);
	state = proc_field(&status, "State");
	return !state || *state == 'T';
}

static bool take_continue(void)
{
	sigset_t set = only(SIGCONT);

	return sigtimedwait(&set, NULL, &(struct timespec){ 0 }) == SIGCONT;
}

void relay_follow_stop(struct relay *relay)
{
	int signal = zygote_job_take_stop(relay->job);
	sigset_t set;

	if (!signal || !is_still_stopped(relay))
		return;
	signal = relay->stop_signal ? relay->stop_signal : SIGSTOP;
	relay->stop_signal = 0;
	set = only(signal);
	/* If this group is orphaned too, nothing stops and the job goes on, as it would cold. */
	if (!take_continue()) {
		raise(signal);
		sigprocmask(SIG_UNBLOCK, &set, NULL);
		sigprocmask(SIG_BLOCK, &set, NULL);
		take_continue();
	}
	zygote_job_signal(relay->job, SIGCONT, true);
}

bool relay_kill_job(const struct relay *relay)
{
	pid_t pid = local_pid(relay->job);

	/* A mounted /proc can be another namespace's, so the number must agree with the daemon's.
	 */
	if (pid > 1 && pid == zygote_job_pid(relay->job))
		kill(-pid, SIGKILL);
	return syscall(SYS_pidfd_send_signal, zygote_job_pidfd(relay->job), SIGKILL, NULL, 0) ==
		       0 ||
	       errno == ESRCH;
}

void relay_die(int signal)
{
	sigset_t set = only(signal);

	/* Unlike RLIMIT_CORE, this also holds when dumps go to a pipe. */
	prctl(PR_SET_DUMPABLE, 0L, 0L, 0L, 0L);
	sigaction(signal, &(struct sigaction){ .sa_handler = SIG_DFL }, NULL);
	sigprocmask(SIG_UNBLOCK, &set, NULL);
	kill(getpid(), signal);
}
