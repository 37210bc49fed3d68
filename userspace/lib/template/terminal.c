// SPDX-License-Identifier: MIT
/*
 * A child's controlling terminal, and the split into a session leader and a job.
 *
 * A job that leads its session differs from one that a shell started: its group is orphaned, so
 * the terminal's stop signals are dropped, and its exit hangs up on whatever it leaves running.
 * So the child stays behind as the leader (leader.c), and a new process goes on as the job.
 *
 * A fork would copy the page tables, and every prefaulted page would fault again. Instead the two
 * share the address space. The job inherits the stack and libc's thread, and the leader moves out.
 */
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/rseq.h>

#include "lib/template/embryo.h"
#include "lib/template/leader.h"

#define LEADER_STACK_SIZE (16 << 10)

/* What the kernel knows of libc's thread, and does not pass to a clone that shares memory. */
struct thread {
	uint64_t tid_address;
	void *robust_list;
	size_t robust_size;
	stack_t signal_stack;
};

static struct leader leader = { .socket = -1 };

void terminal_attach(uint64_t cookie)
{
	if (!(cookie & TEMPLATE_COOKIE_TERMINAL))
		return;
	leader.terminal = TEMPLATE_COOKIE_FD(cookie, TEMPLATE_COOKIE_TERMINAL_SHIFT);
	if (ioctl(leader.terminal, TIOCSCTTY, 0) < 0) {
		dprintf(STDERR_FILENO,
			"zygote: descriptor %d cannot be the controlling terminal: %m\n",
			leader.terminal);
		_exit(EXIT_REFUSED);
	}
	if (cookie & TEMPLATE_COOKIE_LEADER)
		leader.socket = TEMPLATE_COOKIE_FD(cookie, TEMPLATE_COOKIE_LEADER_SHIFT);
	leader.in_background = cookie & TEMPLATE_COOKIE_BACKGROUND;
}

#if HAVE_LEADER

static bool thread_give_up(struct thread *thread)
{
	if (prctl(PR_GET_TID_ADDRESS, &thread->tid_address) < 0 ||
	    syscall(SYS_get_robust_list, 0, &thread->robust_list, &thread->robust_size) < 0 ||
	    sigaltstack(NULL, &thread->signal_stack) < 0 || threads_rseq(RSEQ_FLAG_UNREGISTER) < 0)
		return false;
	syscall(SYS_set_tid_address, NULL);
	syscall(SYS_set_robust_list, NULL, thread->robust_size);
	return true;
}

static void thread_take_over(const struct thread *thread)
{
	pid_t tid = (pid_t)syscall(SYS_set_tid_address, thread->tid_address);

	if (thread->tid_address)
		*(pid_t *)(uintptr_t)thread->tid_address = tid;
	syscall(SYS_set_robust_list, thread->robust_list, thread->robust_size);
	sigaltstack(&thread->signal_stack, NULL);
	threads_rseq(0);
}

/* The job would get an empty one, and could not return. */
static bool has_shadow_stack(void)
{
	uint64_t pointer = 0;

	/* This does nothing where there is none. */
	__asm__ volatile("rdsspq %0" : "+r"(pointer));
	return pointer;
}

/* True in the job, and false if there is none. The leader never touches this stack again. */
static bool clone_job(void)
{
	static _Alignas(16) char stack[LEADER_STACK_SIZE];
	long result = SYS_clone;

	__asm__ volatile("syscall\n\t"
			 "test %%rax, %%rax\n\t"
			 "jle 1f\n\t"
			 "mov %[top], %%rsp\n\t"
			 "mov %[leader], %%rdi\n\t"
			 "mov %%rax, %%rsi\n\t"
			 "call *%[main]\n"
			 "1:"
			 : "+&a"(result)
			 : "D"((long)(CLONE_VM | SIGCHLD)),
			   "S"(0L), [top] "r"(stack + sizeof(stack)), [leader] "r"(&leader),
			   [main] "r"(leader_main)
			 : "rcx", "r11", "cc", "memory");
	return result == 0;
}

static void split(void)
{
	struct thread thread = { 0 };
	sigset_t all, mask;

	/* Threads would stay with the leader. */
	if (threads_count() > 1 || has_shadow_stack() || prctl(PR_GET_SECCOMP) < 0)
		return;
	sigfillset(&all);
	sigprocmask(SIG_SETMASK, &all, &mask);
	if (thread_give_up(&thread)) {
		if (clone_job())
			leader_await(&leader);
		thread_take_over(&thread);
	}
	sigprocmask(SIG_SETMASK, &mask, NULL);
}

#else

static void split(void)
{
}

#endif

void terminal_split(void)
{
	if (leader.socket < 0)
		return;
	split();
	/* The client must know that there is no leader before it shows the job's first output. */
	if (!leader.ready)
		shutdown(leader.socket, SHUT_RDWR);
	close(leader.socket);
	close(leader.terminal);
}
