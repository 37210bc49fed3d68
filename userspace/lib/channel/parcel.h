/* SPDX-License-Identifier: MIT */
/* Inside a parcel. Documentation/channel.rst defines the format. */
#ifndef ZYGOTE_CHANNEL_PARCEL_H
#define ZYGOTE_CHANNEL_PARCEL_H

#include "lib/channel/buffer.h"

#define PARCEL_MAX_SIZE ZYGOTE_MAX_BUFFER
#define PARCEL_ALIGN 8
#define PARCEL_INLINE_BYTES 256
#define PARCEL_INLINE_ATTACHMENTS 4
#define PARCEL_MAX_KEPT (2 << 20) /* of storage, when a parcel is cleared */

/* Then come @size bytes, and zeroes up to PARCEL_ALIGN. */
struct value_header {
	uint32_t type;
	uint32_t size;
};

struct value_shared {
	uint32_t index;
	uint32_t reserved;
	uint64_t offset;
	uint64_t size;
};

/* What a parcel holds on behalf of one attachment. */
struct slot {
	struct zygote_handle *handle; /* NULL in a received parcel until the value is read */
	struct mapping *mapping;
	bool memory;
};

struct zygote_parcel {
	const char *data; /* @storage, or the payload in the receive buffer */
	size_t size;
	size_t position;
	int error; /* of the first put that failed */

	struct endpoint *endpoint;		 /* if it has handles, or was received */
	const struct zygote_attachment *arrived; /* not NULL if it was received */
	uint64_t id;				 /* of the message, if that is to be freed */

	uint32_t nr_attachments;
	struct zygote_attachment *attachments; /* fit to send; a taken descriptor is -1 */
	struct slot *slots;

	char *storage;
	size_t capacity;
	uint64_t inline_storage[PARCEL_INLINE_BYTES / sizeof(uint64_t)];
	struct zygote_attachment inline_attachments[PARCEL_INLINE_ATTACHMENTS];
	struct slot inline_slots[PARCEL_INLINE_ATTACHMENTS];
};

/* For a parcel that zygote_parcel_new() did not make. */
void parcel_init(struct zygote_parcel *parcel);
void parcel_finish(struct zygote_parcel *parcel);

/* Make room for @count attachments in all. */
int parcel_reserve_attachments(struct zygote_parcel *parcel, uint32_t count);

/* Have an empty parcel own @message, even on failure. */
int parcel_receive(struct zygote_parcel *parcel, struct endpoint *endpoint,
		   const struct zygote_received *message);
/* Clear it, but return the id of its message, if any, for the caller to free. */
uint64_t parcel_reset(struct zygote_parcel *parcel);
/* Point @send at the contents of @parcel, which may be NULL. */
int parcel_describe(const struct zygote_parcel *parcel, const struct endpoint *endpoint,
		    struct zygote_send *send);

#endif
