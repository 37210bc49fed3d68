// SPDX-License-Identifier: MIT
#include "lib/channel/buffer.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "lib/client/files.h"

/* Together they bound the address space that senders can take from a receiver. */
#define MAX_SHARED_GIB 16
#define MAX_SHARED_SIZE ((uint64_t)MAX_SHARED_GIB << 30)
#define MAX_CACHED 64

static int map(int fd, size_t size, int protection, void **data)
{
	*data = mmap(NULL, size, protection, MAP_SHARED, fd, 0);
	if (*data == MAP_FAILED)
		return fail(-errno, "cannot map a shared buffer of %zu bytes: %m", size);
	madvise(*data, size, MADV_DONTFORK);
	return 0;
}

/* After the seals, the mapping that exists already is the only one that can ever write. */
static int publish(struct endpoint *endpoint, int fd, struct zygote_handle **handle)
{
	struct zygote_new_object request = { .flags = ZYGOTE_OBJECT_MEMORY, .memory_fd = fd };
	int ret;

	if (fcntl(fd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_FUTURE_WRITE | F_SEAL_SEAL))
		return fail(-errno, "cannot seal a shared buffer: %m");
	ret = handle_create(endpoint, &request, NULL, handle);
	return ret < 0 ? channel_fail(ret, "make a shared buffer") : 0;
}

static int buffer_init(struct endpoint *endpoint, struct zygote_buffer *buffer)
{
	CLEANUP(close_fd) int fd = -1;
	int ret;

	fd = private_fd(memfd_create("zygote-buffer", MFD_CLOEXEC | MFD_ALLOW_SEALING));
	ret = fd < 0 ? fd : or_errno(ftruncate(fd, (off_t)buffer->size));
	if (ret < 0)
		return channel_fail(ret, "make a shared buffer");
	ret = map(fd, buffer->size, PROT_READ | PROT_WRITE, &buffer->data);
	if (ret < 0)
		return ret;
	ret = publish(endpoint, fd, &buffer->handle);
	if (ret < 0)
		munmap(buffer->data, buffer->size);
	return ret;
}

PUBLIC int zygote_buffer_new(size_t size, struct zygote_buffer **out)
{
	struct zygote_buffer *buffer;
	struct endpoint *endpoint;
	int ret;

	if (!size || size > MAX_SHARED_SIZE)
		return fail(-EINVAL, "a shared buffer has 1 byte to %d GiB, not %zu bytes",
			    MAX_SHARED_GIB, size);
	ret = endpoint_get(&endpoint);
	if (ret < 0)
		return ret;
	buffer = calloc(1, sizeof(*buffer));
	if (!buffer)
		return fail_memory();
	buffer->size = size;
	ret = buffer_init(endpoint, buffer);
	if (ret < 0)
		free(buffer);
	else
		*out = buffer;
	return ret;
}

PUBLIC void *zygote_buffer_data(const struct zygote_buffer *buffer)
{
	return endpoint_check(buffer->handle->endpoint) ? NULL : buffer->data;
}

PUBLIC size_t zygote_buffer_size(const struct zygote_buffer *buffer)
{
	return buffer->size;
}

PUBLIC void zygote_buffer_free(struct zygote_buffer *buffer)
{
	if (buffer && buffer->handle->endpoint == endpoint_current()) {
		handle_use(buffer->handle, ZYGOTE_HANDLE_DESTROY, 0);
		zygote_handle_unref(buffer->handle);
		munmap(buffer->data, buffer->size);
	}
	free(buffer);
}

void mapping_put(struct mapping *mapping)
{
	if (!mapping || --mapping->refs)
		return;
	munmap((void *)mapping->data, mapping->size);
	free(mapping);
}

/* Under the endpoint's lock. Whoever takes a mapping out of the cache must retire() it. */
static struct mapping *uncache(struct mapping *mapping)
{
	struct endpoint *endpoint = mapping->handle->endpoint;

	TAILQ_REMOVE(&endpoint->mappings, mapping, link);
	endpoint->nr_mappings--;
	mapping->handle->mapping = NULL;
	return mapping;
}

static void retire(struct mapping *mapping)
{
	if (!mapping)
		return;
	zygote_watch_free(mapping->watch);
	mapping_put(mapping);
}

static void buffer_died(void *data)
{
	struct mapping *mapping = data;
	struct endpoint *endpoint = mapping->handle->endpoint;

	pthread_mutex_lock(&endpoint->lock);
	mapping->dead = true;
	mapping = mapping->handle->mapping == mapping ? uncache(mapping) : NULL;
	pthread_mutex_unlock(&endpoint->lock);
	retire(mapping);
}

/* Without a watch it is not cached, since nothing would take it out again. */
static void cache(struct mapping *mapping)
{
	struct zygote_handle *handle = mapping->handle;
	struct endpoint *endpoint = handle->endpoint;
	struct mapping *unwanted = mapping;

	if (zygote_handle_watch(handle, buffer_died, mapping, &mapping->watch) < 0)
		return;
	mapping->refs++;
	pthread_mutex_lock(&endpoint->lock);
	if (!mapping->dead && !handle->mapping) {
		handle->mapping = mapping;
		TAILQ_INSERT_TAIL(&endpoint->mappings, mapping, link);
		unwanted = NULL;
		if (++endpoint->nr_mappings > MAX_CACHED)
			unwanted = uncache(TAILQ_FIRST(&endpoint->mappings));
	}
	pthread_mutex_unlock(&endpoint->lock);
	retire(unwanted);
}

static int mapping_new(struct zygote_handle *handle, struct mapping **out)
{
	CLEANUP(close_fd) int fd = handle_use(handle, ZYGOTE_HANDLE_OPEN, 0);
	struct mapping *mapping;
	struct stat status;
	void *data;
	int ret;

	if (fd < 0 || fstat(fd, &status) < 0)
		return channel_fail(fd < 0 ? fd : -errno, "open the shared buffer");
	if ((uint64_t)status.st_size > MAX_SHARED_SIZE)
		return fail(-EFBIG, "the shared buffer is over %d GiB", MAX_SHARED_GIB);
	mapping = malloc(sizeof(*mapping));
	if (!mapping)
		return fail_memory();
	ret = map(fd, status.st_size, PROT_READ, &data);
	if (ret < 0) {
		free(mapping);
		return ret;
	}
	*mapping = (struct mapping){
		.data = data, .size = status.st_size, .refs = 1, .handle = handle
	};
	*out = mapping;
	cache(mapping);
	return 0;
}

int mapping_get(struct zygote_handle *handle, struct mapping **out)
{
	struct endpoint *endpoint = handle->endpoint;
	struct mapping *mapping;

	pthread_mutex_lock(&endpoint->lock);
	mapping = handle->mapping;
	if (mapping) {
		mapping->refs++;
		TAILQ_REMOVE(&endpoint->mappings, mapping, link);
		TAILQ_INSERT_TAIL(&endpoint->mappings, mapping, link);
	}
	pthread_mutex_unlock(&endpoint->lock);
	*out = mapping;
	return mapping ? 0 : mapping_new(handle, out);
}
