// SPDX-License-Identifier: MIT
/* The loop on io_uring. It needs the buffer rings of Linux 5.19. */
#include <liburing.h>
#include <sys/mman.h>

#include <linux/zygote.h>

#include "daemon/log.h"
#include "daemon/loop_backend.h"

#define SQ_ENTRIES 512
#define CQ_ENTRIES 4096
/* Receivers share these, so that an idle connection costs none. Each keeps one page resident. */
#define NR_BUFFERS 32
/* Each close that blocks holds one. */
#define MAX_WORKERS 1024
#define BUFFER_GROUP 0
/* In the user_data of a worker's close, below its descriptor. No operation has an odd address. */
#define IS_CLOSE 1
/* Not all ones: liburing takes that for its own timeout. */
#define CLOSE_HAS_RUN ((uint64_t)1 << 62 | IS_CLOSE)
#define MAX_SLEEP_NS (3600 * NSEC_PER_SEC)

static struct io_uring ring;
static struct io_uring_buf_ring *buffer_ring;
static char (*buffers)[WIRE_MAX_PACKET];

static void give_buffer(unsigned short id)
{
	io_uring_buf_ring_add(buffer_ring, buffers[id], sizeof(buffers[id]), id,
			      io_uring_buf_ring_mask(NR_BUFFERS), 0);
	io_uring_buf_ring_advance(buffer_ring, 1);
}

static int register_buffers(void)
{
	size_t ring_size = ALIGN_UP(NR_BUFFERS * sizeof(struct io_uring_buf), getpagesize());
	size_t size = ring_size + NR_BUFFERS * sizeof(*buffers);
	struct io_uring_buf_reg registration = { .ring_entries = NR_BUFFERS, .bgid = BUFFER_GROUP };
	char *memory;
	int ret;

	memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	if (memory == MAP_FAILED)
		return -errno;
	madvise(memory, size, MADV_NOHUGEPAGE);
	registration.ring_addr = (uintptr_t)memory;
	ret = io_uring_register_buf_ring(&ring, &registration, 0);
	if (ret < 0) {
		munmap(memory, size);
		return ret;
	}
	buffer_ring = (void *)memory;
	buffers = (void *)(memory + ring_size);
	for (unsigned short id = 0; id < NR_BUFFERS; id++)
		give_buffer(id);
	return 0;
}

static int create_ring(unsigned int flags)
{
	struct io_uring_params params = {
		.flags = flags | IORING_SETUP_CQSIZE | IORING_SETUP_SUBMIT_ALL,
		.cq_entries = CQ_ENTRIES,
	};

	return io_uring_queue_init_params(SQ_ENTRIES, &ring, &params);
}

static int uring_init(void)
{
	int ret = create_ring(IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN);

	if (ret == -EINVAL)
		ret = create_ring(0);
	if (ret < 0)
		return ret;
	io_uring_register_iowq_max_workers(&ring, (unsigned int[]){ MAX_WORKERS, 0 });
	ret = register_buffers();
	if (ret < 0)
		io_uring_queue_exit(&ring);
	return ret;
}

static void check_enter(int ret)
{
	if (ret < 0 && ret != -ETIME && ret != -EINTR && ret != -EAGAIN && ret != -EBUSY &&
	    ret != -ENOMEM)
		log_fatal("io_uring_enter: %s", strerror(-ret));
}

static struct io_uring_sqe *get_sqe(void)
{
	struct io_uring_sqe *sqe;

	/* With completions ready, uring_wait() does not ask the kernel for the deferred ones. */
	while (!(sqe = io_uring_get_sqe(&ring)))
		check_enter(io_uring_submit_and_get_events(&ring));
	/* liburing's helpers leave user_data alone, and ours is NULL for "nobody waits". */
	io_uring_sqe_set_data(sqe, NULL);
	return sqe;
}

static void prepare_command(struct io_uring_sqe *sqe, const struct loop_op *op)
{
	struct zygote_uring_cmd command = { .arg = (uintptr_t)op->argument };

	io_uring_prep_rw(IORING_OP_URING_CMD, sqe, op->fd, NULL, 0, 0);
	sqe->cmd_op = op->command;
	memcpy((char *)sqe + offsetof(struct io_uring_sqe, cmd), &command, sizeof(command));
}

static void uring_start(struct loop_op *op)
{
	struct io_uring_sqe *sqe = get_sqe();

	switch (op->verb) {
	case LOOP_POLL:
		io_uring_prep_poll_add(sqe, op->fd, op->events);
		break;
	case LOOP_ACCEPT:
		io_uring_prep_accept(sqe, op->fd, NULL, NULL, SOCK_CLOEXEC);
		break;
	case LOOP_SEND:
		io_uring_prep_sendmsg(sqe, op->fd, op->argument, MSG_NOSIGNAL);
		break;
	case LOOP_RECEIVE:
		io_uring_prep_recvmsg(sqe, op->fd, op->argument, MSG_CMSG_CLOEXEC);
		sqe->flags |= IOSQE_BUFFER_SELECT;
		sqe->buf_group = BUFFER_GROUP;
		break;
	case LOOP_COMMAND:
		prepare_command(sqe, op);
		break;
	}
	io_uring_sqe_set_data(sqe, op);
}

static void uring_cancel(struct loop_op *op)
{
	io_uring_prep_cancel(get_sqe(), op, 0);
}

/*
 * The kernel cancels what it can start no worker for, as when the daemon is out of processes. A
 * close cannot tell of that, since a FUSE server chooses its errno. So a no-op goes first, and
 * either that reports, having failed, or the close does.
 */
static void close_in_worker(int fd)
{
	struct io_uring_sqe *sqe;

	while (io_uring_sq_space_left(&ring) < 2)
		check_enter(io_uring_submit_and_get_events(&ring));
	sqe = get_sqe();
	io_uring_prep_nop(sqe);
	sqe->flags |= IOSQE_ASYNC | IOSQE_IO_LINK | IOSQE_CQE_SKIP_SUCCESS;
	io_uring_sqe_set_data64(sqe, (uint64_t)fd << 1 | IS_CLOSE);
	sqe = get_sqe();
	io_uring_prep_close(sqe, fd);
	sqe->flags |= IOSQE_ASYNC;
	io_uring_sqe_set_data64(sqe, CLOSE_HAS_RUN);
	loop_nr_slow_closes++;
}

static void close_reported(uint64_t user_data)
{
	loop_nr_slow_closes--;
	if (user_data != CLOSE_HAS_RUN)
		close((int)(user_data >> 1));
}

static void uring_close(int fd, bool may_block)
{
	struct io_uring_sqe *sqe;

	if (may_block)
		return close_in_worker(fd);
	sqe = get_sqe();
	io_uring_prep_close(sqe, fd);
	sqe->flags |= IOSQE_CQE_SKIP_SUCCESS;
}

static void complete(struct loop_op *op, int result, unsigned int flags)
{
	unsigned short id = flags >> IORING_CQE_BUFFER_SHIFT;
	bool has_buffer = flags & IORING_CQE_F_BUFFER;

	if (result == -ENOBUFS && op->verb == LOOP_RECEIVE && !op->cancelled && !op->recalled)
		return uring_start(op);
	loop_complete(op, result, has_buffer ? buffers[id] : NULL);
	if (!has_buffer)
		return;
	/* Or else batches would, in time, make all of every buffer resident. */
	if (result > getpagesize())
		madvise(buffers[id] + getpagesize(), sizeof(buffers[id]) - getpagesize(),
			MADV_DONTNEED);
	give_buffer(id);
}

static void uring_wait(uint64_t timeout_ns)
{
	uint64_t sleep_ns = timeout_ns < MAX_SLEEP_NS ? timeout_ns : MAX_SLEEP_NS;
	struct __kernel_timespec timeout = {
		.tv_sec = (long long)(sleep_ns / NSEC_PER_SEC),
		.tv_nsec = (long long)(sleep_ns % NSEC_PER_SEC),
	};
	struct io_uring_cqe *cqe;

	check_enter(io_uring_submit_and_wait_timeout(
		&ring, &cqe, 1, timeout_ns == LOOP_FOREVER ? NULL : &timeout, NULL));

	for (unsigned int ready = io_uring_cq_ready(&ring); ready; ready--) {
		struct io_uring_cqe done;

		if (io_uring_peek_cqe(&ring, &cqe) < 0)
			break;
		done = *cqe;
		io_uring_cqe_seen(&ring, cqe);
		if (done.user_data & IS_CLOSE)
			close_reported(done.user_data);
		else if (done.user_data)
			complete(io_uring_cqe_get_data(&done), done.res, done.flags);
	}
}

const struct loop_backend loop_on_uring = {
	.name = "io_uring",
	.has_commands = true,
	.init = uring_init,
	.start = uring_start,
	.cancel = uring_cancel,
	.close = uring_close,
	.wait = uring_wait,
};
