// SPDX-License-Identifier: MIT
#include "daemon/log.h"

#include <poll.h>
#include <stdarg.h>

#include "lib/text.h"

#define MAX_LINE 2048

static unsigned long nr_dropped;

/* A log that nobody reads must not stall the jobs. */
static bool has_room(void)
{
	struct pollfd log = { .fd = STDERR_FILENO, .events = POLLOUT };

	return poll(&log, 1, 0) == 1;
}

PRINTF(1, 0) static void write_line(const char *format, va_list args)
{
	char raw[MAX_LINE], line[MAX_LINE];

	vsnprintf(raw, sizeof(raw), format, args);
	if (!has_room()) {
		nr_dropped++;
		return;
	}
	if (nr_dropped)
		dprintf(STDERR_FILENO, "zygoted: the log was full; %lu lines are lost\n",
			nr_dropped);
	nr_dropped = 0;
	dprintf(STDERR_FILENO, "zygoted: %s\n", text_escape(line, sizeof(line), raw));
}

void log_line(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	write_line(format, args);
	va_end(args);
}

void log_fatal(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	write_line(format, args);
	va_end(args);
	exit(EXIT_FAILURE);
}

int complain(struct complaint *complaint, int error, const char *format, ...)
{
	char raw[sizeof(complaint->text)];
	va_list args;

	va_start(args, format);
	vsnprintf(raw, sizeof(raw), format, args);
	va_end(args);
	text_escape(complaint->text, sizeof(complaint->text), raw);
	return error;
}
