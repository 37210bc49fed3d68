// SPDX-License-Identifier: GPL-2.0
/* The errors of each call as a whole, the buffer's mapping, 32-bit callers, fdinfo and tracing. */
#include <poll.h>

#include "peer.h"
#include "selftests/lib/ksft.h"

PAIR_FIXTURE(abi);

static const struct command {
	unsigned long cmd;
	size_t size;
	enum {
		ON_DEVICE,
		ON_BUS,
		ON_ENDPOINT
	} kind;
} commands[] = {
	{ ZYGOTE_IOC_BUS, sizeof(struct zygote_new_bus), ON_DEVICE },
	{ ZYGOTE_IOC_INVITE, sizeof(struct zygote_invite), ON_BUS },
	{ ZYGOTE_IOC_ATTACH, sizeof(struct zygote_attach), ON_ENDPOINT },
	{ ZYGOTE_IOC_OBJECT, sizeof(struct zygote_new_object), ON_ENDPOINT },
	{ ZYGOTE_IOC_HANDLE, sizeof(struct zygote_use_handle), ON_ENDPOINT },
	{ ZYGOTE_IOC_TRANSACT, sizeof(struct zygote_transact), ON_ENDPOINT },
	{ ZYGOTE_IOC_CANCEL, sizeof(struct zygote_cancel), ON_ENDPOINT },
	{ ZYGOTE_IOC_THREADS, sizeof(struct zygote_threads), ON_ENDPOINT },
};

TEST_F(abi, common_errors)
{
	int fds[] = { open("/dev/zygote", O_RDWR), BUS, SERVER->fd }, invited = invite(BUS, 0);
	uint32_t *arg = map_anonymous(2 * 4096, MAP_PRIVATE), *last = arg + 1023;

	must(!mprotect(last + 1, 4096, PROT_NONE));
	for (const struct command *c = commands; c < commands + ARRAY_SIZE(commands); c++) {
		int fd = fds[c->kind];

		EXPECT_EQ(-ENOTTY, call(fds[(c->kind + 1) % 3], c->cmd, arg));
		EXPECT_EQ(-ENOTTY, call(fds[(c->kind + 2) % 3], c->cmd, arg));
		EXPECT_EQ(-EFAULT, call(fd, c->cmd, BAD_POINTER));
		*last = c->size;
		EXPECT_EQ(-EFAULT, call(fd, c->cmd, last));
		*last = c->size - 1;
		EXPECT_EQ(-EINVAL, call(fd, c->cmd, last));
		*last = 4097;
		EXPECT_EQ(-E2BIG, call(fd, c->cmd, last));
		memset(arg, 0xff, 4096);
		*arg = c->size + 1;
		EXPECT_EQ(-E2BIG, call(fd, c->cmd, arg));
		*arg = c->size;
		EXPECT_EQ(-EINVAL, call(fd, c->cmd, arg));
		if (c->kind == ON_ENDPOINT && c->cmd != ZYGOTE_IOC_ATTACH) {
			EXPECT_EQ(-ENOTCONN, call(invited, c->cmd, BAD_POINTER));
		}
	}
	close(invited);
}

TEST_F(abi, transact_checks_each_field_and_may_grow)
{
	struct {
		struct zygote_transact arg;
		uint64_t later;
	} grown = { { .size = sizeof(grown), .send = ONEWAY() } };

	EXPECT_EQ(-EINVAL, transact(CLIENT, &(struct zygote_transact){ .flags = 8 }));
	EXPECT_EQ(-EINVAL, transact(CLIENT, &(struct zygote_transact){ .receive = 3 }));
	EXPECT_EQ(-EINVAL, post(CLIENT, (struct zygote_send){ .type = ZYGOTE_MESSAGE_DEAD }));
	EXPECT_EQ(-EINVAL, post(CLIENT, CALL(.flags = 4)));
	EXPECT_TRUE(is_quiet(SERVER));
	EXPECT_EQ(0, call(CLIENT->fd, ZYGOTE_IOC_TRANSACT, &grown));
	EXPECT_EQ(ZYGOTE_MESSAGE_ONEWAY, next(SERVER).type);
}

TEST_F(abi, attach_checks_its_size_and_works_once)
{
	int fd = invite(BUS, 0);

	EXPECT_EQ(FD_CLOEXEC, fcntl(fd, F_GETFD));
	EXPECT_EQ(FD_CLOEXEC, fcntl(BUS, F_GETFD));
	EXPECT_EQ(-EINVAL, attach(fd, ZYGOTE_MIN_BUFFER - 4096));
	EXPECT_EQ(-EINVAL, attach(fd, ZYGOTE_MIN_BUFFER + 1));
	EXPECT_EQ(-EINVAL, attach(fd, ZYGOTE_MAX_BUFFER + 4096));
	EXPECT_EQ(0, attach(fd, ZYGOTE_MAX_BUFFER));
	EXPECT_EQ(-EBUSY, attach(fd, ZYGOTE_MIN_BUFFER));
	close(fd);
	limit_fds(0);
	EXPECT_EQ(-EMFILE, invite(BUS, 0));
	limit_fds(16);
}

static int try_map(int fd, size_t size, int prot, int flags, off_t offset)
{
	return mmap(NULL, size, prot, flags, fd, offset) == MAP_FAILED ? -errno : 0;
}

TEST_F(abi, buffer_is_zeroed_whole_and_read_only)
{
	int fd = SERVER->fd, invited = invite(BUS, 0);

	EXPECT_EQ(0, memcmp(SERVER->buffer, zeroes, BUFFER_SIZE));
	EXPECT_EQ(-EPERM, try_map(fd, BUFFER_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, 0));
	EXPECT_EQ(-EINVAL, try_map(fd, BUFFER_SIZE, PROT_READ, MAP_PRIVATE, 0));
	EXPECT_EQ(-EINVAL, try_map(fd, 4096, PROT_READ, MAP_SHARED, 0));
	EXPECT_EQ(-EINVAL, try_map(fd, BUFFER_SIZE, PROT_READ, MAP_SHARED, 4096));
	EXPECT_EQ(-ENOTCONN, try_map(invited, BUFFER_SIZE, PROT_READ, MAP_SHARED, 0));
	EXPECT_EQ(-1, mprotect((void *)SERVER->buffer, BUFFER_SIZE, PROT_READ | PROT_WRITE));
	close(invited);
}

static int events(struct peer *peer)
{
	struct pollfd poller = { .fd = peer->fd, .events = POLLIN };

	must(poll(&poller, 1, 0) >= 0);
	return poller.revents;
}

static void *poll_for_input(void *peer)
{
	struct pollfd poller = { .fd = ((struct peer *)peer)->fd, .events = POLLIN };

	return poll(&poller, 1, -1) == 1 && poller.revents == POLLIN ? peer : NULL;
}

TEST_F(abi, poll_follows_the_queue)
{
	pthread_t thread = start_thread(poll_for_input, SERVER);
	int64_t id;

	EXPECT_EQ(0, events(SERVER));
	id = post(CLIENT, CALL());
	EXPECT_EQ(SERVER, join_thread(thread));
	EXPECT_EQ(0, post(SERVER, REPLY(.call = next(SERVER).call)));
	EXPECT_EQ(0, events(SERVER));
	EXPECT_EQ(0, events(CLIENT));
	EXPECT_EQ(0, next_for(CLIENT, id).error);
}

static void *wait_in_vain(void *peer)
{
	struct zygote_transact arg = { .receive = ZYGOTE_RECEIVE_ANY };

	return transact(peer, &arg) == -ESHUTDOWN ? peer : NULL;
}

TEST_F(abi, endpoints_die_with_their_bus)
{
	pthread_t thread = start_thread(wait_in_vain, CLIENT);
	struct zygote_received message;
	int invited = invite(BUS, 0);

	must(post(CLIENT, CALL(TEXT("last words"))) > 0);
	message = next(SERVER);
	ASSERT_TRUE(eventually(counter(CLIENT->fd, "waiting") == 1));
	close(BUS);
	BUS = -1;

	EXPECT_EQ(CLIENT, join_thread(thread));
	EXPECT_EQ(POLLHUP, events(SERVER));
	EXPECT_EQ(-ESHUTDOWN, post(SERVER, REPLY(.call = message.call)));
	EXPECT_EQ(-ESHUTDOWN, object_new(CLIENT, 0, 0));
	EXPECT_EQ(-ESHUTDOWN, attach(invited, BUFFER_SIZE));
	EXPECT_STREQ("last words", payload(SERVER, message));
}

static int ioctl32(int fd, unsigned int cmd, void *arg)
{
	int ret;

	asm volatile("int $0x80"
		     : "=a"(ret)
		     : "0"(54), "b"(fd), "c"(cmd), "d"(arg)
		     : "memory", "r8", "r9", "r10", "r11");
	return ret;
}

TEST_F(abi, calls_of_32_bit_programs)
{
	struct zygote_transact *arg = map_anonymous(4096, MAP_PRIVATE | MAP_32BIT);
	int fd;

	arg->size = sizeof(struct zygote_invite);
	fd = ioctl32(BUS, ZYGOTE_IOC_INVITE, arg);
	EXPECT_EQ(0, close(fd));
	*arg = (struct zygote_transact){ .size = sizeof(*arg), .send = ONEWAY(.code = 32) };
	EXPECT_EQ(0, ioctl32(CLIENT->fd, ZYGOTE_IOC_TRANSACT, arg));
	*arg = (struct zygote_transact){ .size = sizeof(*arg), .receive = ZYGOTE_RECEIVE_ANY };
	EXPECT_EQ(0, ioctl32(SERVER->fd, ZYGOTE_IOC_TRANSACT, arg));
	EXPECT_EQ(32, arg->message.code);
}

TEST_F(abi, fdinfo_shows_what_is_there)
{
	int handle = hand_out(&self->pair, CLIENT, self->pair.service), fd = SERVER->fd;

	must(!watch(CLIENT, handle, 0) && post(CLIENT, CALL(BYTES(zeroes, 100))) > 0);
	must(!post(CLIENT, ONEWAY()) && post(CLIENT, ONEWAY(.handle = 99)) == -ENXIO);
	EXPECT_EQ(2, counter(fd, "queued"));
	next(SERVER);
	EXPECT_EQ(1, counter(fd, "queued"));
	EXPECT_EQ(1, counter(fd, "held"));
	EXPECT_EQ(1, counter(fd, "serving"));
	EXPECT_EQ(1, counter(fd, "senders"));
	EXPECT_EQ(1, counter(fd, "objects"));
	EXPECT_EQ(2, counter(fd, "received_calls"));
	EXPECT_EQ(3 * ZYGOTE_BUFFER_UNIT, counter(fd, "buffer_used"));
	EXPECT_EQ(getpid(), counter(fd, "pid"));
	EXPECT_EQ(1, counter(CLIENT->fd, "calls"));
	EXPECT_EQ(1, counter(CLIENT->fd, "failed_sends"));
	EXPECT_EQ(2, counter(BUS, "endpoints"));
	EXPECT_EQ(counter(fd, "id"), counter(BUS, "registry"));
	EXPECT_TRUE(strstr(read_text("/proc/self/fdinfo/%d", fd), "object:\t3 flags=0x3"));
	EXPECT_TRUE(strstr(read_text("/proc/self/fdinfo/%d", CLIENT->fd),
			   "object=3 owner=1 acquired=1 lent=0 watched\n"));

	peer_close(SERVER);
	EXPECT_EQ(1, counter(BUS, "remains"));
	EXPECT_EQ(2, counter(BUS, "received_calls"));
	EXPECT_EQ(1, counter(BUS, "failed_sends"));
}

TEST_F(abi, tracepoints_mark_sends_receives_and_failures)
{
	int64_t id;

	trace_start();
	id = post(CLIENT, CALL(.code = 7, TEXT("abc")));
	next(SERVER);
	must(!cancel(CLIENT, 0, id) && post(CLIENT, ONEWAY(.handle = 99)) == -ENXIO);
	trace_stop();
	EXPECT_TRUE(traced("zygote_send: call from=2 to=1 id=1 code=7 size=4"));
	EXPECT_TRUE(traced("zygote_receive: call to=1 id=1 call=1 error=0"));
	EXPECT_TRUE(traced("zygote_call_failed: from=2 to=1 call=%ld error=%d", id, ECANCELED));
	EXPECT_TRUE(traced("zygote_send_failed: oneway from=2 handle=99 error=%d", ENXIO));
}

TEST_HARNESS_MAIN
