// SPDX-License-Identifier: MIT
#include "cli/lines.h"

#include <ctype.h>

#include "lib/client/error.h"

#define CHUNK (64 << 10)
#define BYTE_ORDER_MARK "\xef\xbb\xbf"

int lines_init(struct lines *lines, int fd)
{
	/* Only the pages that the longest line needs are ever touched. */
	*lines = (struct lines){ .fd = fd, .buffer = malloc(MAX_LINE + CHUNK + 1) };
	return lines->buffer ? 0 : fail_memory();
}

void lines_free(struct lines *lines)
{
	free(lines->buffer);
	lines->buffer = NULL;
}

static bool is_utf16(const struct lines *lines)
{
	return !lines->number && !lines->too_long && lines->end >= 2 &&
	       (!memcmp(lines->buffer, "\xff\xfe", 2) || !memcmp(lines->buffer, "\xfe\xff", 2));
}

int lines_fill(struct lines *lines)
{
	size_t kept = lines->end - lines->start;
	ssize_t size;

	if (kept > MAX_LINE) {
		lines->too_long = true;
		lines->bytes += kept;
		kept = 0;
	}
	if (lines->start)
		memmove(lines->buffer, lines->buffer + lines->start, kept);
	lines->start = 0;
	lines->searched = lines->end = kept;

	size = read(lines->fd, lines->buffer + kept, CHUNK);
	if (size < 0 && (errno == EAGAIN || errno == EINTR))
		return 0;
	if (size < 0)
		return fail(-errno, "cannot read the input: %m");
	lines->end += size;
	lines->at_end = !size;
	return is_utf16(lines) ? fail(-EILSEQ, "the input is UTF-16; save it as UTF-8") : 0;
}

static void trim(struct line *line)
{
	/* On any line, since files get concatenated. */
	if (line->length >= 3 && !memcmp(line->text, BYTE_ORDER_MARK, 3)) {
		line->text += 3;
		line->length -= 3;
	}
	while (line->length && isspace((unsigned char)line->text[0])) {
		line->text++;
		line->length--;
	}
	while (line->length && isspace((unsigned char)line->text[line->length - 1]))
		line->length--;
	line->text[line->length] = '\0';
}

static bool take_line(struct lines *lines, struct line *line)
{
	char *newline = memchr(lines->buffer + lines->searched, '\n', lines->end - lines->searched);
	size_t end = newline ? (size_t)(newline - lines->buffer) : lines->end;
	size_t length = end - lines->start;

	lines->searched = end;
	if (!newline && !(lines->at_end && (length || lines->too_long)))
		return false;
	*line = (struct line){ .number = ++lines->number };
	if (!lines->too_long && length <= MAX_LINE) {
		line->text = lines->buffer + lines->start;
		line->length = length;
		trim(line);
	}
	lines->too_long = false;
	lines->bytes += length + (newline != NULL);
	lines->start = lines->searched = end + (newline != NULL);
	return true;
}

bool lines_next(struct lines *lines, struct line *line)
{
	do {
		if (!take_line(lines, line))
			return false;
	} while (line->text && !line->length);
	line->bytes = lines->bytes;
	lines->bytes = 0;
	return true;
}
