// SPDX-License-Identifier: MIT
#include "lib/log_stream.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/stat.h>

void log_stream_open(struct log_stream *stream)
{
	struct stat file;
	int own;

	*stream = (struct log_stream){ .fd = STDERR_FILENO };
	if (fstat(STDERR_FILENO, &file) < 0)
		return;
	stream->is_pipe = S_ISFIFO(file.st_mode);
	stream->is_socket = S_ISSOCK(file.st_mode);
	if (!stream->is_pipe && !isatty(STDERR_FILENO))
		return;
	/* Opened anew, since O_NONBLOCK would reach all who share the open file. */
	own = open("/proc/self/fd/2", O_WRONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
	stream->may_block = own < 0;
	if (own >= 0)
		stream->fd = own;
}

/* Or broken, which the write then tells. */
static short poll_now(const struct log_stream *stream)
{
	struct pollfd log = { .fd = stream->fd, .events = POLLOUT };

	return (short)(poll(&log, 1, 0) == 1 ? log.revents : 0);
}

/*
 * A socket polls as full well before it is. Lines can leave half of each of a pipe's pages empty.
 */
bool log_stream_has_spare_room(const struct log_stream *stream)
{
	short events = poll_now(stream);
	int unread;

	if (events != POLLOUT || !stream->is_pipe || ioctl(stream->fd, FIONREAD, &unread) < 0)
		return events;
	return unread <= fcntl(stream->fd, F_GETPIPE_SZ) / 3;
}

static int put(const struct log_stream *stream, const char *data, size_t size)
{
	if (stream->is_socket)
		return or_errno(send(stream->fd, data, size, MSG_DONTWAIT | MSG_NOSIGNAL));
	if (stream->may_block && !poll_now(stream))
		return -EAGAIN;
	return or_errno(write(stream->fd, data, size));
}

/* The rest of a torn line is never sent: after another writer's line it would start one. */
int log_stream_write(struct log_stream *stream, const char *line, size_t size)
{
	int ret = stream->is_torn ? put(stream, "\n", 1) : 0;

	if (ret < 0)
		return ret;
	ret = put(stream, line, size);
	stream->is_torn = ret > 0 && (size_t)ret < size;
	return ret < 0 ? ret : 0;
}
