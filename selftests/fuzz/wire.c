// SPDX-License-Identifier: MIT
/*
 * A packet, after 8 bytes that say what came with it. Each frame lies within the packet or its
 * spill, no descriptor belongs to two, and a frame that is sent on is read back the same.
 */
#include <fcntl.h>
#include <sys/mman.h>

#include "selftests/fuzz/fuzz.h"

#define MAX_FDS 4
#define SPILL_SIZE 64

struct envelope {
	uint8_t nr_fds;
	uint8_t are_sealed;
	uint8_t flags; /* recvmsg()'s */
	uint8_t unused[5];
};

const unsigned int fuzz_runs = 20000;

static int new_file(bool is_sealed)
{
	int fd = memfd_create("spill", MFD_CLOEXEC | MFD_ALLOW_SEALING);

	CHECK(fd >= 0 && ftruncate(fd, SPILL_SIZE) == 0);
	if (is_sealed)
		CHECK(fcntl(fd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_WRITE) == 0);
	return fd;
}

static void check_sent_on(const struct wire_frame *frame)
{
	size_t half = frame->size / 2;
	struct wire_message message = {
		frame->type,	   frame->id, frame->body, half, (const char *)frame->body + half,
		frame->size - half
	};
	struct wire_queue queue = { 0 };
	struct wire_reader reader;
	struct wire_frame again;
	struct msghdr *header;

	CHECK(wire_queue_add(&queue, &message) == 0);
	header = wire_queue_peek(&queue);
	wire_reader_begin(&reader, header->msg_iov->iov_base, header->msg_iov->iov_len, header);
	CHECK(wire_reader_next(&reader, &again) == 1);
	CHECK(again.type == frame->type && again.id == frame->id && again.size == frame->size);
	CHECK(memcmp(again.body, frame->body, frame->size) == 0);
	CHECK(wire_reader_next(&reader, &again) == 0);
	wire_reader_end(&reader);
	wire_queue_clear(&queue);
}

static void check_head(struct wire_frame frame, bool strict)
{
	const char *start = frame.body, *end = start + frame.size;
	struct wire_failed head;

	if (wire_take_head(&frame, &head, sizeof(head), strict) < 0) {
		CHECK(frame.body == start);
		return;
	}
	CHECK(frame.body == start + head.size && (const char *)frame.body + frame.size == end);
	CHECK(head.size >= sizeof(head) && head.size <= end - start && head.size % 8 == 0);
	for (size_t i = sizeof(head); strict && i < head.size; i++)
		CHECK(!start[i]);
	if (wire_strings(&frame))
		CHECK(strlen(wire_strings(&frame)) < frame.size);
}

static void read_frames(struct wire_reader *reader, bool may_lose_fds)
{
	struct wire_frame frame;
	int ret;

	while ((ret = wire_reader_next(reader, &frame)) > 0 || ret == -EMFILE) {
		CHECK(ret > 0 || may_lose_fds);
		if (ret < 0)
			continue;
		CHECK((uintptr_t)frame.body % 8 == 0);
		check_sent_on(&frame);
		check_head(frame, true);
		check_head(frame, false);
		for (size_t i = 0; i < frame.nr_fds; i++)
			CHECK(close(take_fd(&frame.fds[i])) == 0);
	}
}

void fuzz_one(char *data, size_t size)
{
	const struct envelope *envelope = (void *)data;
	union wire_control control;
	struct msghdr header = { .msg_control = &control };
	struct wire_reader reader;
	size_t nr_fds;

	if (size < sizeof(*envelope) || size - sizeof(*envelope) > WIRE_MAX_PACKET)
		return;
	nr_fds = envelope->nr_fds % (MAX_FDS + 1);
	control.header = (struct cmsghdr){ CMSG_LEN(nr_fds * sizeof(int)), SOL_SOCKET, SCM_RIGHTS };
	for (size_t i = 0; i < nr_fds; i++)
		((int *)CMSG_DATA(&control.header))[i] = new_file(envelope->are_sealed & 1 << i);
	header.msg_controllen = nr_fds ? CMSG_SPACE(nr_fds * sizeof(int)) : 0;
	header.msg_flags = envelope->flags;
	wire_reader_begin(&reader, envelope + 1, size - sizeof(*envelope), &header);
	read_frames(&reader, envelope->flags & MSG_CTRUNC);
	wire_reader_end(&reader);
}

void fuzz_seeds(void)
{
	struct {
		struct envelope envelope;
		struct wire_header failure;
		struct wire_failed failed;
		char text[16];
		struct wire_header spilled;
	} packet = {
		{ .nr_fds = 3, .are_sealed = 4 },
		{ sizeof(packet.failed) + 13, WIRE_VERSION, 0, WIRE_FAILED, 1, 0, 7 },
		{ sizeof(packet.failed) + 8, ZYGOTE_FAILURE_SYSTEM, 0, EINVAL },
		"\0\0\0\0\0\0\0\0text",
		{ SPILL_SIZE, WIRE_VERSION, WIRE_SPILLED, WIRE_SPAWN, 2, 0, 8 },
	};

	seed(&packet, sizeof(packet));
	packet.envelope = (struct envelope){ .flags = MSG_CTRUNC };
	seed(&packet, sizeof(packet));
}
