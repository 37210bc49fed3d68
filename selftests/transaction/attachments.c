// SPDX-License-Identifier: GPL-2.0
/* Handles and descriptors in messages. */
#include "peer.h"
#include "selftests/lib/ksft.h"

PAIR_FIXTURE(attachments);

/* Whether the pipe's write end has no copy left. */
static bool is_closed(int read_end)
{
	char byte;

	return read(read_end, &byte, 1) == 0;
}

TEST_F(attachments, handle_lasts_as_long_as_its_message)
{
	int own = object_new(CLIENT, 0, 11);
	int64_t id = post(CLIENT, CALL(TEXT("odd"), WITH(HANDLE(own), HANDLE(own))));
	struct zygote_received message = next(SERVER);
	struct zygote_attachment there = attached(SERVER, message, 0), back;

	EXPECT_EQ(ZYGOTE_ATTACHMENT_HANDLE, there.type);
	EXPECT_EQ(0, there.flags);
	EXPECT_EQ(0, there.cookie);
	EXPECT_EQ(there.value, attached(SERVER, message, 1).value);
	EXPECT_EQ(-EINVAL, use(SERVER, ZYGOTE_HANDLE_RELEASE, there.value));
	EXPECT_EQ(0, post(SERVER, ONEWAY(.handle = there.value)));
	EXPECT_EQ(11, next(CLIENT).cookie);

	EXPECT_EQ(0, post(SERVER, REPLY(.call = message.call, WITH(HANDLE(there.value)))));
	EXPECT_EQ(0, discard(SERVER, message.id));
	EXPECT_EQ(-ENXIO, post(SERVER, ONEWAY(.handle = there.value)));
	back = attached(CLIENT, next_for(CLIENT, id), 0);
	EXPECT_EQ(own, back.value);
	EXPECT_EQ(ZYGOTE_ATTACHMENT_OWN, back.flags);
	EXPECT_EQ(11, back.cookie);
}

TEST_F(attachments, descriptors_go_both_ways)
{
	struct zygote_received message;
	int ends[2], fd;
	int64_t id;
	char byte;

	must(!pipe2(ends, O_NONBLOCK));
	id = post(CLIENT, CALL(.flags = ZYGOTE_SEND_ACCEPT_FDS, WITH(FD(ends[1]))));
	close(ends[1]);
	message = next(SERVER);
	EXPECT_EQ(ZYGOTE_ATTACHMENT_FD, attached(SERVER, message, 0).type);
	fd = attached(SERVER, message, 0).value;
	EXPECT_EQ(FD_CLOEXEC, fcntl(fd, F_GETFD));
	EXPECT_EQ(0, post(SERVER, REPLY(.call = message.call, WITH(FD(fd)))));
	close(fd);

	fd = attached(CLIENT, next_for(CLIENT, id), 0).value;
	EXPECT_EQ(1, write(fd, "z", 1));
	EXPECT_EQ(1, read(ends[0], &byte, 1));
	close(fd);
	EXPECT_TRUE(is_closed(ends[0]));
}

TEST_F(attachments, bad_ones_are_refused)
{
	int plain = hand_out(&self->pair, CLIENT, object_new(SERVER, 0, 0));
	struct zygote_attachment bad[] = { { 3 }, { ZYGOTE_ATTACHMENT_FD, 1 }, { 2, .cookie = 1 } };
	int64_t id, served;

	EXPECT_EQ(-EBADF, post(CLIENT, CALL(WITH(FD(0), FD(999)))));
	EXPECT_EQ(-EACCES, post(CLIENT, CALL(.handle = plain, WITH(FD(0)))));
	EXPECT_EQ(-EMSGSIZE, post(CLIENT, CALL(LIST(zeroes, ZYGOTE_MAX_ATTACHMENTS + 1))));
	EXPECT_TRUE(is_quiet(SERVER));

	id = post(CLIENT, CALL());
	served = next(SERVER).call;
	for (int i = 0; i < ARRAY_SIZE(bad); i++) {
		EXPECT_EQ(-EINVAL, post(CLIENT, CALL(WITH(bad[i]))));
		EXPECT_EQ(-EINVAL, post(SERVER, REPLY(.call = served, WITH(bad[i]))));
	}
	EXPECT_TRUE(is_pending(CLIENT, id));
	EXPECT_EQ(-EACCES, post(SERVER, REPLY(.call = served, WITH(FD(0)))));
	EXPECT_EQ(EACCES, next_for(CLIENT, id).error);

	id = post(CLIENT, CALL());
	EXPECT_EQ(-ENXIO, post(SERVER, REPLY(.call = next(SERVER).call, WITH(HANDLE(999)))));
	EXPECT_EQ(ENXIO, next_for(CLIENT, id).error);
}

TEST_F(attachments, full_descriptor_table_gets_none_of_them)
{
	int own = object_new(CLIENT, 0, 0), ends[2], fds;
	int64_t answered = post(CLIENT, CALL(.flags = ZYGOTE_SEND_ACCEPT_FDS)), refused;
	struct zygote_received message = next(SERVER);

	must(!pipe2(ends, O_NONBLOCK));
	must(!post(SERVER, REPLY(.call = message.call, TEXT("x"), WITH(FD(ends[1]), FD(0)))));
	refused = post(CLIENT, CALL(WITH(HANDLE(own), FD(ends[1]), FD(0))));
	must(!post(CLIENT, ONEWAY(TEXT("x"), WITH(HANDLE(own), FD(ends[1]), FD(0)))));
	close(ends[1]);
	fds = count_fds();
	limit_fds(1);

	message = next(SERVER);
	EXPECT_EQ(ZYGOTE_MESSAGE_ONEWAY, message.type);
	EXPECT_EQ(EMFILE, message.error);
	EXPECT_EQ(0, message.payload_size + message.nr_attachments);
	EXPECT_EQ(0, discard(SERVER, message.id));
	EXPECT_EQ(EMFILE, next_for(CLIENT, refused).error);
	message = next_for(CLIENT, answered);
	EXPECT_EQ(EMFILE, message.error);
	EXPECT_EQ(0, message.id + message.payload_size + message.nr_attachments);

	EXPECT_EQ(fds, count_fds());
	EXPECT_TRUE(is_closed(ends[0]));
	EXPECT_EQ(1, counter(SERVER->fd, "handles"));
	EXPECT_EQ(0, counter(CLIENT->fd, "buffer_used"));
}

TEST_F(attachments, queued_descriptors_are_limited)
{
	struct zygote_attachment many[ZYGOTE_MAX_ATTACHMENTS];

	for (int i = 0; i < ARRAY_SIZE(many); i++)
		many[i] = FD(0);
	for (int i = 0; i < ZYGOTE_MAX_QUEUED_FDS / ARRAY_SIZE(many); i++) {
		EXPECT_EQ(0, post(CLIENT, ONEWAY(LIST(many, ARRAY_SIZE(many)))));
	}
	EXPECT_EQ(-EDQUOT, post(CLIENT, ONEWAY(LIST(many, 1))));
	EXPECT_EQ(ARRAY_SIZE(many), next(SERVER).nr_attachments);
	EXPECT_EQ(0, post(CLIENT, ONEWAY(LIST(many, ARRAY_SIZE(many)))));
}

TEST_F(attachments, cycle_of_files_ends_with_its_process)
{
	pid_t pid = fork_child();

	if (!pid) {
		struct peer peer = peer_new(BUS);
		int own = object_new(&peer, ZYGOTE_OBJECT_ACCEPT_FDS, 0);

		_exit(post(&peer, ONEWAY(.handle = own, WITH(FD(peer.fd), FD(BUS)))));
	}
	EXPECT_EQ(0, ending(pid));
	EXPECT_EQ(2, counter(BUS, "endpoints"));
	EXPECT_EQ(0, counter(BUS, "remains"));
}

/* Each endpoint has the only reference to the one before it. A kernel stack has 16 KiB. */
TEST_F(attachments, long_chain_of_releases_does_not_recurse)
{
	int last = invite(BUS, 0);

	for (int i = 0; i < 1000; i++) {
		struct peer peer = { .fd = invite(BUS, 0) };
		int own;

		must(!attach(peer.fd, ZYGOTE_MIN_BUFFER));
		own = object_new(&peer, ZYGOTE_OBJECT_ACCEPT_FDS, 0);
		must(!post(&peer, ONEWAY(.handle = own, WITH(FD(last)))) && !close(last));
		last = peer.fd;
	}
	EXPECT_EQ(1003, counter(BUS, "endpoints"));
	close(last);
	EXPECT_EQ(2, counter(BUS, "endpoints"));
}

TEST_HARNESS_MAIN
