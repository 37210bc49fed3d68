// SPDX-License-Identifier: MIT
#include "lib/cutter.h"

void cutter_flush(const struct cutter *cutter)
{
	if (!*cutter->size)
		return;
	cutter->line[*cutter->size] = '\0';
	*cutter->size = 0;
	cutter->take(cutter->owner, cutter->line);
}

/* Of the UTF-8 character that starts with @byte. */
static size_t length_from(unsigned char byte)
{
	return 1 + (byte >= 0xc0) + (byte >= 0xe0) + (byte >= 0xf0);
}

static void add_byte(const struct cutter *cutter, char byte)
{
	bool ends_line = byte == '\n' || byte == '\r';

	if (ends_line || *cutter->size + length_from(byte) >= cutter->capacity)
		cutter_flush(cutter);
	if (!ends_line)
		cutter->line[(*cutter->size)++] = (char)(byte == '\t' || !byte ? ' ' : byte);
}

bool cutter_read(const struct cutter *cutter, int fd, size_t limit)
{
	char chunk[4096];

	for (size_t total = 0; total < limit;) {
		ssize_t size = read(fd, chunk, sizeof(chunk));

		if (size <= 0)
			return size < 0 && errno == EAGAIN;
		for (ssize_t i = 0; i < size; i++)
			add_byte(cutter, chunk[i]);
		total += size;
	}
	return true;
}
