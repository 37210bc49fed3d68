// SPDX-License-Identifier: MIT
/*
 * The template's half of the plain engine. The template forks when the daemon says so. Each embryo
 * has a socket of its own to the daemon, so that a request enters no other process.
 */
#include <linux/sched.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include "lib/spec.h"
#include "lib/template/embryo.h"

#define WARM_BUFFER_SIZE (12 << 10)

static struct wire_buffer *buffer;
static int embryo_socket;

static void plain_prepare(int fd)
{
	buffer = template_reserve(sizeof(*buffer));
	plain_steps_prepare();
}

/*
 * clone3() only for a cgroup, since container runtimes forbid it. For clone(), architectures differ
 * on whether the address of the child's id comes fourth or fifth; the other is unused.
 */
static pid_t clone_sibling(const struct birth *birth, int *pidfd)
{
	const int flags = CLONE_PARENT | CLONE_PIDFD | CLONE_CHILD_SETTID | CLONE_CHILD_CLEARTID;
	struct clone_args args = {
		.flags = flags | CLONE_INTO_CGROUP,
		.pidfd = (uintptr_t)pidfd,
		.child_tid = (uintptr_t)birth->tid_address,
		.cgroup = birth->cgroup,
	};

	if (birth->cgroup >= 0)
		return or_errno(syscall(SYS_clone3, &args, sizeof(args)));
	return or_errno(syscall(SYS_clone, flags | SIGCHLD, 0, pidfd, birth->tid_address,
				birth->tid_address));
}

static int make_embryo(const struct birth *birth)
{
	struct template_embryo embryo = { .size = sizeof(embryo), .cookie = birth->cookie };
	int pair[2] = { -1, -1 }, fds[2] = { -1, -1 };
	struct wire_message message = {
		.type = TEMPLATE_EMBRYO,
		.head = &embryo,
		.head_size = sizeof(embryo),
		.fds = fds,
	};
	int ret;

	ret = birth->error ?: or_errno(socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair));
	embryo.pid = ret < 0 ? ret : clone_sibling(birth, &fds[1]);
	if (embryo.pid == 0) {
		close(pair[0]);
		embryo_socket = pair[1];
		return 0;
	}

	fds[0] = pair[0];
	message.nr_fds = embryo.pid > 0 ? ARRAY_SIZE(fds) : 0;
	close_fd(&pair[1]);
	ret = wire_send(TEMPLATE_CONTROL_FD, &message, 0);
	close_fd(&fds[0]);
	close_fd(&fds[1]);
	if (ret < 0)
		template_fail("cannot hand an embryo to the daemon: %s", strerrordesc_np(-ret));
	return embryo.pid;
}

/* The daemon has hung up, or is gone, when there is no frame of this @type. */
static void receive(int socket, uint16_t type, struct wire_reader *reader, struct wire_frame *frame)
{
	if (wire_receive(socket, buffer, 0, reader) < 0 || wire_reader_next(reader, frame) != 1 ||
	    frame->type != type)
		_exit(0);
}

static void plain_serve(void)
{
	struct template_fork order;
	struct wire_reader reader;
	struct wire_frame frame;

	for (;;) {
		receive(TEMPLATE_CONTROL_FD, TEMPLATE_FORK, &reader, &frame);
		if (wire_take_head(&frame, &order, sizeof(order), false) < 0)
			_exit(1);
		wire_reader_end(&reader);
		while (order.count--)
			if (birth_give(make_embryo))
				return;
	}
}

static void plain_await(struct zygote_await *await)
{
	struct embryo_result result = { .size = sizeof(result), .step = ZYGOTE_STEP_SPEC };
	struct wire_message message = {
		.type = EMBRYO_RESULT,
		.head = &result,
		.head_size = sizeof(result),
	};
	struct plain_request request = { .socket = embryo_socket, .await = await };
	struct wire_reader reader;
	struct wire_frame frame;

	memset(buffer, 0, WARM_BUFFER_SIZE);
	receive(embryo_socket, EMBRYO_SPECIALIZE, &reader, &frame);
	request.spec = frame.body;
	request.fds = frame.fds;
	request.nr_fds = frame.nr_fds;
	result.error = -spec_check(request.spec, frame.size, frame.nr_fds);
	if (!result.error)
		result.error = -plain_steps_apply(&request, &result.step);

	/* The daemon takes silence to mean that no job code ran, and tries another embryo. */
	if (wire_send(request.socket, &message, 0) < 0 || result.error)
		_exit(1);
	close(request.socket);
	/* The steps have dealt with every descriptor, and their numbers may now be the job's. */
	reader.nr_fds = 0;
	wire_reader_end(&reader);
}

const struct template_engine_ops template_engine_plain = {
	.prepare = plain_prepare,
	.serve = plain_serve,
	.await = plain_await,
};
