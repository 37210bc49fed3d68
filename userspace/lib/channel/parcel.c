// SPDX-License-Identifier: MIT
/* A parcel's life, and its way into and out of messages. */
#include "lib/channel/parcel.h"

static void use_inline_storage(struct zygote_parcel *parcel)
{
	parcel->storage = (char *)parcel->inline_storage;
	parcel->capacity = sizeof(parcel->inline_storage);
}

static void free_storage(struct zygote_parcel *parcel)
{
	if (parcel->storage != (char *)parcel->inline_storage)
		free(parcel->storage);
	use_inline_storage(parcel);
}

static void make_empty(struct zygote_parcel *parcel)
{
	parcel->data = parcel->storage;
	parcel->size = 0;
	parcel->position = 0;
	parcel->error = 0;
	parcel->endpoint = NULL;
	parcel->arrived = NULL;
	parcel->id = 0;
	parcel->nr_attachments = 0;
}

void parcel_init(struct zygote_parcel *parcel)
{
	parcel->attachments = parcel->inline_attachments;
	parcel->slots = parcel->inline_slots;
	use_inline_storage(parcel);
	make_empty(parcel);
}

void parcel_finish(struct zygote_parcel *parcel)
{
	zygote_parcel_clear(parcel);
	free_storage(parcel);
	if (parcel->attachments != parcel->inline_attachments)
		free(parcel->attachments);
}

PUBLIC int zygote_parcel_new(struct zygote_parcel **parcel)
{
	*parcel = malloc(sizeof(**parcel));
	if (!*parcel)
		return fail_memory();
	parcel_init(*parcel);
	return 0;
}

PUBLIC void zygote_parcel_free(struct zygote_parcel *parcel)
{
	if (parcel)
		parcel_finish(parcel);
	free(parcel);
}

int parcel_reserve_attachments(struct zygote_parcel *parcel, uint32_t count)
{
	struct {
		struct zygote_attachment attachments[ZYGOTE_MAX_ATTACHMENTS];
		struct slot slots[ZYGOTE_MAX_ATTACHMENTS];
	} * room;

	if (count > ZYGOTE_MAX_ATTACHMENTS)
		return fail(-EMSGSIZE,
			    "a parcel has at most %d handles, descriptors and shared ranges",
			    ZYGOTE_MAX_ATTACHMENTS);
	if (count <= PARCEL_INLINE_ATTACHMENTS || parcel->attachments != parcel->inline_attachments)
		return 0;
	room = malloc(sizeof(*room));
	if (!room)
		return fail_memory();
	parcel->attachments = memcpy(room->attachments, parcel->inline_attachments,
				     sizeof(parcel->inline_attachments));
	parcel->slots = memcpy(room->slots, parcel->inline_slots, sizeof(parcel->inline_slots));
	return 0;
}

static void close_descriptors(const struct zygote_attachment *attachments, uint32_t count)
{
	for (uint32_t i = 0; i < count; i++)
		if (attachments[i].type == ZYGOTE_ATTACHMENT_FD && (int)attachments[i].value >= 0)
			close((int)attachments[i].value);
}

static void drop_attachments(struct zygote_parcel *parcel)
{
	close_descriptors(parcel->attachments, parcel->nr_attachments);
	for (uint32_t i = 0; i < parcel->nr_attachments; i++) {
		mapping_put(parcel->slots[i].mapping);
		zygote_handle_unref(parcel->slots[i].handle);
	}
}

/* In a copy, the same numbers and addresses may belong to something else by now. */
static bool is_stale(const struct zygote_parcel *parcel)
{
	return parcel->endpoint && parcel->endpoint != endpoint_current();
}

/* Out of line, so that resetting a parcel of plain values saves no registers. */
static __attribute__((noinline)) uint64_t reset_fully(struct zygote_parcel *parcel)
{
	uint64_t id = is_stale(parcel) ? 0 : parcel->id;

	if (!is_stale(parcel))
		drop_attachments(parcel);
	if (parcel->capacity > PARCEL_MAX_KEPT)
		free_storage(parcel);
	make_empty(parcel);
	return id;
}

uint64_t parcel_reset(struct zygote_parcel *parcel)
{
	uint64_t id = parcel->id;

	if (parcel->nr_attachments || parcel->capacity > PARCEL_MAX_KEPT ||
	    (id && is_stale(parcel)))
		return reset_fully(parcel);
	make_empty(parcel);
	return id;
}

PUBLIC void zygote_parcel_clear(struct zygote_parcel *parcel)
{
	bool slight = !parcel->nr_attachments && parcel->size <= PARCEL_INLINE_BYTES;
	struct endpoint *endpoint = parcel->endpoint;
	uint64_t id = parcel_reset(parcel);

	if (id && slight)
		endpoint_free_soon(endpoint, id);
	else if (id)
		endpoint_free(endpoint, id);
}

static int take_attachments(struct zygote_parcel *parcel, uint32_t count)
{
	int ret = parcel_reserve_attachments(parcel, count);

	if (ret < 0) {
		close_descriptors(parcel->arrived, count);
		return ret;
	}
	for (uint32_t i = 0; i < count; i++) {
		const struct zygote_attachment *arrived = &parcel->arrived[i];

		parcel->attachments[i] = (struct zygote_attachment){ .type = arrived->type,
								     .value = arrived->value };
		parcel->slots[i] =
			(struct slot){ .memory = arrived->flags & ZYGOTE_ATTACHMENT_MEMORY };
	}
	parcel->nr_attachments = count;
	return 0;
}

int parcel_receive(struct zygote_parcel *parcel, struct endpoint *endpoint,
		   const struct zygote_received *message)
{
	parcel->endpoint = endpoint;
	parcel->id = message->id;
	parcel->data = endpoint->buffer + message->payload_offset;
	parcel->size = message->payload_size;
	parcel->arrived = (const void *)(endpoint->buffer + message->attachments_offset);
	return message->nr_attachments ? take_attachments(parcel, message->nr_attachments) : 0;
}

int parcel_describe(const struct zygote_parcel *parcel, const struct endpoint *endpoint,
		    struct zygote_send *send)
{
	if (!parcel)
		return 0;
	if (parcel->error)
		return fail(parcel->error, "cannot send a parcel after a put has failed: %s",
			    strerror(-parcel->error));
	if (parcel->endpoint && parcel->endpoint != endpoint)
		return endpoint_check(parcel->endpoint);
	send->payload = parcel->size ? (uintptr_t)parcel->data : 0;
	send->payload_size = parcel->size;
	send->attachments = parcel->nr_attachments ? (uintptr_t)parcel->attachments : 0;
	send->nr_attachments = parcel->nr_attachments;
	return 0;
}
