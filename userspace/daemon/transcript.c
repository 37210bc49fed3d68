// SPDX-License-Identifier: MIT
#include "daemon/transcript.h"

#include "daemon/log.h"
#include "lib/cutter.h"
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

bool transcript_is_flood(const struct transcript *transcript)
{
	return transcript->nr_lines > MAX_LOGGED_LINES || transcript->nr_reads > MAX_LOGGED_LINES;
}

static void take_line(void *owner, const char *raw)
{
	struct transcript *transcript = owner;
	char line[2 * sizeof(transcript->line)];

	add_to_tail(transcript, text_escape(line, sizeof(line), raw));
	if (transcript->nr_lines > MAX_LOGGED_LINES)
		return;
	if (transcript->nr_lines++ < MAX_LOGGED_LINES)
		log_line("template '%s': %s", transcript->name, line);
	else
		log_line("template '%s': further output is not logged", transcript->name);
}

static struct cutter cutter_of(struct transcript *transcript)
{
	return (struct cutter){ transcript->line, sizeof(transcript->line), &transcript->line_size,
				take_line, transcript };
}

void transcript_flush(struct transcript *transcript)
{
	struct cutter cutter = cutter_of(transcript);

	cutter_flush(&cutter);
}

bool transcript_read(struct transcript *transcript, int fd)
{
	struct cutter cutter = cutter_of(transcript);

	transcript->nr_reads++;
	return cutter_read(&cutter, fd, MAX_READ);
}
