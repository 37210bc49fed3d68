/* SPDX-License-Identifier: MIT */
/* Speaking the wire format directly, for requests that libzygote would not make. */
#ifndef SELFTESTS_RAW_H
#define SELFTESTS_RAW_H

#include <sys/un.h>

#include "lib/spec.h"
#include "lib/util.h"
#include "lib/wire.h"
#include "selftests/lib/support.h"
#include "selftests/lib/zygoted.h"

struct raw {
	int socket;
	struct wire_queue queue;
	struct wire_reader reader;
	struct wire_buffer buffer;
};

struct reply {
	int type; /* 0: the daemon hung up */
	uint64_t id;
	union {
		struct wire_failed failed;
		struct wire_started started;
		struct wire_exited exited;
	};
	const char *text;
};

static inline struct raw *raw_connect(const struct zygoted *zygoted)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	struct raw *raw = (void *)repeat(0, sizeof(*raw));

	snprintf(address.sun_path, sizeof(address.sun_path), "%s", zygoted->socket);
	raw->socket = MUST(socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0));
	MUST(connect(raw->socket, &address, sizeof(address)));
	return raw;
}

static inline void raw_close(struct raw *raw)
{
	wire_reader_end(&raw->reader);
	wire_queue_clear(&raw->queue);
	close(raw->socket);
	free(raw);
}

/* A spec with room to grow, for an entry of the probe. @arg may be NULL. */
static inline struct zygote_spec *raw_spec(const char *entry, const char *arg)
{
	struct zygote_spec *spec = (void *)repeat(0, 1 << 19);

	spec_init(spec);
	spec_append(spec, &spec->entry, entry, strlen(entry) + 1);
	if (arg)
		spec_append(spec, &spec->args, arg, strlen(arg) + 1);
	return spec;
}

/* Queue a request, which takes over @fds. */
static inline void raw_add_spawn(struct raw *raw, uint64_t id, const struct zygote_spec *spec,
				 const int *fds)
{
	struct wire_spawn head = { .size = sizeof(head), .template_name = "probe" };
	struct wire_message message = {
		WIRE_SPAWN, id,
		&head,	    sizeof(head),
		spec,	    spec->total_size,
		fds,	    spec_count(spec, fds, __s32),
	};

	MUST(wire_queue_add(&raw->queue, &message));
}

/* Send what is queued, and wait for the next frame. */
static inline struct reply raw_reply(struct raw *raw)
{
	struct wire_frame frame;
	struct reply reply;
	int ret;

	MUST(wire_queue_flush(&raw->queue, raw->socket));
	while (!MUST(wire_reader_next(&raw->reader, &frame))) {
		wire_reader_end(&raw->reader);
		ret = wire_receive(raw->socket, &raw->buffer, 0, &raw->reader);
		if (ret == -ECONNRESET)
			return (struct reply){ .text = "" };
		MUST(ret);
	}
	reply = (struct reply){ .type = frame.type, .id = frame.id };
	if (frame.type == WIRE_FAILED)
		MUST(wire_take_head(&frame, &reply.failed, sizeof(reply.failed), false));
	else if (frame.type == WIRE_STARTED)
		MUST(wire_take_head(&frame, &reply.started, sizeof(reply.started), false));
	else if (frame.type == WIRE_EXITED)
		MUST(wire_take_head(&frame, &reply.exited, sizeof(reply.exited), false));
	reply.text = format("%s", wire_strings(&frame) ?: "");
	return reply;
}

/* The first reply to a spec without descriptors, on a connection that stays open. */
static inline struct reply raw_spawn(const struct zygoted *zygoted, const struct zygote_spec *spec)
{
	struct raw *raw = raw_connect(zygoted);

	raw_add_spawn(raw, 1, spec, NULL);
	return raw_reply(raw);
}

#endif
