// SPDX-License-Identifier: MIT
#include "daemon/android_scan.h"

static bool is_complete(const struct android_scan *scan)
{
	return scan->start && scan->nr_ended == scan->count;
}

static bool take_count_byte(struct android_scan *scan, char byte)
{
	if (byte == '\n') {
		scan->start = scan->size;
		return scan->count > 0;
	}
	if (byte < '0' || byte > '9')
		return false;
	scan->count = 10 * scan->count + (byte - '0');
	return scan->count <= ANDROID_MAX_ARGUMENTS;
}

enum android_verdict android_scan(struct android_scan *scan, const char *bytes, size_t size)
{
	for (size_t i = 0; i < size; i++) {
		if (is_complete(scan))
			return ANDROID_TRAILING_BYTES;
		if (++scan->size > ANDROID_MAX_BYTES)
			return ANDROID_TOO_LONG;
		if (!scan->start) {
			if (!take_count_byte(scan, bytes[i]))
				return ANDROID_BAD_COUNT;
		} else if (!bytes[i]) {
			return ANDROID_HAS_NUL;
		} else if (bytes[i] == '\n') {
			scan->nr_ended++;
		}
	}
	return is_complete(scan) ? ANDROID_COMPLETE : ANDROID_NEEDS_MORE;
}

const char *android_verdict_text(enum android_verdict verdict)
{
	static const char *const texts[] = {
		[ANDROID_NEEDS_MORE] = "the request is cut short",
		[ANDROID_COMPLETE] = "the request is complete",
		[ANDROID_BAD_COUNT] = "expected a count from 1 to 16383, and then a line feed",
		[ANDROID_TOO_LONG] = "the request is over 32767 bytes",
		[ANDROID_HAS_NUL] = "an argument has a NUL byte",
		[ANDROID_TRAILING_BYTES] = "bytes follow the request; has a value a line feed?",
	};

	return texts[verdict];
}
