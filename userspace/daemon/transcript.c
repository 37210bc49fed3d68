// SPDX-License-Identifier: MIT
#include "daemon/transcript.h"

#include "daemon/log.h"
#include "lib/text.h"

#define MAX_LOGGED_LINES 1000
/* A pipe's worth: all that a process can have left behind, and no more of one that never stops. */
#define MAX_READ (64 << 10)

static void add_to_tail(struct transcript *transcript, const char *line)
{
	char *tail = transcript->tail, *keep = tail;
	size_t room = sizeof(transcript->tail) - strlen(line) - 2;

	while (strlen(keep) > room)
		keep = strchrnul(keep + 1, '\n');
	memmove(tail, keep, strlen(keep) + 1);
	tail += strlen(tail);
	*tail++ = '\n';
	memcpy(tail, line, strlen(line) + 1);
}

void transcript_flush(struct transcript *transcript)
{
	char line[2 * sizeof(transcript->line)];

	if (!transcript->line_size)
		return;
	transcript->line[transcript->line_size] = '\0';
	transcript->line_size = 0;
	add_to_tail(transcript, text_escape(line, sizeof(line), transcript->line));
	if (transcript->nr_lines > MAX_LOGGED_LINES)
		return;
	if (transcript->nr_lines++ < MAX_LOGGED_LINES)
		log_line("template '%s': %s", transcript->name, line);
	else
		log_line("template '%s': further output is not logged", transcript->name);
}

static void add_byte(struct transcript *transcript, char byte)
{
	bool ends_line = byte == '\n' || byte == '\r';

	if (ends_line || transcript->line_size == sizeof(transcript->line) - 1)
		transcript_flush(transcript);
	if (!ends_line)
		transcript->line[transcript->line_size++] =
			(char)(byte == '\t' || !byte ? ' ' : byte);
}

bool transcript_read(struct transcript *transcript, int fd)
{
	char chunk[4096];

	for (size_t total = 0; total < MAX_READ;) {
		ssize_t size = read(fd, chunk, sizeof(chunk));

		if (size <= 0)
			return size < 0 && errno == EAGAIN;
		for (ssize_t i = 0; i < size; i++)
			add_byte(transcript, chunk[i]);
		total += size;
	}
	return true;
}
