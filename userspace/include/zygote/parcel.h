/* SPDX-License-Identifier: MIT */
/*
 * Parcels: the typed values that a call or a reply carries. See Documentation/channel.rst.
 *
 * Values are read in the order in which they were put. Functions that return int give a negative
 * errno on failure, and then zygote_error() has a sentence for a person. A parcel may be sent by
 * many threads at once, but read or changed by only one.
 */
#ifndef ZYGOTE_PARCEL_H
#define ZYGOTE_PARCEL_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

struct zygote_buffer;
struct zygote_handle;
struct zygote_parcel;

enum zygote_type {
	ZYGOTE_TYPE_END, /* no value is left */
	ZYGOTE_TYPE_BOOL,
	ZYGOTE_TYPE_I32,
	ZYGOTE_TYPE_U32,
	ZYGOTE_TYPE_I64,
	ZYGOTE_TYPE_U64,
	ZYGOTE_TYPE_DOUBLE,
	ZYGOTE_TYPE_STRING,
	ZYGOTE_TYPE_BYTES,
	ZYGOTE_TYPE_HANDLE,
	ZYGOTE_TYPE_FD,
	ZYGOTE_TYPE_SHARED,
};

int zygote_parcel_new(struct zygote_parcel **parcel);
/* Drop the values, and close the descriptors that nobody took. Its memory is kept for reuse. */
void zygote_parcel_clear(struct zygote_parcel *parcel);
void zygote_parcel_free(struct zygote_parcel *parcel);

/*
 * Writing. After a failure, further puts and sending the parcel fail likewise until it is cleared,
 * so one check at the end is enough. A received parcel can be sent on, but not added to (-EROFS).
 */
int zygote_parcel_put_bool(struct zygote_parcel *parcel, int value);
int zygote_parcel_put_i32(struct zygote_parcel *parcel, int32_t value);
int zygote_parcel_put_u32(struct zygote_parcel *parcel, uint32_t value);
int zygote_parcel_put_i64(struct zygote_parcel *parcel, int64_t value);
int zygote_parcel_put_u64(struct zygote_parcel *parcel, uint64_t value);
int zygote_parcel_put_double(struct zygote_parcel *parcel, double value);
int zygote_parcel_put_string(struct zygote_parcel *parcel, const char *value);
int zygote_parcel_put_bytes(struct zygote_parcel *parcel, const void *data, size_t size);
/* Put @size bytes, all of which the caller must fill in at *@data before the next put. */
int zygote_parcel_reserve_bytes(struct zygote_parcel *parcel, size_t size, void **data);
/* The parcel takes a reference, or a copy of the descriptor, of its own. */
int zygote_parcel_put_handle(struct zygote_parcel *parcel, struct zygote_handle *handle);
int zygote_parcel_put_fd(struct zygote_parcel *parcel, int fd);
/* A range of a shared buffer. The receiver is given the right to read all of that buffer. */
int zygote_parcel_put_shared(struct zygote_parcel *parcel, struct zygote_buffer *buffer,
			     size_t offset, size_t size);

/*
 * Reading. A failure moves nothing: -ENODATA at the end, -ENOMSG for a value of another type, and
 * -EBADMSG for a malformed one. Pointers are valid until the parcel is changed, cleared or freed.
 */

/* The next value's enum zygote_type, which may be one that this header does not know yet. */
int zygote_parcel_next_type(const struct zygote_parcel *parcel);
int zygote_parcel_skip(struct zygote_parcel *parcel);
void zygote_parcel_rewind(struct zygote_parcel *parcel);

int zygote_parcel_get_bool(struct zygote_parcel *parcel, int *value);
int zygote_parcel_get_i32(struct zygote_parcel *parcel, int32_t *value);
int zygote_parcel_get_u32(struct zygote_parcel *parcel, uint32_t *value);
int zygote_parcel_get_i64(struct zygote_parcel *parcel, int64_t *value);
int zygote_parcel_get_u64(struct zygote_parcel *parcel, uint64_t *value);
int zygote_parcel_get_double(struct zygote_parcel *parcel, double *value);
int zygote_parcel_get_string(struct zygote_parcel *parcel, const char **value);
int zygote_parcel_get_bytes(struct zygote_parcel *parcel, const void **data, size_t *size);
/* A new reference, for zygote_handle_unref(). */
int zygote_parcel_get_handle(struct zygote_parcel *parcel, struct zygote_handle **handle);
/* The descriptor, close-on-exec, becomes the caller's. -EBADF if it has been taken already. */
int zygote_parcel_take_fd(struct zygote_parcel *parcel, int *fd);
/* The sender's own memory, which it can still change. -EPIPE if the buffer has died. */
int zygote_parcel_get_shared(struct zygote_parcel *parcel, const void **data, size_t *size);

#ifdef __cplusplus
}
#endif

#endif
