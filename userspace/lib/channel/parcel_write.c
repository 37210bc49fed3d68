// SPDX-License-Identifier: MIT
/* Putting values into a parcel. */
#include <fcntl.h>
#include <sys/param.h>

#include "lib/channel/parcel.h"

static int spoil(struct zygote_parcel *parcel, int error)
{
	if (!parcel->error)
		parcel->error = error;
	return error;
}

static int grow(struct zygote_parcel *parcel, size_t needed)
{
	size_t capacity = MAX(needed, MIN(2 * parcel->capacity, (size_t)PARCEL_MAX_SIZE));
	bool was_inline = parcel->storage == (char *)parcel->inline_storage;
	char *storage = realloc(was_inline ? NULL : parcel->storage, capacity);

	if (!storage)
		return spoil(parcel, fail_memory());
	if (was_inline)
		memcpy(storage, parcel->inline_storage, parcel->size);
	parcel->data = parcel->storage = storage;
	parcel->capacity = capacity;
	return 0;
}

static int check_writable(const struct zygote_parcel *parcel)
{
	if (parcel->arrived)
		return fail(-EROFS, "a received parcel must be cleared before a put");
	if (parcel->error)
		return fail(parcel->error, "an earlier put has failed: %s",
			    strerror(-parcel->error));
	return 0;
}

/* Add a value of @size bytes, which are left for the caller to fill in at *@body. */
static inline int reserve(struct zygote_parcel *parcel, enum zygote_type type, size_t size,
			  void **body)
{
	struct value_header header = { type, size };
	size_t end = parcel->size + sizeof(header) + ALIGN_UP(size, PARCEL_ALIGN);
	int ret = check_writable(parcel);

	if (ret)
		return ret;
	if (size > PARCEL_MAX_SIZE || end > PARCEL_MAX_SIZE)
		return spoil(parcel,
			     fail(-EMSGSIZE, "a parcel has at most %d bytes", PARCEL_MAX_SIZE));
	if (end > parcel->capacity && grow(parcel, end) < 0)
		return -ENOMEM;
	/* The padding must not carry what the storage held before. */
	memset(parcel->storage + end - PARCEL_ALIGN, 0, PARCEL_ALIGN);
	memcpy(parcel->storage + parcel->size, &header, sizeof(header));
	*body = parcel->storage + parcel->size + sizeof(header);
	parcel->size = end;
	return 0;
}

static inline int put(struct zygote_parcel *parcel, enum zygote_type type, const void *data,
		      size_t size)
{
	/* @data may have been read from this very parcel, whose storage can move. */
	uintptr_t offset = (uintptr_t)data - (uintptr_t)parcel->storage;
	bool inside = offset < parcel->size;
	void *body = NULL;
	int ret;

	ret = reserve(parcel, type, size, &body);
	if (body && size)
		memcpy(body, inside ? parcel->storage + offset : data, size);
	return ret;
}

PUBLIC int zygote_parcel_put_bool(struct zygote_parcel *parcel, int value)
{
	return put(parcel, ZYGOTE_TYPE_BOOL, &(uint32_t){ value != 0 }, sizeof(uint32_t));
}

PUBLIC int zygote_parcel_put_i32(struct zygote_parcel *parcel, int32_t value)
{
	return put(parcel, ZYGOTE_TYPE_I32, &value, sizeof(value));
}

PUBLIC int zygote_parcel_put_u32(struct zygote_parcel *parcel, uint32_t value)
{
	return put(parcel, ZYGOTE_TYPE_U32, &value, sizeof(value));
}

PUBLIC int zygote_parcel_put_i64(struct zygote_parcel *parcel, int64_t value)
{
	return put(parcel, ZYGOTE_TYPE_I64, &value, sizeof(value));
}

PUBLIC int zygote_parcel_put_u64(struct zygote_parcel *parcel, uint64_t value)
{
	return put(parcel, ZYGOTE_TYPE_U64, &value, sizeof(value));
}

PUBLIC int zygote_parcel_put_double(struct zygote_parcel *parcel, double value)
{
	return put(parcel, ZYGOTE_TYPE_DOUBLE, &value, sizeof(value));
}

PUBLIC int zygote_parcel_put_string(struct zygote_parcel *parcel, const char *value)
{
	if (!value)
		return spoil(parcel, fail(-EINVAL, "a string in a parcel cannot be NULL"));
	return put(parcel, ZYGOTE_TYPE_STRING, value, strlen(value) + 1);
}

PUBLIC int zygote_parcel_put_bytes(struct zygote_parcel *parcel, const void *data, size_t size)
{
	return put(parcel, ZYGOTE_TYPE_BYTES, data, size);
}

PUBLIC int zygote_parcel_reserve_bytes(struct zygote_parcel *parcel, size_t size, void **data)
{
	return reserve(parcel, ZYGOTE_TYPE_BYTES, size, data);
}

/* Put a value that names the next attachment, which the caller must then attach(). */
static int put_attached(struct zygote_parcel *parcel, enum zygote_type type, const void *data,
			size_t size)
{
	int ret = check_writable(parcel);

	if (ret)
		return ret;
	ret = parcel_reserve_attachments(parcel, parcel->nr_attachments + 1);
	return ret < 0 ? spoil(parcel, ret) : put(parcel, type, data, size);
}

static void attach(struct zygote_parcel *parcel, uint16_t type, uint32_t value, struct slot slot)
{
	uint32_t index = parcel->nr_attachments++;

	parcel->attachments[index] = (struct zygote_attachment){ .type = type, .value = value };
	parcel->slots[index] = slot;
}

static int put_object(struct zygote_parcel *parcel, struct zygote_handle *handle,
		      enum zygote_type type, const void *data, size_t size)
{
	int ret = endpoint_check(handle->endpoint);

	if (!ret && parcel->endpoint)
		ret = endpoint_check(parcel->endpoint);
	if (ret < 0)
		return spoil(parcel, ret);
	ret = put_attached(parcel, type, data, size);
	if (ret < 0)
		return ret;
	parcel->endpoint = handle->endpoint;
	attach(parcel, ZYGOTE_ATTACHMENT_HANDLE, handle->number,
	       (struct slot){ .handle = zygote_handle_ref(handle),
			      .memory = type == ZYGOTE_TYPE_SHARED });
	return 0;
}

PUBLIC int zygote_parcel_put_handle(struct zygote_parcel *parcel, struct zygote_handle *handle)
{
	uint32_t index = parcel->nr_attachments;

	if (!handle)
		return spoil(parcel, fail(-EINVAL, "a handle in a parcel cannot be NULL"));
	if (handle->number == ZYGOTE_HANDLE_REGISTRY)
		return spoil(parcel, fail(-EINVAL, "the registry's handle cannot be sent"));
	return put_object(parcel, handle, ZYGOTE_TYPE_HANDLE, &index, sizeof(index));
}

PUBLIC int zygote_parcel_put_shared(struct zygote_parcel *parcel, struct zygote_buffer *buffer,
				    size_t offset, size_t size)
{
	struct value_shared range = { parcel->nr_attachments, 0, offset, size };

	if (offset > buffer->size || size > buffer->size - offset)
		return spoil(parcel, fail(-ERANGE, "%zu bytes at %zu are outside a buffer of %zu",
					  size, offset, buffer->size));
	return put_object(parcel, buffer->handle, ZYGOTE_TYPE_SHARED, &range, sizeof(range));
}

PUBLIC int zygote_parcel_put_fd(struct zygote_parcel *parcel, int fd)
{
	int copy = fcntl(fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1), ret;
	uint32_t index = parcel->nr_attachments;

	if (copy < 0)
		return spoil(parcel, fail(-errno, "cannot put descriptor %d in a parcel: %m", fd));
	ret = put_attached(parcel, ZYGOTE_TYPE_FD, &index, sizeof(index));
	if (ret < 0)
		close(copy);
	else
		attach(parcel, ZYGOTE_ATTACHMENT_FD, copy, (struct slot){ 0 });
	return ret;
}
