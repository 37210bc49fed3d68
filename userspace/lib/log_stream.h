/* SPDX-License-Identifier: MIT */
/* Standard error as a log that several processes write to, and that none of them waits for. */
#ifndef ZYGOTE_LOG_STREAM_H
#define ZYGOTE_LOG_STREAM_H

#include "lib/util.h"

struct log_stream {
	int fd;
	bool is_pipe;
	bool is_socket;
	bool may_block;
	bool is_torn; /* the last line went out only in part */
};

void log_stream_open(struct log_stream *stream);
/* Whether it is so empty that a line more leaves room for those of other writers. */
bool log_stream_has_spare_room(const struct log_stream *stream);
/* A line of up to PIPE_BUF bytes with its line feed, in one write. -EAGAIN if the log is full. */
int log_stream_write(struct log_stream *stream, const char *line, size_t size);

#endif
