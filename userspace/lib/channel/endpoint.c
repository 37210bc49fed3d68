// SPDX-License-Identifier: MIT
#include "lib/channel/endpoint.h"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/mman.h>

#define DEFAULT_BUFFER (4 << 20)

struct process *_Atomic this_process;
/* A leak checker does not look into that page, and would report the endpoint in every program. */
static struct endpoint *volatile reachable;

static const struct {
	int error;
	const char *text;
} reasons[] = {
	{ EPIPE, "the object is dead" },
	{ ESHUTDOWN, "the bus is gone" },
	{ ETIMEDOUT, "the time ran out" },
	{ ECANCELED, "the call was cancelled" },
	{ EMSGSIZE, "the message is too large for the receiver's buffer" },
	{ EDQUOT, "the sender has used up its share of the receiver's buffer or descriptors" },
	{ ENOSPC, "a buffer is full, or there are too many handles or open calls" },
	{ EACCES, "the receiver takes no descriptors" },
	{ EMFILE, "there is no room for more descriptors" },
	{ ELOOP, "the calls are nested too deeply" },
};

int channel_fail(int error, const char *action)
{
	for (size_t i = 0; i < ARRAY_SIZE(reasons); i++)
		if (reasons[i].error == -error)
			return fail(error, "cannot %s: %s", action, reasons[i].text);
	return fail(error, "cannot %s: %s", action, strerror(-error));
}

int endpoint_ioctl(struct endpoint *endpoint, unsigned long command, void *arg)
{
	return or_errno(ioctl(endpoint->fd, command, arg));
}

int endpoint_transact(struct endpoint *endpoint, struct zygote_transact *transact)
{
	int ret;

	if (!transact->free && endpoint->unfreed)
		transact->free = atomic_exchange(&endpoint->unfreed, 0);
	transact->size = sizeof(*transact);
	transact->done = 0;
	ret = endpoint_ioctl(endpoint, ZYGOTE_IOC_TRANSACT, transact);
	if (transact->done & ZYGOTE_DONE_SEND)
		transact->send = (struct zygote_send){ 0 };
	if (transact->done & ZYGOTE_DONE_FREE)
		transact->free = 0;
	return ret;
}

void endpoint_free(struct endpoint *endpoint, uint64_t id)
{
	if (id)
		endpoint_transact(endpoint, &(struct zygote_transact){ .free = id });
}

void endpoint_free_soon(struct endpoint *endpoint, uint64_t id)
{
	endpoint_free(endpoint, atomic_exchange(&endpoint->unfreed, id));
}

int process_get(struct process **process)
{
	struct process *page, *none = NULL;
	int ret;

	*process = this_process;
	if (*process)
		return 0;
	page = mmap(NULL, sizeof(*page), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1,
		    0);
	if (page == MAP_FAILED)
		return fail_memory();
	ret = or_errno(madvise(page, sizeof(*page), MADV_WIPEONFORK));
	if (ret < 0 || !atomic_compare_exchange_strong(&this_process, &none, page))
		munmap(page, sizeof(*page));
	*process = this_process;
	return *process ? 0 : fail(-ENOMEM, "cannot keep memory from forks: %s", strerror(-ret));
}

static int attach(struct process *process, int fd, size_t size)
{
	struct zygote_attach request = { .size = sizeof(request), .buffer_size = size };
	CLEANUP(free_pointer) struct endpoint *endpoint = calloc(1, sizeof(*endpoint));

	if (!endpoint)
		return fail_memory();
	if (ioctl(fd, ZYGOTE_IOC_ATTACH, &request) < 0)
		return channel_fail(-errno, "attach the endpoint");
	endpoint->buffer = mmap(NULL, size, PROT_READ, MAP_SHARED, fd, 0);
	if (endpoint->buffer == MAP_FAILED)
		return fail(-errno, "cannot map a receive buffer of %zu bytes: %m", size);
	fcntl(fd, F_SETFD, FD_CLOEXEC);
	endpoint->fd = fd;
	endpoint->buffer_size = size;
	pthread_mutex_init(&endpoint->lock, NULL);
	pthread_mutex_init(&endpoint->async_lock, NULL);
	pthread_cond_init(&endpoint->changed, NULL);
	TAILQ_INIT(&endpoint->mappings);
	reachable = endpoint;
	process->endpoint = endpoint;
	endpoint = NULL;
	return 0;
}

static int join_and_attach(struct process *process, size_t size)
{
	int fd = join_bus(), ret;

	if (fd < 0)
		return fd;
	ret = attach(process, fd, size);
	if (ret < 0)
		close(fd);
	return ret;
}

/* Attach @fd, or with -1 an endpoint from the daemon. 1 if the process has one already. */
static int set_up(int fd, size_t size)
{
	struct process *process;
	int ret, cancel_state;

	if (size && (size < ZYGOTE_MIN_BUFFER || size > ZYGOTE_MAX_BUFFER))
		return fail(-EINVAL, "a receive buffer has %d to %d bytes, not %zu",
			    ZYGOTE_MIN_BUFFER, ZYGOTE_MAX_BUFFER, size);
	size = ALIGN_UP(size ?: DEFAULT_BUFFER, (size_t)getpagesize());
	ret = process_get(&process);
	if (ret < 0)
		return ret;
	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
	pthread_mutex_lock(&process->join_lock);
	if (process->endpoint)
		ret = 1;
	else
		ret = fd < 0 ? join_and_attach(process, size) : attach(process, fd, size);
	pthread_mutex_unlock(&process->join_lock);
	pthread_setcancelstate(cancel_state, NULL);
	return ret;
}

PUBLIC int zygote_channel_join(size_t buffer_size)
{
	int ret = set_up(-1, buffer_size);

	return ret < 0 ? ret : 0;
}

PUBLIC int zygote_channel_adopt(int fd, size_t buffer_size)
{
	int ret = fd < 0 ? fail(-EBADF, "%d is no descriptor", fd) : set_up(fd, buffer_size);

	return ret > 0 ? fail(-EISCONN, "this process has an endpoint already") : ret;
}

int endpoint_get(struct endpoint **endpoint)
{
	int ret = endpoint_current() ? 0 : zygote_channel_join(0);

	*endpoint = endpoint_current();
	return ret;
}

PUBLIC int zygote_channel_fd(void)
{
	struct endpoint *endpoint;

	return endpoint_get(&endpoint) ?: endpoint->fd;
}
