// SPDX-License-Identifier: GPL-2.0
/* Parcels, without a bus. */
#include "selftests/channel/common.h"

#include "lib/channel/parcel.h"

#define MAX_VALUES 12
#define MAX_TEXT 300

struct sample {
	enum zygote_type type;
	size_t size;
	union {
		int flag;
		int32_t i32;
		uint32_t u32;
		int64_t i64;
		uint64_t u64;
		double real;
		char bytes[MAX_TEXT + 1];
	};
};

static struct sample random_sample(void)
{
	static const size_t sizes[] = { 0, 4, 4, 4, 8, 8, 8 };
	struct sample sample = { .type = ZYGOTE_TYPE_BOOL + random_below(ZYGOTE_TYPE_BYTES) };

	sample.size = sample.type < ARRAY_SIZE(sizes) ? sizes[sample.type] : random_below(MAX_TEXT);
	random_fill(sample.bytes, sample.size);
	if (sample.type == ZYGOTE_TYPE_BOOL)
		sample.flag &= 1;
	if (sample.type == ZYGOTE_TYPE_STRING)
		sample.size = strlen(sample.bytes);
	return sample;
}

static int put_sample(struct zygote_parcel *parcel, const struct sample *sample)
{
	switch (sample->type) {
	case ZYGOTE_TYPE_BOOL:
		return zygote_parcel_put_bool(parcel, sample->flag * 256);
	case ZYGOTE_TYPE_I32:
		return zygote_parcel_put_i32(parcel, sample->i32);
	case ZYGOTE_TYPE_U32:
		return zygote_parcel_put_u32(parcel, sample->u32);
	case ZYGOTE_TYPE_I64:
		return zygote_parcel_put_i64(parcel, sample->i64);
	case ZYGOTE_TYPE_U64:
		return zygote_parcel_put_u64(parcel, sample->u64);
	case ZYGOTE_TYPE_DOUBLE:
		return zygote_parcel_put_double(parcel, sample->real);
	case ZYGOTE_TYPE_STRING:
		return zygote_parcel_put_string(parcel, sample->bytes);
	default:
		return zygote_parcel_put_bytes(parcel, sample->bytes, sample->size);
	}
}

/* Read a value of @type. That of a string or of bytes is at *@data, and any other in @out. */
static int get_sample(struct zygote_parcel *parcel, int type, struct sample *out, const void **data)
{
	struct zygote_handle *handle;
	int ret;

	*data = out->bytes;
	switch (type) {
	case ZYGOTE_TYPE_BOOL:
		return zygote_parcel_get_bool(parcel, &out->flag);
	case ZYGOTE_TYPE_I32:
		return zygote_parcel_get_i32(parcel, &out->i32);
	case ZYGOTE_TYPE_U32:
		return zygote_parcel_get_u32(parcel, &out->u32);
	case ZYGOTE_TYPE_I64:
		return zygote_parcel_get_i64(parcel, &out->i64);
	case ZYGOTE_TYPE_U64:
		return zygote_parcel_get_u64(parcel, &out->u64);
	case ZYGOTE_TYPE_DOUBLE:
		return zygote_parcel_get_double(parcel, &out->real);
	case ZYGOTE_TYPE_STRING:
		ret = zygote_parcel_get_string(parcel, (const char **)data);
		out->size = ret ? 0 : strlen(*data);
		return ret;
	case ZYGOTE_TYPE_BYTES:
		return zygote_parcel_get_bytes(parcel, data, &out->size);
	case ZYGOTE_TYPE_HANDLE:
		return zygote_parcel_get_handle(parcel, &handle);
	case ZYGOTE_TYPE_FD:
		return zygote_parcel_take_fd(parcel, &out->flag);
	case ZYGOTE_TYPE_SHARED:
		return zygote_parcel_get_shared(parcel, data, &out->size);
	default:
		return zygote_parcel_skip(parcel);
	}
}

static size_t fill(struct zygote_parcel *parcel, struct sample *samples)
{
	size_t count = 1 + random_below(MAX_VALUES);

	zygote_parcel_clear(parcel);
	for (size_t i = 0; i < count; i++) {
		samples[i] = random_sample();
		OK(put_sample(parcel, &samples[i]));
	}
	return count;
}

/* Have @parcel read these bytes, which end where an access faults. */
static char *show(struct zygote_parcel *parcel, const void *bytes, size_t size)
{
	char *copy = memmove(before_guard_page(size), bytes, size);

	parcel->data = copy;
	parcel->size = size;
	zygote_parcel_rewind(parcel);
	return copy;
}

TEST(values_come_back_and_only_as_their_own_type)
{
	struct zygote_parcel *parcel = new_parcel();
	struct sample samples[MAX_VALUES];
	const void *data;

	for (int round = 0; round < 2000; round++) {
		size_t count = fill(parcel, samples);

		for (size_t i = 0; i < count; i++) {
			int other = 1 + (samples[i].type + random_below(10)) % ZYGOTE_TYPE_SHARED;
			struct sample got = { .size = samples[i].size };

			ASSERT_EQ(samples[i].type, zygote_parcel_next_type(parcel));
			ASSERT_EQ(-ENOMSG, get_sample(parcel, other, &(struct sample){ 0 }, &data));
			ASSERT_EQ(0, get_sample(parcel, samples[i].type, &got, &data));
			ASSERT_EQ(samples[i].size, got.size);
			ASSERT_EQ(0, memcmp(samples[i].bytes, data, got.size));
		}
		ASSERT_EQ(ZYGOTE_TYPE_END, zygote_parcel_next_type(parcel));
		ASSERT_EQ(-ENODATA, get_sample(parcel, random_below(12), samples, &data));
		zygote_parcel_rewind(parcel);
		for (size_t i = 0; i < count; i++)
			ASSERT_EQ(0, zygote_parcel_skip(parcel));
		ASSERT_EQ(-ENODATA, zygote_parcel_skip(parcel));
	}
}

TEST(mutated_or_cut_parcel_is_read_within_its_bounds)
{
	struct zygote_parcel *source = new_parcel(), *parcel = new_parcel();
	struct sample samples[MAX_VALUES];
	int refused = 0, read = 0, type;
	const void *data;

	for (int round = 0; round < 20000; round++) {
		size_t size;
		char *bytes;

		fill(source, samples);
		size = round % 4 ? source->size : 4 + random_below(source->size - 4);
		bytes = show(parcel, source->data, size);
		mutate(bytes, size);
		while ((type = zygote_parcel_next_type(parcel)) > 0) {
			struct sample got = { 0 };

			type = get_sample(parcel, type, &got, &data);
			if (type < 0)
				break;
			if (data != got.bytes)
				ASSERT_LE(got.size, (size_t)(bytes + size - (char *)data));
			read++;
		}
		ASSERT_TRUE(type == ZYGOTE_TYPE_END || type == -EBADMSG);
		refused += type < 0;
	}
	EXPECT_GT(refused, 2000);
	EXPECT_GT(read, 20000);
}

TEST(format_is_the_documented_one)
{
	uint32_t words[] = { 2, 4, -7, 0, 7, 3, 0, 0, 8, 0 };
	struct zygote_parcel *parcel = new_parcel();

	memcpy(&words[6], "hi", 3);
	OK(zygote_parcel_put_bytes(parcel, repeat('x', 100), 100));
	zygote_parcel_clear(parcel);
	OK(zygote_parcel_put_i32(parcel, -7));
	OK(zygote_parcel_put_string(parcel, "hi"));
	OK(zygote_parcel_put_bytes(parcel, NULL, 0));
	ASSERT_EQ(sizeof(words), parcel->size);
	EXPECT_EQ(0, memcmp(words, parcel->data, sizeof(words)));
}

TEST(malformed_values_are_refused)
{
	static const uint32_t cases[][8] = {
		{ ZYGOTE_TYPE_END, 0 },
		{ ZYGOTE_TYPE_U64, 4 },
		{ ZYGOTE_TYPE_STRING, 0 },
		{ ZYGOTE_TYPE_STRING, 4, 0x61616161 },
		{ ZYGOTE_TYPE_STRING, 5, 0x61006161 },
		{ ZYGOTE_TYPE_BYTES, 25 },
		{ ZYGOTE_TYPE_BYTES, UINT32_MAX },
		{ ZYGOTE_TYPE_FD, 4, 1 },
		{ ZYGOTE_TYPE_HANDLE, 4, 0 },
		{ ZYGOTE_TYPE_SHARED, 24, 0 },
	};
	struct zygote_parcel *parcel = new_parcel();
	struct sample got;
	const void *data;

	OK(zygote_parcel_put_fd(parcel, STDERR_FILENO));
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		show(parcel, cases[i], sizeof(cases[i]));
		EXPECT_EQ(-EBADMSG, get_sample(parcel, cases[i][0], &got, &data))
		TH_LOG("case %zu", i);
	}
}

TEST(value_of_a_later_version_can_be_skipped)
{
	static const uint32_t words[] = { 99, 5, 1, 2, ZYGOTE_TYPE_U32, 4, 42, 0 };
	struct zygote_parcel *parcel = new_parcel();
	uint32_t value;

	show(parcel, words, sizeof(words));
	EXPECT_EQ(99, zygote_parcel_next_type(parcel));
	EXPECT_EQ(-ENOMSG, zygote_parcel_get_u32(parcel, &value));
	EXPECT_STREQ("the parcel has an unknown type where a u32 should be", zygote_error());
	ASSERT_EQ(0, zygote_parcel_skip(parcel));
	ASSERT_EQ(0, zygote_parcel_get_u32(parcel, &value));
	EXPECT_EQ(42, value);
}

TEST(descriptor_is_taken_once_and_others_are_closed)
{
	struct zygote_parcel *parcel = new_parcel();
	size_t before = process_nr_fds(getpid());
	int fd;

	for (int i = 0; i < ZYGOTE_MAX_ATTACHMENTS; i++)
		ASSERT_EQ(0, zygote_parcel_put_fd(parcel, STDERR_FILENO));
	EXPECT_EQ(-EMSGSIZE, zygote_parcel_put_fd(parcel, STDERR_FILENO));
	ASSERT_EQ(0, zygote_parcel_take_fd(parcel, &fd));
	zygote_parcel_rewind(parcel);
	EXPECT_EQ(-EBADF, zygote_parcel_take_fd(parcel, &fd));
	zygote_parcel_free(parcel);
	EXPECT_EQ(FD_CLOEXEC, fcntl(fd, F_GETFD));
	EXPECT_EQ(before + 1, process_nr_fds(getpid()));
}

TEST(failed_put_sticks_until_the_parcel_is_cleared)
{
	struct zygote_parcel *parcel = new_parcel();
	void *data;

	EXPECT_EQ(-EBADF, zygote_parcel_put_fd(parcel, -1));
	EXPECT_EQ(-EBADF, zygote_parcel_put_i32(parcel, 1));
	zygote_parcel_clear(parcel);
	EXPECT_EQ(-EMSGSIZE, zygote_parcel_reserve_bytes(parcel, SIZE_MAX - 3, &data));
	zygote_parcel_clear(parcel);
	EXPECT_EQ(-EMSGSIZE, zygote_parcel_reserve_bytes(parcel, PARCEL_MAX_SIZE - 7, &data));
	zygote_parcel_clear(parcel);
	EXPECT_EQ(0, zygote_parcel_reserve_bytes(parcel, PARCEL_MAX_SIZE - 8, &data));
}

TEST(value_can_be_put_into_the_parcel_that_it_came_from)
{
	struct zygote_parcel *parcel = new_parcel();
	const char *text = repeat('x', 100000), *got = text;

	for (int i = 0; i < 20; i++) {
		ASSERT_EQ(0, zygote_parcel_put_string(parcel, got));
		ASSERT_EQ(0, zygote_parcel_get_string(parcel, &got));
		ASSERT_TRUE(streq(text, got));
	}
}

TEST_HARNESS_MAIN
