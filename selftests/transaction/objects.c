// SPDX-License-Identifier: GPL-2.0
/* Objects and handles: references, notices, the registry, and shared buffers. */
#include "peer.h"
#include "selftests/lib/ksft.h"

PAIR_FIXTURE(objects);

TEST_F(objects, handle_means_nothing_to_another_endpoint)
{
	int handle = object_new(SERVER, 0, 1);

	EXPECT_EQ(-ENXIO, post(CLIENT, CALL(.handle = handle)));
	EXPECT_EQ(-ENXIO, post(CLIENT, CALL(WITH(HANDLE(handle)))));
	EXPECT_EQ(-ENXIO, post(CLIENT, CALL(WITH(HANDLE(ZYGOTE_HANDLE_REGISTRY)))));
	for (int op = 0; op <= ZYGOTE_HANDLE_OPEN; op++) {
		EXPECT_EQ(-ENXIO, use(CLIENT, op, handle));
		EXPECT_EQ(-EINVAL, use(CLIENT, op, ZYGOTE_HANDLE_REGISTRY));
	}
	EXPECT_EQ(-EINVAL, use(SERVER, ZYGOTE_HANDLE_OPEN + 1, handle));
	EXPECT_TRUE(is_quiet(SERVER));
}

TEST_F(objects, owner_is_told_when_the_last_reference_goes)
{
	int own = object_new(SERVER, 0, 77), handle = hand_out(&self->pair, CLIENT, own);
	struct zygote_received message;

	EXPECT_EQ(handle, hand_out(&self->pair, CLIENT, own));
	EXPECT_EQ(0, use(SERVER, ZYGOTE_HANDLE_RELEASE, own));
	EXPECT_EQ(0, use(CLIENT, ZYGOTE_HANDLE_RELEASE, handle));
	EXPECT_TRUE(is_quiet(SERVER));

	EXPECT_EQ(0, post(CLIENT, ONEWAY(.handle = handle)));
	EXPECT_EQ(0, use(CLIENT, ZYGOTE_HANDLE_RELEASE, handle));
	EXPECT_EQ(-ENXIO, use(CLIENT, ZYGOTE_HANDLE_RELEASE, handle));
	message = next(SERVER);
	EXPECT_EQ(77, message.cookie);
	EXPECT_TRUE(is_quiet(SERVER));

	EXPECT_EQ(0, discard(SERVER, message.id));
	message = next(SERVER);
	EXPECT_EQ(ZYGOTE_MESSAGE_RELEASED, message.type);
	EXPECT_EQ(77, message.cookie);
	EXPECT_EQ(0, message.id);
	EXPECT_EQ(NOBODY, message.uid);
	EXPECT_EQ(1, counter(SERVER->fd, "objects"));
}

TEST_F(objects, holders_death_releases)
{
	int own = object_new(SERVER, 0, 77);

	hand_out(&self->pair, CLIENT, own);
	must(!use(SERVER, ZYGOTE_HANDLE_RELEASE, own));
	peer_close(CLIENT);
	EXPECT_EQ(ZYGOTE_MESSAGE_RELEASED, next(SERVER).type);
}

TEST_F(objects, destroy_fails_what_is_queued_and_tells_watchers)
{
	int own = object_new(SERVER, 0, 0), handle = hand_out(&self->pair, CLIENT, own);
	int64_t id = post(CLIENT, CALL(.handle = handle));
	struct zygote_received message;

	must(!post(CLIENT, ONEWAY(.handle = handle)) && !post(CLIENT, ONEWAY(.handle = handle)));
	must(!post(CLIENT, ONEWAY(.code = 5)));
	EXPECT_EQ(0, watch(CLIENT, handle, 9));
	EXPECT_EQ(-EALREADY, watch(CLIENT, handle, 10));
	EXPECT_EQ(-EACCES, use(CLIENT, ZYGOTE_HANDLE_DESTROY, handle));
	EXPECT_EQ(0, use(SERVER, ZYGOTE_HANDLE_DESTROY, own));

	EXPECT_EQ(EPIPE, next_for(CLIENT, id).error);
	message = next(CLIENT);
	EXPECT_EQ(ZYGOTE_MESSAGE_DEAD, message.type);
	EXPECT_EQ(9, message.cookie);
	EXPECT_EQ(handle, message.handle);
	EXPECT_EQ(-EPIPE, post(CLIENT, CALL(.handle = handle)));
	EXPECT_EQ(-EPIPE, post(CLIENT, ONEWAY(.handle = handle)));
	EXPECT_EQ(5, next(SERVER).code);
	EXPECT_TRUE(is_quiet(SERVER));
	EXPECT_EQ(ZYGOTE_BUFFER_UNIT, counter(SERVER->fd, "buffer_used"));
}

TEST_F(objects, watch_can_be_late_and_can_be_taken_back)
{
	int handle = hand_out(&self->pair, CLIENT, self->pair.service);

	EXPECT_EQ(-ENOENT, use(CLIENT, ZYGOTE_HANDLE_UNWATCH, handle));
	EXPECT_EQ(0, watch(CLIENT, handle, 1));
	EXPECT_EQ(0, use(CLIENT, ZYGOTE_HANDLE_UNWATCH, handle));
	peer_close(SERVER);
	EXPECT_TRUE(is_quiet(CLIENT));

	EXPECT_EQ(0, watch(CLIENT, handle, 2));
	EXPECT_EQ(2, next(CLIENT).cookie);
	EXPECT_EQ(-ENOENT, use(CLIENT, ZYGOTE_HANDLE_UNWATCH, handle));
	EXPECT_EQ(0, watch(CLIENT, handle, 3));
	EXPECT_EQ(0, use(CLIENT, ZYGOTE_HANDLE_UNWATCH, handle));
	EXPECT_TRUE(is_quiet(CLIENT));
	EXPECT_EQ(0, watch(CLIENT, handle, 4));
	EXPECT_EQ(0, use(CLIENT, ZYGOTE_HANDLE_RELEASE, handle));
	EXPECT_TRUE(is_quiet(CLIENT));
}

TEST_F(objects, registry_is_one_at_a_time)
{
	struct peer heir = peer_of(invite(BUS, ZYGOTE_INVITE_REGISTRY), BUFFER_SIZE);

	EXPECT_EQ(-EACCES, object_new(CLIENT, ZYGOTE_OBJECT_REGISTRY, 0));
	EXPECT_EQ(0, use(SERVER, ZYGOTE_HANDLE_RELEASE, self->pair.service));
	EXPECT_TRUE(is_quiet(SERVER));
	EXPECT_EQ(-EBUSY, object_new(&heir, ZYGOTE_OBJECT_REGISTRY, 2));
	peer_close(SERVER);
	EXPECT_EQ(-EPIPE, post(CLIENT, CALL()));
	EXPECT_LT(0, object_new(&heir, ZYGOTE_OBJECT_REGISTRY, 2));
	EXPECT_EQ(0, post(CLIENT, ONEWAY()));
	EXPECT_EQ(2, next(&heir).cookie);
	peer_close(&heir);
}

TEST_F(objects, full_handle_table_refuses_all_of_a_message)
{
	int first = object_new(CLIENT, 0, 0), second = object_new(CLIENT, 0, 0);
	int64_t id;

	for (int i = 2; i < ZYGOTE_MAX_HANDLES; i++)
		must(object_new(SERVER, 0, 0) > 0);
	id = post(CLIENT, CALL(WITH(HANDLE(first), FD(0), HANDLE(second))));
	EXPECT_TRUE(is_quiet(SERVER));
	EXPECT_EQ(ENOSPC, next_for(CLIENT, id).error);

	EXPECT_LT(0, object_new(SERVER, 0, 0));
	EXPECT_EQ(-ENOSPC, object_new(SERVER, 0, 0));
	/* An object counts until its notice is received. */
	must(!use(SERVER, ZYGOTE_HANDLE_RELEASE, 2));
	EXPECT_EQ(-ENOSPC, object_new(SERVER, 0, 0));
	EXPECT_EQ(ZYGOTE_MESSAGE_RELEASED, next(SERVER).type);
	EXPECT_LT(0, object_new(SERVER, 0, 0));
}

TEST_F(objects, shared_buffer_is_the_same_memory)
{
	int memfd = memfd_create("shared", MFD_ALLOW_SEALING), own, fd;
	struct zygote_attachment attachment;
	char *ours, *theirs;

	must(!ftruncate(memfd, 4096));
	EXPECT_EQ(-EBADF, memory_new(CLIENT, 999));
	EXPECT_EQ(-EINVAL, memory_new(CLIENT, BUS));
	EXPECT_EQ(-EINVAL, memory_new(CLIENT, memfd));
	must(!fcntl(memfd, F_ADD_SEALS, F_SEAL_SHRINK));
	own = memory_new(CLIENT, memfd);
	ours = mmap(NULL, 4096, PROT_WRITE, MAP_SHARED, memfd, 0);
	close(memfd);

	ASSERT_EQ(0, post(CLIENT, ONEWAY(WITH(HANDLE(own)))));
	attachment = attached(SERVER, next(SERVER), 0);
	EXPECT_EQ(ZYGOTE_ATTACHMENT_MEMORY, attachment.flags);
	fd = use(SERVER, ZYGOTE_HANDLE_OPEN, attachment.value);
	ASSERT_EQ(FD_CLOEXEC, fcntl(fd, F_GETFD));
	theirs = mmap(NULL, 4096, PROT_READ, MAP_SHARED, fd, 0);
	*ours = 'z';
	EXPECT_EQ('z', *theirs);

	EXPECT_EQ(-EOPNOTSUPP, post(SERVER, CALL(.handle = attachment.value)));
	EXPECT_EQ(-EINVAL, use(SERVER, ZYGOTE_HANDLE_OPEN, self->pair.service));
	limit_fds(0);
	EXPECT_EQ(-EMFILE, use(SERVER, ZYGOTE_HANDLE_OPEN, attachment.value));
	limit_fds(16);
	peer_close(CLIENT);
	EXPECT_EQ(-EPIPE, use(SERVER, ZYGOTE_HANDLE_OPEN, attachment.value));
}

TEST_HARNESS_MAIN
