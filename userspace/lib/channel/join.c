// SPDX-License-Identifier: MIT
/* Getting an endpoint from the daemon. */
#include <poll.h>
#include <sys/un.h>

#include "lib/channel/endpoint.h"
#include "lib/client/address.h"
#include "lib/client/files.h"
#include "lib/wire.h"

#define PATIENCE_S 30

static int take_answer(struct wire_frame *frame)
{
	struct wire_failed failed;

	if (frame->type == WIRE_DONE && frame->nr_fds == 1)
		return private_fd(take_fd(&frame->fds[0]));
	if (frame->type != WIRE_FAILED ||
	    wire_take_head(frame, &failed, sizeof(failed), false) < 0 || failed.error <= 0 ||
	    !wire_strings(frame))
		return fail(-EPROTO, "cannot join the bus: the daemon's answer makes no sense");
	return fail_as(failed.failure, -failed.error, "cannot join the bus: %s",
		       (const char *)frame->body);
}

static int await_answer(int socket)
{
	uint64_t deadline = now_ns() + PATIENCE_S * NSEC_PER_SEC, now;
	struct pollfd readable = { .fd = socket, .events = POLLIN };

	while ((now = now_ns()) < deadline)
		if (poll(&readable, 1, (int)((deadline - now) / NSEC_PER_MSEC) + 1) > 0)
			return 0;
	return -ETIMEDOUT;
}

static int ask(int socket)
{
	CLEANUP(free_pointer) struct wire_buffer *buffer = malloc(sizeof(*buffer));
	struct wire_message request = { .type = WIRE_JOIN, .id = 1 };
	struct wire_reader reader;
	struct wire_frame frame;
	int ret;

	if (!buffer)
		return fail_memory();
	ret = wire_send(socket, &request, MSG_NOSIGNAL);
	/* A daemon that has hung up may have said why. */
	if (ret >= 0 || ret == -EPIPE || ret == -ECONNRESET)
		ret = await_answer(socket);
	if (ret >= 0)
		ret = wire_receive(socket, buffer, MSG_DONTWAIT, &reader);
	if (ret == -ECONNRESET)
		ret = wire_receive(socket, buffer, MSG_DONTWAIT, &reader);
	if (ret < 0)
		return fail(ret, "cannot join the bus: the daemon does not answer: %s",
			    strerror(-ret));
	ret = wire_reader_next(&reader, &frame);
	ret = ret > 0 ? take_answer(&frame) : channel_fail(ret ?: -EPROTO, "join the bus");
	wire_reader_end(&reader);
	return ret;
}

/* Anyone can bind an abstract name, so it counts only if the listener is @pid itself. */
static int connect_to_daemon(pid_t pid)
{
	struct sockaddr_un name = { .sun_family = AF_UNIX };
	struct timeval patience = { .tv_sec = PATIENCE_S };
	CLEANUP(close_fd) int fd = -1;
	struct ucred peer;
	socklen_t size;

	if (pid <= 0)
		return -ESRCH;
	fd = private_fd(socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0));
	if (fd < 0)
		return fd;
	/* It limits the wait for room in the backlog. */
	setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof(patience));
	size = offsetof(struct sockaddr_un, sun_path) + 1 +
	       sprintf(name.sun_path + 1, WIRE_BUS_ADDRESS, pid);
	if (TEMP_FAILURE_RETRY(connect(fd, (struct sockaddr *)&name, size)) < 0)
		return -errno;
	size = sizeof(peer);
	if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) < 0 || peer.pid != pid)
		return -ESRCH;
	return take_fd(&fd);
}

static pid_t parent_of(pid_t pid)
{
	struct proc_file status;
	uint64_t parent;
	char path[32];

	snprintf(path, sizeof(path), "/proc/%d/status", pid);
	proc_read(&status, path);
	return proc_number(&status, "PPid", 10, &parent) ? (pid_t)parent : 0;
}

/* A container may show either of the two, or neither: this only decides how a failure is told. */
static bool module_is_missing(void)
{
	return access("/dev/zygote", F_OK) < 0 && access("/sys/module/zygote", F_OK) < 0;
}

int join_bus(void)
{
	CLEANUP(close_fd) int socket = connect_to_daemon(getppid());
	bool hopeless;

	if (socket < 0)
		socket = connect_to_daemon(parent_of(getsid(0)));
	if (socket >= 0)
		return ask(socket);
	hopeless = module_is_missing();
	socket = address_connect(NULL, !hopeless);
	if (hopeless && nobody_listens(socket))
		return fail(
			-EOPNOTSUPP,
			"the channel needs the kernel module zygote.ko, which is not loaded; load it, as root, with `modprobe zygote`");
	return socket < 0 ? socket : ask(socket);
}
