// SPDX-License-Identifier: MIT
/*
 * The leader signals the job, hands it the terminal, reports its stops and ends as it does.
 *
 * It lives in the job's memory. So once the job runs it keeps out of libc, whose errno is the
 * job's. And the job could take it over, perhaps after giving up privileges that the leader still
 * has. So the job does not run until a filter has left the leader nothing that it could use.
 */
#include "lib/template/leader.h"

#include <linux/audit.h>
#include <linux/filter.h>
#include <linux/futex.h>
#include <linux/seccomp.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/wait.h>

#include "lib/signals.h"
#include "lib/template/protocol.h"

#if HAVE_LEADER

#define DAEMON_PATIENCE_MS 1000
#define ANY (-1)

/* The system call @number may be made, if its argument @index has @value. */
struct permit {
	int number;
	int index;
	uint32_t value;
};

/* The result, or -errno. */
static long call(long number, long first, long second, long third, long fourth)
{
	register long r10 __asm__("r10") = fourth;

	__asm__ volatile("syscall"
			 : "+a"(number)
			 : "D"(first), "S"(second), "d"(third), "r"(r10)
			 : "rcx", "r11", "memory");
	return number;
}

static struct sock_filter *add_check(struct sock_filter *at, size_t offset, uint32_t value,
				     uint8_t skip_if_not)
{
	*at++ = (struct sock_filter)BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offset);
	*at++ = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, value, 0, skip_if_not);
	return at;
}

static struct sock_filter *add_permit(struct sock_filter *at, const struct permit *permit)
{
	at = add_check(at, offsetof(struct seccomp_data, nr), permit->number,
		       permit->index == ANY ? 1 : 3);
	/* The lower half: each of these arguments is an int. */
	if (permit->index != ANY)
		at = add_check(at, offsetof(struct seccomp_data, args) + 8UL * permit->index,
			       permit->value, 1);
	*at++ = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW);
	return at;
}

static int confine(const struct leader *leader)
{
	const struct permit permits[] = {
		{ SYS_poll, ANY, 0 },
		{ SYS_read, ANY, 0 },
		{ SYS_write, 0, leader->socket },
		{ SYS_wait4, ANY, 0 },
		{ SYS_kill, 0, leader->job },
		{ SYS_kill, 0, -leader->job },
		{ SYS_kill, 0, leader->pid },
		{ SYS_ioctl, 1, TIOCGPGRP },
		{ SYS_ioctl, 1, TIOCSPGRP },
		{ SYS_futex, 1, FUTEX_WAKE_PRIVATE },
		{ SYS_prctl, 0, PR_SET_DUMPABLE },
		{ SYS_rt_sigaction, ANY, 0 },
		{ SYS_rt_sigprocmask, ANY, 0 },
		{ SYS_restart_syscall, ANY, 0 },
		{ SYS_exit_group, ANY, 0 },
	};
	struct sock_filter code[5 * ARRAY_SIZE(permits) + 3], *at = code + 2;
	struct sock_fprog program = { .filter = code };

	for (size_t i = 0; i < ARRAY_SIZE(permits); i++)
		at = add_permit(at, &permits[i]);
	add_check(code, offsetof(struct seccomp_data, arch), AUDIT_ARCH_X86_64, at - (code + 2));
	*at++ = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS);
	program.len = at - code;
	if (prctl(PR_SET_NO_NEW_PRIVS, 1L, 0L, 0L, 0L) < 0)
		return -1;
	return prctl(PR_SET_SECCOMP, (long)SECCOMP_MODE_FILTER, &program);
}

/* The job's pipes must end when the job closes them. */
static void close_others(int one, int other)
{
	int low = one < other ? one : other, high = one < other ? other : one;

	if (low > 0)
		close_range(0, low - 1, 0);
	if (high > low + 1)
		close_range(low + 1, high - 1, 0);
	close_range(high + 1, ~0U, 0);
}

static void give_terminal(const struct leader *leader, pid_t group)
{
	/* A group that the job gave it to may be gone. */
	if (call(SYS_ioctl, leader->terminal, TIOCSPGRP, (long)&group, 0) < 0)
		call(SYS_ioctl, leader->terminal, TIOCSPGRP, (long)&leader->job, 0);
}

/* The job is waiting, so libc is still the leader's to use. */
static void prepare(struct leader *leader)
{
	sigset_t all;

	leader->pid = getpid();
	leader->foreground = leader->job;
	close_others(leader->terminal, leader->socket);
	signal(SIGCHLD, SIG_DFL);
	sigfillset(&all);
	leader->signals = signalfd(-1, &all, SFD_NONBLOCK);
	if (leader->signals < 0 || setpgid(leader->job, leader->job) < 0 || confine(leader) < 0) {
		dprintf(leader->terminal,
			"zygote: cannot lead the job's session: %m; try --no-tty\n");
		kill(leader->job, SIGKILL);
		_exit(EXIT_FAILED);
	}
	if (!leader->in_background)
		give_terminal(leader, leader->job);
}

void leader_await(struct leader *leader)
{
	call(SYS_prctl, PR_SET_PDEATHSIG, SIGKILL, 0, 0);
	/* If the leader died before that, the parent is the daemon. */
	if (call(SYS_getppid, 0, 0, 0, 0) != call(SYS_getsid, 0, 0, 0, 0))
		call(SYS_exit_group, EXIT_FAILED, 0, 0, 0);
	while (!leader->ready)
		call(SYS_futex, (long)&leader->ready, FUTEX_WAIT_PRIVATE, 0, 0);
}

static void end_as_job(const struct leader *leader, int status)
{
	static const uint64_t default_action[4];
	int signal = WTERMSIG(status);

	/* The group that has the terminal when its leader exits gets SIGHUP. */
	give_terminal(leader, leader->pid);
	if (WIFSIGNALED(status)) {
		uint64_t mask = SIGNAL_BIT(signal);

		call(SYS_prctl, PR_SET_DUMPABLE, 0, 0, 0);
		call(SYS_rt_sigaction, signal, (long)default_action, 0, sizeof(mask));
		call(SYS_rt_sigprocmask, SIG_UNBLOCK, (long)&mask, 0, sizeof(mask));
		call(SYS_kill, leader->pid, signal, 0, 0);
	}
	call(SYS_exit_group, WEXITSTATUS(status), 0, 0, 0);
}

static void look_at_job(const struct leader *leader)
{
	struct leader_message stop = { .type = LEADER_STOPPED, .count = leader->nr_continues };
	int status = 0;

	while (call(SYS_wait4, leader->job, (long)&status, WNOHANG | WUNTRACED, 0) > 0) {
		if (!WIFSTOPPED(status))
			end_as_job(leader, status);
		stop.value = WSTOPSIG(status);
		call(SYS_write, leader->socket, (long)&stop, sizeof(stop), 0);
	}
}

static void pass_on(const struct leader *leader, const struct signalfd_siginfo *info)
{
	pid_t sender = (pid_t)info->ssi_pid;
	int signal = (int)info->ssi_signo;

	/* What the job sends its parent is not meant to come back. */
	if (sender == leader->pid || sender == leader->job)
		return;
	/* The pty's hang-up is left out: the client passes on that of the user's terminal. */
	if (info->ssi_code <= 0)
		call(SYS_kill, leader->job, signal, 0, 0);
	else if (signal == SIGINT || signal == SIGQUIT || signal == SIGTSTP || signal == SIGWINCH)
		call(SYS_kill, -leader->job, signal, 0, 0);
}

static void set_background(struct leader *leader, bool background)
{
	if (background == leader->in_background)
		return;
	leader->in_background = background;
	if (background)
		call(SYS_ioctl, leader->terminal, TIOCGPGRP, (long)&leader->foreground, 0);
	give_terminal(leader, background ? leader->pid : leader->foreground);
}

/* False once the client is gone. */
static bool obey(struct leader *leader)
{
	struct leader_message order = { 0 };

	if (call(SYS_read, leader->socket, (long)&order, sizeof(order), 0) <= 0)
		return false;
	if (order.type == LEADER_BACKGROUND)
		set_background(leader, order.value);
	if (order.type != LEADER_SIGNAL && order.type != LEADER_SIGNAL_GROUP)
		return true;
	leader->nr_continues += order.value == SIGCONT;
	call(SYS_kill, order.type == LEADER_SIGNAL ? leader->job : -leader->job, order.value, 0, 0);
	return true;
}

/* The daemon kills the whole session, unless it hears of an exit before it misses the client. */
static void lose_client(const struct leader *leader)
{
	call(SYS_kill, -leader->job, SIGKILL, 0, 0);
	call(SYS_poll, 0, 0, DAEMON_PATIENCE_MS, 0);
	call(SYS_kill, leader->pid, SIGKILL, 0, 0);
}

void leader_main(struct leader *leader, pid_t job)
{
	struct signalfd_siginfo info = { 0 };
	struct pollfd fds[2];

	leader->job = job;
	prepare(leader);
	fds[0] = (struct pollfd){ leader->signals, POLLIN, 0 };
	fds[1] = (struct pollfd){ leader->socket, POLLIN, 0 };
	leader->ready = true;
	call(SYS_futex, (long)&leader->ready, FUTEX_WAKE_PRIVATE, 1, 0);

	for (;;) {
		call(SYS_poll, (long)fds, ARRAY_SIZE(fds), -1, 0);
		while (call(SYS_read, leader->signals, (long)&info, sizeof(info), 0) > 0)
			pass_on(leader, &info);
		if (fds[1].revents && !obey(leader))
			lose_client(leader);
		look_at_job(leader);
	}
}

#endif
