// SPDX-License-Identifier: MIT
/* Reading values in place. The bytes are a stranger's, but cannot change while they are read. */
#include "lib/channel/parcel.h"

static const struct {
	const char *name;
	uint32_t size; /* or 0, if it varies */
} types[] = {
	[ZYGOTE_TYPE_BOOL] = { "a bool", sizeof(uint32_t) },
	[ZYGOTE_TYPE_I32] = { "an i32", sizeof(int32_t) },
	[ZYGOTE_TYPE_U32] = { "a u32", sizeof(uint32_t) },
	[ZYGOTE_TYPE_I64] = { "an i64", sizeof(int64_t) },
	[ZYGOTE_TYPE_U64] = { "a u64", sizeof(uint64_t) },
	[ZYGOTE_TYPE_DOUBLE] = { "a double", sizeof(double) },
	[ZYGOTE_TYPE_STRING] = { "a string", 0 },
	[ZYGOTE_TYPE_BYTES] = { "bytes", 0 },
	[ZYGOTE_TYPE_HANDLE] = { "a handle", sizeof(uint32_t) },
	[ZYGOTE_TYPE_FD] = { "a descriptor", sizeof(uint32_t) },
	[ZYGOTE_TYPE_SHARED] = { "a shared range", sizeof(struct value_shared) },
};

struct value {
	uint32_t type;
	uint32_t size;
	const char *body;
	size_t end; /* the position after it */
};

static int malformed(const struct zygote_parcel *parcel)
{
	return fail(-EBADMSG, "the parcel is malformed at byte %zu", parcel->position);
}

/* The next value, of any type; ZYGOTE_TYPE_END after the last. */
static inline int peek(const struct zygote_parcel *parcel, struct value *value)
{
	size_t left = parcel->size - parcel->position;
	struct value_header header;
	uint64_t length;

	*value = (struct value){ ZYGOTE_TYPE_END, 0, "", parcel->position };
	if (parcel->endpoint && endpoint_check(parcel->endpoint) < 0)
		return -ESTALE;
	if (!left)
		return 0;
	if (left < sizeof(header))
		return malformed(parcel);
	memcpy(&header, parcel->data + parcel->position, sizeof(header));
	length = sizeof(header) + ALIGN_UP((uint64_t)header.size, PARCEL_ALIGN);
	if (length > left || header.type == ZYGOTE_TYPE_END || header.type > INT32_MAX)
		return malformed(parcel);
	value->type = header.type;
	value->size = header.size;
	value->body = parcel->data + parcel->position + sizeof(header);
	value->end += length;
	return 0;
}

static int mismatch(enum zygote_type wanted, uint32_t found)
{
	if (found == ZYGOTE_TYPE_END)
		return fail(-ENODATA, "the parcel ends where %s should be", types[wanted].name);
	return fail(-ENOMSG, "the parcel has %s where %s should be",
		    found < ARRAY_SIZE(types) ? types[found].name : "an unknown type",
		    types[wanted].name);
}

static inline int expect(const struct zygote_parcel *parcel, enum zygote_type type,
			 struct value *value)
{
	int ret = peek(parcel, value);

	if (ret < 0)
		return ret;
	if (value->type != type)
		return mismatch(type, value->type);
	return types[type].size && value->size != types[type].size ? malformed(parcel) : 0;
}

PUBLIC int zygote_parcel_next_type(const struct zygote_parcel *parcel)
{
	struct value value;

	return peek(parcel, &value) ?: (int)value.type;
}

PUBLIC int zygote_parcel_skip(struct zygote_parcel *parcel)
{
	struct value value;
	int ret = peek(parcel, &value);

	if (ret < 0)
		return ret;
	if (value.type == ZYGOTE_TYPE_END)
		return fail(-ENODATA, "the parcel has no value left to skip");
	parcel->position = value.end;
	return 0;
}

PUBLIC void zygote_parcel_rewind(struct zygote_parcel *parcel)
{
	parcel->position = 0;
}

static inline int get_number(struct zygote_parcel *parcel, enum zygote_type type, void *out)
{
	struct value value;
	int ret = expect(parcel, type, &value);

	if (ret < 0)
		return ret;
	memcpy(out, value.body, types[type].size);
	parcel->position = value.end;
	return 0;
}

PUBLIC int zygote_parcel_get_bool(struct zygote_parcel *parcel, int *value)
{
	uint32_t word = 0;
	int ret = get_number(parcel, ZYGOTE_TYPE_BOOL, &word);

	if (!ret)
		*value = word != 0;
	return ret;
}

PUBLIC int zygote_parcel_get_i32(struct zygote_parcel *parcel, int32_t *value)
{
	return get_number(parcel, ZYGOTE_TYPE_I32, value);
}

PUBLIC int zygote_parcel_get_u32(struct zygote_parcel *parcel, uint32_t *value)
{
	return get_number(parcel, ZYGOTE_TYPE_U32, value);
}

PUBLIC int zygote_parcel_get_i64(struct zygote_parcel *parcel, int64_t *value)
{
	return get_number(parcel, ZYGOTE_TYPE_I64, value);
}

PUBLIC int zygote_parcel_get_u64(struct zygote_parcel *parcel, uint64_t *value)
{
	return get_number(parcel, ZYGOTE_TYPE_U64, value);
}

PUBLIC int zygote_parcel_get_double(struct zygote_parcel *parcel, double *value)
{
	return get_number(parcel, ZYGOTE_TYPE_DOUBLE, value);
}

PUBLIC int zygote_parcel_get_string(struct zygote_parcel *parcel, const char **string)
{
	struct value value;
	int ret = expect(parcel, ZYGOTE_TYPE_STRING, &value);

	if (ret < 0)
		return ret;
	if (strnlen(value.body, value.size) + 1 != value.size)
		return malformed(parcel);
	*string = value.body;
	parcel->position = value.end;
	return 0;
}

PUBLIC int zygote_parcel_get_bytes(struct zygote_parcel *parcel, const void **data, size_t *size)
{
	struct value value;
	int ret = expect(parcel, ZYGOTE_TYPE_BYTES, &value);

	if (ret < 0)
		return ret;
	*data = value.body;
	*size = value.size;
	parcel->position = value.end;
	return 0;
}

/* The index of the attachment that the next value names, which is of the kind that it claims. */
static int expect_attached(struct zygote_parcel *parcel, enum zygote_type type, struct value *value)
{
	uint16_t kind = type == ZYGOTE_TYPE_FD ? ZYGOTE_ATTACHMENT_FD : ZYGOTE_ATTACHMENT_HANDLE;
	int ret = expect(parcel, type, value);
	uint32_t index;

	if (ret < 0)
		return ret;
	memcpy(&index, value->body, sizeof(index));
	if (index >= parcel->nr_attachments || parcel->attachments[index].type != kind ||
	    parcel->slots[index].memory != (type == ZYGOTE_TYPE_SHARED))
		return malformed(parcel);
	if (kind == ZYGOTE_ATTACHMENT_HANDLE && !parcel->slots[index].handle)
		ret = handle_receive(parcel->endpoint, &parcel->arrived[index],
				     &parcel->slots[index].handle);
	return ret < 0 ? ret : (int)index;
}

PUBLIC int zygote_parcel_get_handle(struct zygote_parcel *parcel, struct zygote_handle **handle)
{
	struct value value;
	int index = expect_attached(parcel, ZYGOTE_TYPE_HANDLE, &value);

	if (index < 0)
		return index;
	*handle = zygote_handle_ref(parcel->slots[index].handle);
	parcel->position = value.end;
	return 0;
}

PUBLIC int zygote_parcel_take_fd(struct zygote_parcel *parcel, int *fd)
{
	struct value value;
	int index = expect_attached(parcel, ZYGOTE_TYPE_FD, &value);

	if (index < 0)
		return index;
	if ((int)parcel->attachments[index].value < 0)
		return fail(-EBADF, "the parcel's descriptor has been taken already");
	*fd = (int)parcel->attachments[index].value;
	parcel->attachments[index].value = -1;
	parcel->position = value.end;
	return 0;
}

PUBLIC int zygote_parcel_get_shared(struct zygote_parcel *parcel, const void **data, size_t *size)
{
	struct value_shared range;
	struct value value;
	struct slot *slot;
	int ret;

	ret = expect_attached(parcel, ZYGOTE_TYPE_SHARED, &value);
	if (ret < 0)
		return ret;
	slot = &parcel->slots[ret];
	ret = slot->mapping ? 0 : mapping_get(slot->handle, &slot->mapping);
	if (ret < 0)
		return ret;
	memcpy(&range, value.body, sizeof(range));
	if (range.reserved || range.offset > slot->mapping->size ||
	    range.size > slot->mapping->size - range.offset)
		return malformed(parcel);
	*data = slot->mapping->data + range.offset;
	*size = range.size;
	parcel->position = value.end;
	return 0;
}
