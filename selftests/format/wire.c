// SPDX-License-Identifier: GPL-2.0
/* lib/wire.c: what is sent arrives, and what is malformed is refused without harm. */
#include "lib/wire.h"

#include <sys/resource.h>
#include <sys/stat.h>

#include "selftests/lib/harness.h"

#define MAX_INLINE (WIRE_MAX_PACKET - sizeof(struct wire_header))
#define NR_MESSAGES 60

static struct wire_buffer buffer;

FIXTURE(wire)
{
	int ends[2];
	size_t nr_fds;
};

FIXTURE_SETUP(wire)
{
	MUST(socketpair(AF_UNIX, SOCK_SEQPACKET, 0, self->ends));
	self->nr_fds = process_nr_fds(getpid());
}

FIXTURE_TEARDOWN(wire)
{
	EXPECT_EQ(self->nr_fds, process_nr_fds(getpid()));
}

/* A descriptor that can be told from others by its size. */
static int marked_fd(size_t mark)
{
	int fd = MUST(memfd_create("mark", 0));

	MUST(ftruncate(fd, mark));
	return fd;
}

static size_t mark_of(int fd)
{
	struct stat info;

	MUST(fstat(fd, &info));
	return info.st_size;
}

static struct wire_message random_message(uint64_t id)
{
	size_t sizes[] = { 0, random_below(64), random_below(5000),
			   MAX_INLINE - 9 + random_below(18), random_below(200000) };
	size_t size = sizes[random_below(ARRAY_SIZE(sizes))], head = random_below(size + 1);
	size_t nr_fds = random_below(30) ? random_below(4) : 100 + random_below(30);
	int *fds = calloc(nr_fds + 1, sizeof(int));
	char *body = repeat(0, size);

	random_fill(body, size);
	for (size_t i = 0; i < nr_fds; i++)
		fds[i] = marked_fd(1000 * id + i);
	return (struct wire_message){ random_u64(), id,		 body, head,
				      body + head,  size - head, fds,  nr_fds };
}

static bool same(const struct wire_message *sent, const struct wire_frame *frame)
{
	if (frame->type != sent->type || frame->id != sent->id || frame->nr_fds != sent->nr_fds ||
	    frame->size != sent->head_size + sent->tail_size || (uintptr_t)frame->body % 8)
		return false;
	for (size_t i = 0; i < frame->nr_fds; i++)
		if (mark_of(frame->fds[i]) != 1000 * sent->id + i)
			return false;
	return memcmp(frame->body, sent->head, frame->size) == 0;
}

TEST_F(wire, queued_frames_arrive_whole_and_in_order)
{
	for (int round = 0; round < 20; round++) {
		struct wire_message sent[NR_MESSAGES];
		struct wire_queue queue = { 0 };
		size_t nr_sent = 0, nr_received = 0;

		while (nr_received < NR_MESSAGES) {
			struct wire_reader reader;
			struct wire_frame frame;
			int ret;

			for (int i = random_below(6); i >= 0 && nr_sent < NR_MESSAGES; i--) {
				sent[nr_sent] = random_message(nr_sent);
				ASSERT_EQ(0, wire_queue_add(&queue, &sent[nr_sent++]));
			}
			ret = wire_queue_flush(&queue, self->ends[0]);
			ASSERT_TRUE(ret == 0 || ret == -EAGAIN);
			while (!wire_receive(self->ends[1], &buffer, MSG_DONTWAIT, &reader)) {
				while ((ret = wire_reader_next(&reader, &frame)) == 1) {
					ASSERT_TRUE(same(&sent[nr_received++], &frame));
				}
				ASSERT_EQ(0, ret);
				wire_reader_end(&reader);
			}
		}
		EXPECT_EQ(0, queue.bytes);
		EXPECT_EQ(NULL, wire_queue_peek(&queue));
	}
}

TEST_F(wire, single_frame_arrives_and_sender_keeps_descriptors)
{
	for (int i = 0; i < 200; i++) {
		struct wire_message sent = random_message(i);
		struct wire_reader reader;
		struct wire_frame frame;

		ASSERT_EQ(0, wire_send(self->ends[0], &sent, 0));
		ASSERT_EQ(0, wire_receive(self->ends[1], &buffer, 0, &reader));
		ASSERT_EQ(1, wire_reader_next(&reader, &frame));
		ASSERT_TRUE(same(&sent, &frame));
		ASSERT_EQ(0, wire_reader_next(&reader, &frame));
		wire_reader_end(&reader);
		for (size_t j = 0; j < sent.nr_fds; j++) {
			ASSERT_EQ(0, close(sent.fds[j]));
		}
	}
}

TEST_F(wire, small_frames_share_a_packet_until_it_is_peeked)
{
	struct wire_message message = { .type = WIRE_STATUS };
	struct wire_queue queue = { 0 };

	for (int i = 0; i < 100; i++) {
		ASSERT_EQ(0, wire_queue_add(&queue, &message));
	}
	EXPECT_EQ(100 * sizeof(struct wire_header), wire_queue_peek(&queue)->msg_iov->iov_len);
	ASSERT_EQ(0, wire_queue_add(&queue, &message));
	EXPECT_EQ(100 * sizeof(struct wire_header), wire_queue_peek(&queue)->msg_iov->iov_len);
}

TEST_F(wire, cleared_queue_closes_its_descriptors)
{
	struct wire_queue queue = { 0 };

	for (int i = 0; i < 20; i++) {
		struct wire_message message = random_message(i);

		ASSERT_EQ(0, wire_queue_add(&queue, &message));
	}
	ASSERT_LT(self->nr_fds, process_nr_fds(getpid()));
	wire_queue_clear(&queue);
	EXPECT_EQ(self->nr_fds, process_nr_fds(getpid()));
}

TEST_F(wire, body_has_a_limit)
{
	struct wire_message message = { .head = repeat('x', WIRE_MAX_BODY + 1),
					.head_size = WIRE_MAX_BODY + 1 };
	struct wire_reader reader;
	struct wire_frame frame;

	EXPECT_EQ(-EMSGSIZE, wire_send(self->ends[0], &message, 0));
	message.head_size--;
	ASSERT_EQ(0, wire_send(self->ends[0], &message, 0));
	ASSERT_EQ(0, wire_receive(self->ends[1], &buffer, 0, &reader));
	ASSERT_EQ(1, wire_reader_next(&reader, &frame));
	EXPECT_TRUE(same(&message, &frame));
	wire_reader_end(&reader);
}

TEST_F(wire, frame_that_lost_descriptors_does_not_end_the_packet)
{
	int fd = marked_fd(0);
	struct wire_message first = { .id = 1, .fds = &fd, .nr_fds = 1 }, second = { .id = 2 };
	struct wire_queue queue = { 0 };
	struct wire_reader reader;
	struct wire_frame frame;
	struct rlimit limit;

	ASSERT_EQ(0, wire_queue_add(&queue, &first));
	ASSERT_EQ(0, wire_queue_add(&queue, &second));
	ASSERT_EQ(0, wire_queue_flush(&queue, self->ends[0]));
	MUST(getrlimit(RLIMIT_NOFILE, &limit));
	MUST(setrlimit(RLIMIT_NOFILE, &(struct rlimit){ 0, limit.rlim_max }));
	EXPECT_EQ(0, wire_receive(self->ends[1], &buffer, 0, &reader));
	MUST(setrlimit(RLIMIT_NOFILE, &limit));

	EXPECT_EQ(-EMFILE, wire_reader_next(&reader, &frame));
	EXPECT_EQ(1, frame.id);
	EXPECT_EQ(1, wire_reader_next(&reader, &frame));
	EXPECT_EQ(2, frame.id);
	EXPECT_EQ(0, wire_reader_next(&reader, &frame));
	wire_reader_end(&reader);
}

/* Send @header as it is, with one descriptor, and return what the reader makes of it. */
static int read_header(const int *ends, struct wire_header header, int fd)
{
	struct wire_queue queue = { 0 };
	struct wire_reader reader;
	struct wire_frame frame;
	int ret;

	MUST(wire_queue_add(&queue, &(struct wire_message){ .fds = &fd, .nr_fds = 1 }));
	memcpy(wire_queue_peek(&queue)->msg_iov->iov_base, &header, sizeof(header));
	MUST(wire_queue_flush(&queue, ends[0]));
	MUST(wire_receive(ends[1], &buffer, 0, &reader));
	while ((ret = wire_reader_next(&reader, &frame)) == 1)
		;
	wire_reader_end(&reader);
	return ret;
}

TEST_F(wire, each_bad_header_has_its_errno)
{
	static const struct {
		struct wire_header header;
		int result;
	} cases[] = {
		{ { .version = 1, .nr_fds = 1 }, 0 },
		{ { .version = 2, .nr_fds = 1 }, -EPROTONOSUPPORT },
		{ { .version = 1, .nr_fds = 1, .size = WIRE_MAX_BODY + 1 }, -EMSGSIZE },
		{ { .version = 1, .nr_fds = 1, .size = 8 }, -EPROTO },
		{ { .version = 1, .nr_fds = 1, .flags = 2 }, -EPROTO },
		{ { .version = 1, .nr_fds = 1, .reserved = 1 }, -EPROTO },
		{ { .version = 1, .nr_fds = 0 }, -EPROTO },
		{ { .version = 1, .nr_fds = 2 }, -EPROTO },
		/* The file is not sealed. */
		{ { .version = 1, .nr_fds = 1, .flags = WIRE_SPILLED, .size = 8 }, -EPROTO },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		EXPECT_EQ(cases[i].result, read_header(self->ends, cases[i].header, marked_fd(8)))
		TH_LOG("case %zu", i);
	}
}

TEST_F(wire, mutated_packet_is_never_read_past_its_end)
{
	size_t nr_refused = 0, nr_accepted = 0;

	for (int round = 0; round < 20000; round++) {
		struct wire_queue queue = { 0 };
		struct wire_reader reader;
		struct wire_frame frame;
		char body[40] = "", *packet;
		size_t size;
		int ret;

		for (int i = random_below(4); i >= 0; i--)
			MUST(wire_queue_add(
				&queue, &(struct wire_message){ .head = body,
								.head_size = random_below(40) }));
		size = queue.bytes - (random_below(4) ? 0 : 8 * random_below(3));
		packet = memcpy(before_guard_page(size), wire_queue_peek(&queue)->msg_iov->iov_base,
				size);
		wire_queue_clear(&queue);
		mutate(packet, size);

		wire_reader_begin(&reader, packet, size, &(struct msghdr){ 0 });
		while ((ret = wire_reader_next(&reader, &frame)) == 1) {
			ASSERT_LE((const char *)frame.body + frame.size, packet + size);
			ASSERT_EQ(0, frame.nr_fds);
		}
		wire_reader_end(&reader);
		*(ret ? &nr_refused : &nr_accepted) += 1;
	}
	EXPECT_LT(1000, nr_refused);
	EXPECT_LT(1000, nr_accepted);
}

TEST(fixed_part_may_grow)
{
	uint32_t body[6] = { 16, 7, 0, 0, 99 }, head[2];
	const struct wire_frame whole = { .body = body, .size = sizeof(body) };
	struct wire_frame frame = whole;

	ASSERT_EQ(0, wire_take_head(&frame, head, sizeof(head), true));
	EXPECT_EQ(7, head[1]);
	EXPECT_EQ((void *)&body[4], frame.body);
	EXPECT_EQ(8, frame.size);

	body[3] = 1;
	frame = whole;
	EXPECT_EQ(-E2BIG, wire_take_head(&frame, head, sizeof(head), true));
	EXPECT_EQ(0, wire_take_head(&frame, head, sizeof(head), false));

	for (body[0] = 0; body[0] < 40; body[0]++) {
		bool good = body[0] == 8 || body[0] == 16 || body[0] == 24;

		frame = whole;
		EXPECT_EQ(good ? 0 : -EPROTO, wire_take_head(&frame, head, sizeof(head), false));
	}
}

TEST(strings_must_be_whole)
{
	EXPECT_NE(NULL, wire_strings(&(struct wire_frame){ .body = "a\0b", .size = 4 }));
	EXPECT_EQ(NULL, wire_strings(&(struct wire_frame){ .body = "a\0b", .size = 3 }));
	EXPECT_EQ(NULL, wire_strings(&(struct wire_frame){ .body = "", .size = 0 }));
}

TEST_HARNESS_MAIN
