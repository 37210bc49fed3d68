// SPDX-License-Identifier: MIT
/* daemon/android_scan.c: where a request ends, however its bytes arrive. */
#include "daemon/android_scan.h"
#include "selftests/lib/harness.h"

#define ROUNDS 20000
#define ROOM 512

static size_t make_request(char *bytes, unsigned int *count)
{
	size_t size;

	*count = 1 + random_below(12);
	size = sprintf(bytes, "%u\n", *count);
	for (unsigned int i = 0; i < *count; i++) {
		for (size_t length = random_below(20); length; length--)
			bytes[size++] = "0123-=, \ra\xff"[random_below(11)];
		bytes[size++] = '\n';
	}
	return size;
}

static enum android_verdict scan_whole(const char *bytes, size_t size)
{
	return android_scan(&(struct android_scan){ 0 },
			    memcpy(before_guard_page(size), bytes, size), size);
}

static enum android_verdict scan_in_pieces(struct android_scan *scan, const char *bytes,
					   size_t size)
{
	enum android_verdict verdict = ANDROID_NEEDS_MORE;

	for (size_t at = 0, piece; at < size && verdict <= ANDROID_COMPLETE; at += piece) {
		piece = 1 + random_below(size - at);
		verdict = android_scan(scan, bytes + at, piece);
	}
	return verdict;
}

TEST(request_is_complete_at_its_last_byte_only)
{
	for (int i = 0; i < ROUNDS; i++) {
		struct android_scan scan = { 0 };
		unsigned int count;
		char bytes[ROOM];
		size_t size = make_request(bytes, &count);

		ASSERT_EQ(ANDROID_COMPLETE, scan_in_pieces(&scan, bytes, size));
		ASSERT_EQ(count, scan.count);
		ASSERT_EQ(count < 10 ? 2 : 3, scan.start);
		ASSERT_EQ(ANDROID_NEEDS_MORE, scan_whole(bytes, random_below(size)));
		random_fill(bytes + size, 1);
		ASSERT_EQ(ANDROID_TRAILING_BYTES, scan_whole(bytes, size + 1));
	}
}

TEST(damaged_request_has_one_verdict_however_it_is_cut)
{
	unsigned int seen = 0;

	for (int i = 0; i < ROUNDS; i++) {
		unsigned int count;
		char bytes[ROOM];
		size_t size = make_request(bytes, &count);

		mutate(bytes, size);
		seen |= 1U << scan_whole(bytes, size);
		ASSERT_EQ(scan_whole(bytes, size),
			  scan_in_pieces(&(struct android_scan){ 0 }, bytes, size));
	}
	EXPECT_EQ(5, __builtin_popcount(seen));
}

TEST_HARNESS_MAIN
