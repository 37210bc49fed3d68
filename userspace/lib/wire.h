/* SPDX-License-Identifier: MIT */
/*
 * The wire format, between a client and the daemon and between the daemon and its templates.
 *
 * The sockets are SOCK_SEQPACKET. A packet holds one or more frames, each a header and a body
 * padded to 8 bytes, in the machine's byte order. The packet's descriptors belong to its frames,
 * in order. A body that does not fit a packet is spilled: it travels in a sealed memfd, which is
 * the frame's last descriptor.
 *
 * A reply has the id of its request. The fixed part of a body may grow where it carries its size.
 */
#ifndef ZYGOTE_WIRE_H
#define ZYGOTE_WIRE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/socket.h>

#define WIRE_VERSION 1
#define WIRE_MAX_PACKET (64 << 10)
#define WIRE_MAX_BODY (8 << 20)
#define WIRE_MAX_FDS 253 /* in a packet: the kernel's SCM_MAX_FD */
#define WIRE_MAX_NAME 64 /* of a template, with its NUL */
#define WIRE_MAX_TERMS (64 << 10)

/*
 * With the daemon's pid: the abstract socket on which its jobs, and no others, may send WIRE_JOIN.
 */
#define WIRE_BUS_ADDRESS "zygote/bus/%d"

enum wire_type {
	/* Requests. Any of them may be answered by WIRE_FAILED instead. */
	WIRE_SPAWN = 1, /* wire_spawn, a spec, terms; descriptors -> STARTED, STOPPED..., EXITED */
	WIRE_KILL,	/* wire_kill -> DONE */
	WIRE_WAIT,	/* wire_wait -> EXITED */
	WIRE_START,	/* strings: name, (key, value)..., "", environment...; directory -> DONE */
	WIRE_STOP,	/* a string: name -> DONE */
	WIRE_STATUS,	/* -> DONE with JSON */
	WIRE_LIST,	/* -> DONE with JSON */
	WIRE_RELOAD, /* a string: name, or "" for all -> DONE with those now loading, a line each */
	WIRE_AWAIT,  /* a string: name -> DONE, when no preload is under way and the last succeeded
		      */
	WIRE_JOIN,   /* -> DONE with an endpoint of the bus, for the client to attach */
	WIRE_METRICS, /* -> DONE with JSON */
	WIRE_EXAMINE, /* -> DONE with JSON: an array of findings */
	WIRE_REEXEC,  /* -> DONE, from the program that is now at the daemon's path */

	/* Replies. A client skips those of a type or an id that it does not know. */
	WIRE_DONE = 0x100, /* nothing, or a string */
	WIRE_FAILED,	   /* wire_failed, a string: the message. With id 0, the daemon hangs up. */
	WIRE_STARTED,	   /* wire_started, a string if cold: the reason; a pidfd if asked for */
	WIRE_STOPPED,	   /* wire_exited */
	WIRE_EXITED, /* wire_exited, a string if cold: a child can find that out after STARTED */

	/* 0x200 and up: see template/protocol.h. */
};

#define WIRE_SPILLED (1U << 0)
/* A larger body is spilled. */
#define WIRE_MAX_INLINE (WIRE_MAX_PACKET - sizeof(struct wire_header))

struct wire_header {
	uint32_t size; /* of the body, without padding */
	uint8_t version;
	uint8_t flags;
	uint16_t type;
	uint32_t nr_fds;
	uint32_t reserved;
	uint64_t id;
};

struct wire_spawn {
	uint32_t size;	     /* of this structure; the spec follows it */
	uint32_t flags;	     /* ZYGOTE_JOB_* */
	uint64_t timeout_ns; /* from the job's start; 0 for none */
	char template_name[WIRE_MAX_NAME];
	/* Strings KEY=VALUE after the spec: what is asked of the daemon, and not of the engine. */
	uint32_t terms_size;
	uint32_t reserved;
};

#define WIRE_KILL_GROUP (1U << 0)

struct wire_kill {
	uint32_t size;
	uint32_t flags;
	int32_t pid; /* or 0, for the job that this connection asked for as @job_id */
	int32_t signal;
	uint64_t job_id; /* a job that has not started yet is cancelled, and fails with ECANCELED */
};

struct wire_wait {
	uint32_t size;
	int32_t pid;
};

struct wire_failed {
	uint32_t size;
	uint32_t failure; /* enum zygote_failure */
	uint32_t step;	  /* enum zygote_step */
	int32_t error;	  /* a positive errno */
};

struct wire_started {
	uint32_t size;
	int32_t pid;
};

struct wire_exited {
	uint32_t size;
	uint32_t limit; /* enum limit: the one that ended the job */
	int32_t pid;
	int32_t status;
	uint64_t wall_ns;
	uint64_t user_ns;
	uint64_t system_ns;
	uint64_t max_rss_kb;
};

/* Room for a packet's descriptors, as msg_control. */
union wire_control {
	struct cmsghdr header;
	char bytes[CMSG_SPACE(WIRE_MAX_FDS * sizeof(int))];
};

/* Sending */

/* A frame to send. Its body is @head followed by @tail, either of which may be empty. */
struct wire_message {
	uint16_t type;
	uint64_t id;
	const void *head;
	size_t head_size;
	const void *tail;
	size_t tail_size;
	const int *fds;
	size_t nr_fds;
};

/* Frames on their way out, packed into as few packets as hold them. All zeroes is empty. */
struct wire_queue {
	struct wire_packet *first;
	struct wire_packet *last;
	size_t bytes;
	size_t nr_fds;
};

/* On success the queue owns the message's descriptors, and closes them once they are sent. */
int wire_queue_add(struct wire_queue *queue, const struct wire_message *message);
/* The first packet, for sendmsg(), or NULL. It no longer changes, and is valid until popped. */
struct msghdr *wire_queue_peek(struct wire_queue *queue);
void wire_queue_pop(struct wire_queue *queue);
/* Send without blocking until the queue is empty (0) or the socket is full (-EAGAIN). */
int wire_queue_flush(struct wire_queue *queue, int socket);
void wire_queue_clear(struct wire_queue *queue);

/* A packet of whole frames. With the next two, a queue can be moved to another program. */
struct wire_contents {
	const void *data;
	size_t size;
	const int *fds;
	size_t nr_fds;
};

void wire_queue_visit(const struct wire_queue *queue,
		      void (*visit)(const struct wire_contents *packet, const void *data),
		      const void *data);
/* On success the queue owns the descriptors. */
int wire_queue_add_packet(struct wire_queue *queue, const struct wire_contents *contents);

/* Send one frame now. The caller keeps its descriptors. @flags are sendmsg()'s. */
int wire_send(int socket, const struct wire_message *message, int flags);

/* Receiving */

/* A received frame. It is valid until its reader moves on. */
struct wire_frame {
	uint16_t type;
	uint64_t id;
	const void *body; /* aligned to 8 */
	size_t size;
	int *fds; /* take_fd() what is to stay open; the reader closes the rest */
	size_t nr_fds;
};

struct wire_reader {
	const char *next;
	const char *end;
	int *fds;
	size_t nr_fds;
	size_t used_fds;
	bool lost_fds; /* this process had no room for all of the packet's descriptors */
	bool cut;
	struct iovec spill;
	size_t spilled;
	size_t max_spilled; /* if it is set, further spilled frames give -EDQUOT, like -EMFILE */
};

/* Storage for one packet. */
struct wire_buffer {
	union wire_control control;
	uint64_t data[WIRE_MAX_PACKET / sizeof(uint64_t)];
};

/* Read the @size bytes at @data that a recvmsg() with @header gave. Pair with wire_reader_end(). */
void wire_reader_begin(struct wire_reader *reader, const void *data, size_t size,
		       const struct msghdr *header);
/* recvmsg() and wire_reader_begin(). -ECONNRESET at end of file; no reader is begun on failure. */
int wire_receive(int socket, struct wire_buffer *buffer, int flags, struct wire_reader *reader);
/*
 * 1 for a frame, 0 at the end of the packet. -EMFILE for a frame that lost descriptors, and
 * -ENOMEM for one whose body found no room: it has only a type and an id, and reading may go on.
 * Any other error is final: -EPROTONOSUPPORT for another version, -EMSGSIZE, -EPROTO.
 */
int wire_reader_next(struct wire_reader *reader, struct wire_frame *frame);
void wire_reader_end(struct wire_reader *reader);

/*
 * Copy the fixed part of a body, which starts with its size, into @head, and move @frame past it.
 * What a newer sender added is skipped; with @strict it must be zero, or the result is -E2BIG.
 */
int wire_take_head(struct wire_frame *frame, void *head, size_t size, bool strict);
/* The rest of the body if it is one or more whole strings, or else NULL. */
const char *wire_strings(const struct wire_frame *frame);

#endif
