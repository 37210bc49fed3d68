// SPDX-License-Identifier: MIT
#include "cli/relay.h"

#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/syscall.h>

#include "lib/client/command.h"
#include "lib/client/error.h"
#include "lib/client/files.h"
#include "lib/signals.h"
#include "lib/template/protocol.h"

#define LEADER_PATIENCE_MS 1000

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
		if (signal != SIGCONT && (command->spec.sig_ignored & SIGNAL_BIT(signal)))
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

void relay_end(const struct relay *relay)
{
	sigset_t mask = relay->callers_mask;

	/* The job's own writes have been through this check. */
	sigaddset(&mask, SIGTTOU);
	/* Those that came too late for the job would not have changed its status. */
	while (sigtimedwait(&relay->caught, NULL, &(struct timespec){ 0 }) > 0)
		continue;
	sigprocmask(SIG_SETMASK, &mask, NULL);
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

static bool is_stop_signal(int signal)
{
	return signal == SIGTSTP || signal == SIGTTIN || signal == SIGTTOU;
}

/* A job that leads its session is in an orphaned group, where the kernel drops these stops. */
static bool would_stop(const struct relay *relay, int signal)
{
	uint64_t handled = 0, ignored = 0;
	struct proc_file status;

	if (!is_stop_signal(signal) || relay->terminal.leader >= 0)
		return false;
	if (sigismember(&relay->callers_mask, signal))
		return false;
	read_job_status(relay->job, &status);
	proc_number(&status, "SigCgt", 16, &handled);
	proc_number(&status, "SigIgn", 16, &ignored);
	return !((handled | ignored) & SIGNAL_BIT(signal));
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

static void send_signal(struct relay *relay, int signal, bool group)
{
	if (terminal_tell_leader(&relay->terminal, group ? LEADER_SIGNAL_GROUP : LEADER_SIGNAL,
				 signal))
		relay->nr_continues += signal == SIGCONT;
	else
		zygote_job_signal(relay->job, signal, group);
}

void relay_forward(struct relay *relay)
{
	struct signalfd_siginfo info;

	while (read(relay->fd, &info, sizeof(info)) == sizeof(info)) {
		bool group = from_terminal(&info);
		int signal = info.ssi_signo;

		if (concerns_only_us(&info))
			continue;
		if (is_stop_signal(signal))
			relay->stop_signal = signal;
		if (would_stop(relay, signal))
			signal = SIGSTOP;
		if (signal == SIGCONT) {
			terminal_follow(&relay->terminal);
			group |= relay->stop_signal != 0;
			relay->stop_signal = 0;
		}
		if (!group || !terminal_signal(&relay->terminal, signal))
			send_signal(relay, signal, group);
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

/* Stop @target, which is or includes this process. False if that is in an orphaned group. */
static bool stop(pid_t target, int signal)
{
	sigset_t set = only(signal);

	if (take_continue())
		return true;
	kill(target, signal);
	sigprocmask(SIG_UNBLOCK, &set, NULL);
	sigprocmask(SIG_BLOCK, &set, NULL);
	return take_continue();
}

/* If nothing stops here, the job goes on at once, as it would cold. */
static void stop_with_job(struct relay *relay, pid_t target, int signal)
{
	relay->stop_signal = 0;
	terminal_catch_up(&relay->terminal);
	if (stop(target, signal))
		terminal_resume(&relay->terminal);
	else if (signal != SIGTSTP)
		terminal_orphan(&relay->terminal);
	send_signal(relay, SIGCONT, true);
}

static bool is_for_debugger(const struct relay *relay, int signal)
{
	return relay->is_debugged && signal == SIGSTOP && !relay->stop_signal;
}

void relay_follow_stop(struct relay *relay)
{
	int signal = zygote_job_take_stop(relay->job);

	if (!signal || is_for_debugger(relay, signal) || !is_still_stopped(relay))
		return;
	if (relay->terminal.leader < 0)
		return stop_with_job(relay, getpid(),
				     relay->stop_signal ? relay->stop_signal : SIGSTOP);
	/* That was the leader, whose pid the daemon shows as the job's. */
	zygote_kill_pid(relay->client, zygote_job_pid(relay->job), SIGCONT, false);
	send_signal(relay, SIGSTOP, false);
}

void relay_hear_leader(struct relay *relay)
{
	struct terminal *terminal = &relay->terminal;
	struct leader_message news;
	bool by_itself;

	if (recv(terminal->leader, &news, sizeof(news), 0) < (ssize_t)sizeof(news))
		return close_fd(&terminal->leader);
	relay_forward(relay);
	if (news.type != LEADER_STOPPED || news.count != relay->nr_continues ||
	    is_for_debugger(relay, news.value))
		return;
	terminal_follow(terminal);
	by_itself = !relay->stop_signal && is_stop_signal(news.value);
	/* It touched the pty before it was known to be in the foreground again. */
	if (by_itself && news.value != SIGTSTP && !terminal->in_background)
		return send_signal(relay, SIGCONT, true);
	/* An editor or the kernel stopped the job's group, which cold would be this one. */
	stop_with_job(relay, by_itself ? 0 : getpid(), news.value);
}

bool relay_kill_job(struct relay *relay)
{
	struct pollfd ended = { zygote_job_pidfd(relay->job), POLLIN, 0 };
	pid_t pid = local_pid(relay->job);

	if (terminal_tell_leader(&relay->terminal, LEADER_SIGNAL_GROUP, SIGKILL) &&
	    poll(&ended, 1, LEADER_PATIENCE_MS) > 0)
		return true;
	/* A mounted /proc can be another namespace's, so the daemon's number must agree. */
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
