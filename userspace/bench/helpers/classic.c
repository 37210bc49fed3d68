// SPDX-License-Identifier: MIT
/*
 * Android's way: preload; then for each request on a socket fork, and specialize the child by
 * system calls. It takes the steps that a Zygote job with no options gets, and no others.
 *
 *	classic small|huge SOCKET...
 *
 * It writes a byte to its standard output when it is ready.
 */
#include "bench/helpers/classic.h"

#include <err.h>
#include <grp.h>
#include <signal.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include "bench/helpers/job.h"
#include "bench/machine.h"
#include "lib/template/heap.h"

#define HUGE_PAGE (2UL << 20)
#define MAX_ARGS 4

static struct child {
	pid_t pid;
	int client;
	uint32_t tag;
} children[CLASSIC_MAX_JOBS];
static size_t nr_children;

static bool specialize(const struct ucred *peer, int output)
{
	sigset_t none;

	sigemptyset(&none);
	return dup2(output, STDOUT_FILENO) >= 0 && close_range(STDERR_FILENO + 1, ~0U, 0) == 0 &&
	       chdir("/") == 0 && setsid() >= 0 &&
	       (peer->uid != 0 || setgroups(0, NULL) == 0 || errno == EPERM) &&
	       setresgid(peer->gid, peer->gid, peer->gid) == 0 &&
	       setresuid(peer->uid, peer->uid, peer->uid) == 0 && prctl(PR_SET_NAME, "job") == 0 &&
	       sigprocmask(SIG_SETMASK, &none, NULL) == 0;
}

static void answer(const struct child *child, int status, uint64_t cpu_ns)
{
	struct classic_reply reply = { child->tag, child->pid, status, cpu_ns };

	if (send(child->client, &reply, sizeof(reply), MSG_NOSIGNAL) < 0)
		exit(EXIT_FAILURE);
}

static void spawn(int client, struct classic_request *request, size_t size, int output)
{
	struct child *child = &children[nr_children];
	char *argv[MAX_ARGS + 1] = { "job" }, *arg;
	socklen_t peer_size = sizeof(struct ucred);
	struct ucred peer;
	int argc = 1;

	if (nr_children++ == CLASSIC_MAX_JOBS ||
	    getsockopt(client, SOL_SOCKET, SO_PEERCRED, &peer, &peer_size) < 0)
		errx(EXIT_FAILURE, "too many jobs, or no peer");
	for_each_string(arg, request->args, size)
		if (argc < MAX_ARGS)
			argv[argc++] = arg;
	*child = (struct child){ .client = client, .tag = request->tag };
	child->pid = fork();
	if (child->pid < 0)
		err(EXIT_FAILURE, "cannot fork");
	if (child->pid == 0)
		_exit(specialize(&peer, output) ? zygote_main(argc, argv) : 126);
	answer(child, CLASSIC_RUNNING, 0);
}

static void serve(int client)
{
	struct classic_request request = { 0 };
	union {
		struct cmsghdr head;
		char bytes[CMSG_SPACE(sizeof(int))];
	} control = { 0 };
	struct msghdr message = {
		.msg_iov = &(struct iovec){ &request, sizeof(request) - 1 },
		.msg_iovlen = 1,
		.msg_control = &control,
		.msg_controllen = sizeof(control),
	};
	ssize_t size = recvmsg(client, &message, 0);
	int output;

	if (size <= (ssize_t)sizeof(request.tag) || control.head.cmsg_type != SCM_RIGHTS)
		exit(size != 0);
	memcpy(&output, CMSG_DATA(&control.head), sizeof(output));
	spawn(client, &request, size - sizeof(request.tag), output);
	close(output);
}

static void reap(int signals)
{
	struct signalfd_siginfo info;
	struct rusage usage;
	int status;
	pid_t pid;

	if (read(signals, &info, sizeof(info)) < 0)
		err(EXIT_FAILURE, "cannot read a signal");
	while (nr_children && (pid = wait4(-1, &status, WNOHANG, &usage)) > 0) {
		struct child *child = children;

		while (child < children + nr_children - 1 && child->pid != pid)
			child++;
		answer(child, status, cpu_in(&usage));
		*child = children[--nr_children];
	}
}

static void watch(int epoll, int fd)
{
	struct epoll_event event = { .events = EPOLLIN, .data.fd = fd };

	if (epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &event) < 0)
		err(EXIT_FAILURE, "cannot watch descriptor %d", fd);
}

static int open_signals(void)
{
	sigset_t wanted;

	sigemptyset(&wanted);
	sigaddset(&wanted, SIGCHLD);
	sigprocmask(SIG_BLOCK, &wanted, NULL);
	return signalfd(-1, &wanted, 0);
}

/* The byte that says so is an errno. */
static unsigned char preload(bool huge)
{
	uintptr_t start = ALIGN_UP((uintptr_t)sbrk(0), HUGE_PAGE), end;

	if (zygote_preload() != 0)
		return ENOMEM;
	end = ALIGN_DOWN((uintptr_t)sbrk(0), HUGE_PAGE);
	return huge && end > start && madvise((void *)start, end - start, MADV_COLLAPSE) ? errno :
											   0;
}

int main(int argc, char **argv)
{
	int epoll = epoll_create1(0), signals = open_signals();
	unsigned char error = argc > 2 ? preload(streq(argv[1], "huge")) : EINVAL;
	struct epoll_event events[64];

	watch(epoll, signals);
	for (int i = 2; i < argc; i++)
		watch(epoll, (int)strtol(argv[i], NULL, 10));
	if (write(STDOUT_FILENO, &error, 1) != 1 || error)
		return EXIT_FAILURE;
	for (;;) {
		int count = epoll_wait(epoll, events, ARRAY_SIZE(events), -1);

		for (int i = 0; i < count; i++) {
			if (events[i].data.fd == signals)
				reap(signals);
			else
				serve(events[i].data.fd);
		}
	}
}
