// SPDX-License-Identifier: MIT
#include "daemon/handshake.h"

#include <poll.h>
#include <signal.h>
#include <sys/pidfd.h>

#include "daemon/engine.h"
#include "daemon/template.h"
#include "lib/spec.h"

struct handshake {
	struct job *job;
	int socket;
	pid_t pid;
	int pidfd;
	struct loop_op op;
	struct loop_timer patience;
};

void handshake_free(struct job *job)
{
	struct handshake *handshake = job->handshake;

	if (!handshake)
		return;
	job->handshake = NULL;
	timer_stop(&handshake->patience);
	loop_close_from(&handshake->socket, job->template->config->dropped);
	loop_close(&handshake->pidfd);
	free(handshake);
}

static void refuse(struct handshake *handshake, const struct late_result *result)
{
	struct failure failure = FAILURE(SYSTEM, result->error);
	struct complaint cause;

	if (result->error == EPERM || result->error == EACCES)
		failure.kind = ZYGOTE_FAILURE_REFUSED;
	failure.step = result->step;
	complain(&cause, 0, "%.*s", (int)sizeof(result->cause), result->cause);
	pidfd_send_signal(handshake->pidfd, SIGKILL, NULL, 0);
	job_fail(handshake->job, failure, cause.text);
}

/* Not recv(): the kernel would close the descriptors that came along, and that can block. */
static bool receive_result(int socket, struct late_result *result)
{
	static struct wire_buffer buffer;
	struct wire_reader reader;
	bool is_whole;

	if (wire_receive(socket, &buffer, MSG_DONTWAIT, &reader) < 0)
		return false;
	is_whole = reader.end - reader.next == sizeof(*result);
	memcpy(result, buffer.data, sizeof(*result));
	loop_reader_end(&reader);
	return is_whole;
}

static void child_spoke(struct loop_op *op, int events)
{
	static const struct late_result silence = { SPEC_STEP_SANDBOX, ESRCH,
						    "the child died, or was too slow" };
	struct handshake *handshake = container_of(op, struct handshake, op);
	struct job *job = handshake->job;
	struct late_result result;

	if (!receive_result(handshake->socket, &result))
		return refuse(handshake, &silence);
	if (result.error)
		return refuse(handshake, &result);
	if (send(handshake->socket, "", 1, MSG_DONTWAIT | MSG_NOSIGNAL) != 1)
		return refuse(handshake, &silence);
	job_started(job, handshake->pid, take_fd(&handshake->pidfd));
	handshake_free(job);
}

static void give_up(struct loop_timer *timer)
{
	shutdown(container_of(timer, struct handshake, patience)->socket, SHUT_RDWR);
}

void handshake_begin(struct job *job, pid_t pid, int pidfd)
{
	struct handshake *handshake = job->handshake;

	handshake->pid = pid;
	handshake->pidfd = pidfd;
	timer_start(&handshake->patience, CLAIM_TIMEOUT_MS * NSEC_PER_MSEC);
	loop_poll(&handshake->op, handshake->socket, POLLIN);
}

int handshake_require(struct job *job)
{
	struct handshake *handshake;
	int pair[2], ret;

	if (job->handshake)
		return 0;
	handshake = malloc(sizeof(*handshake));
	if (!handshake)
		return -ENOMEM;
	*handshake =
		(struct handshake){ .job = job, .socket = -1, .pidfd = -1, .op.done = child_spoke };
	timer_init(&handshake->patience, give_up);
	job->handshake = handshake;
	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair) < 0)
		return -errno;
	handshake->socket = pair[0];
	ret = order_add_own_fd(&job->order, pair[1]);
	return ret < 0 ? ret : order_add_note(&job->order, TEMPLATE_NOTE_HANDSHAKE "%d", ret);
}
