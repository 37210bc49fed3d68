// SPDX-License-Identifier: MIT
/*
 * A stranger's payload, with two descriptors. Only the getter of a value's type succeeds, a failure
 * moves nothing, a descriptor is given once, and a copy of the values reads the same.
 */
#include "lib/channel/parcel.h"

#include "selftests/fuzz/fuzz.h"

struct got {
	union {
		int flag, fd;
		int32_t i32;
		uint32_t u32;
		int64_t i64;
		uint64_t u64;
		double real;
	};
	const void *data;
	size_t size;
};

const unsigned int fuzz_runs = 10000;

static int get(struct zygote_parcel *parcel, int type, struct got *got)
{
	*got = (struct got){ .u64 = 0, .data = "" };
	switch (type) {
	case ZYGOTE_TYPE_BOOL:
		return zygote_parcel_get_bool(parcel, &got->flag);
	case ZYGOTE_TYPE_I32:
		return zygote_parcel_get_i32(parcel, &got->i32);
	case ZYGOTE_TYPE_U32:
		return zygote_parcel_get_u32(parcel, &got->u32);
	case ZYGOTE_TYPE_I64:
		return zygote_parcel_get_i64(parcel, &got->i64);
	case ZYGOTE_TYPE_U64:
		return zygote_parcel_get_u64(parcel, &got->u64);
	case ZYGOTE_TYPE_DOUBLE:
		return zygote_parcel_get_double(parcel, &got->real);
	case ZYGOTE_TYPE_STRING:
		return zygote_parcel_get_string(parcel, (const char **)&got->data);
	case ZYGOTE_TYPE_BYTES:
		return zygote_parcel_get_bytes(parcel, &got->data, &got->size);
	case ZYGOTE_TYPE_HANDLE:
		return zygote_parcel_get_handle(parcel, &(struct zygote_handle *){ NULL });
	case ZYGOTE_TYPE_FD:
		return zygote_parcel_take_fd(parcel, &got->fd);
	default:
		return zygote_parcel_get_shared(parcel, &got->data, &got->size);
	}
}

static int put(struct zygote_parcel *parcel, int type, const struct got *got)
{
	switch (type) {
	case ZYGOTE_TYPE_BOOL:
		return zygote_parcel_put_bool(parcel, got->flag);
	case ZYGOTE_TYPE_I32:
		return zygote_parcel_put_i32(parcel, got->i32);
	case ZYGOTE_TYPE_U32:
		return zygote_parcel_put_u32(parcel, got->u32);
	case ZYGOTE_TYPE_I64:
		return zygote_parcel_put_i64(parcel, got->i64);
	case ZYGOTE_TYPE_U64:
		return zygote_parcel_put_u64(parcel, got->u64);
	case ZYGOTE_TYPE_DOUBLE:
		return zygote_parcel_put_double(parcel, got->real);
	case ZYGOTE_TYPE_STRING:
		return zygote_parcel_put_string(parcel, got->data);
	default:
		return zygote_parcel_put_bytes(parcel, got->data, got->size);
	}
}

static void check_copy(struct zygote_parcel *copy, int type, const struct got *got)
{
	struct got again;

	CHECK(put(copy, type, got) == 0 && get(copy, type, &again) == 0);
	CHECK(again.u64 == got->u64 && again.size == got->size);
	CHECK(type == ZYGOTE_TYPE_STRING ? streq(again.data, got->data) :
					   !memcmp(again.data, got->data, got->size));
}

static void read_value(struct zygote_parcel *parcel, int type, struct zygote_parcel *copy)
{
	size_t position = parcel->position;
	struct got got;

	for (int tried = ZYGOTE_TYPE_BOOL; tried <= ZYGOTE_TYPE_SHARED; tried++) {
		if (get(parcel, tried, &got) < 0) {
			CHECK(parcel->position == position);
			continue;
		}
		/* It came with no handle. */
		CHECK(tried == type && type != ZYGOTE_TYPE_HANDLE && type != ZYGOTE_TYPE_SHARED);
		if (type == ZYGOTE_TYPE_FD)
			CHECK(close(got.fd) == 0);
		else
			check_copy(copy, type, &got);
		return;
	}
	check_message(zygote_error());
	CHECK((zygote_parcel_skip(parcel) == 0) == (type > 0));
}

void fuzz_one(char *data, size_t size)
{
	struct zygote_parcel *parcel, *copy;
	int type;

	CHECK(zygote_parcel_new(&parcel) == 0 && zygote_parcel_new(&copy) == 0);
	for (int i = 0; i < 2; i++)
		CHECK(zygote_parcel_put_fd(parcel, STDERR_FILENO) == 0);
	parcel->data = data;
	parcel->size = size;
	do {
		size_t position = parcel->position;

		type = zygote_parcel_next_type(parcel);
		read_value(parcel, type, copy);
		CHECK(parcel->position <= size && (parcel->position > position) == (type > 0));
	} while (type > 0);
	CHECK(type < 0 || parcel->position == size);
	zygote_parcel_free(parcel);
	zygote_parcel_free(copy);
}

void fuzz_seeds(void)
{
	static const char large[PARCEL_INLINE_BYTES] = "text";
	const struct got got = { .u64 = 1, .data = large, .size = sizeof(large) };
	struct zygote_parcel *parcel;

	CHECK(zygote_parcel_new(&parcel) == 0 && zygote_parcel_put_fd(parcel, STDERR_FILENO) == 0);
	for (int type = ZYGOTE_TYPE_BOOL; type <= ZYGOTE_TYPE_BYTES; type++) {
		CHECK(put(parcel, type, &got) == 0);
		seed(parcel->data, parcel->size);
	}
	zygote_parcel_free(parcel);
}
