// SPDX-License-Identifier: MIT
#include "daemon/log.h"

#include <stdarg.h>
#include <sys/stat.h>

#include "lib/log_stream.h"
#include "lib/text.h"

#define MAX_LINE 2048

static struct log_stream stream;
static unsigned long nr_dropped;

bool log_is_journal(void)
{
	const char *announced = getenv("JOURNAL_STREAM");
	struct stat file;
	char actual[48];

	if (!announced || fstat(STDERR_FILENO, &file) < 0)
		return false;
	snprintf(actual, sizeof(actual), "%ju:%ju", (uintmax_t)file.st_dev, (uintmax_t)file.st_ino);
	return streq(announced, actual);
}

static bool put(const char *priority, const char *raw)
{
	char text[MAX_LINE], line[MAX_LINE + 32];
	int size = snprintf(line, sizeof(line), "%szygoted: %s\n", priority,
			    text_escape(text, sizeof(text), raw));

	if (!stream.fd)
		log_stream_open(&stream);
	return log_stream_write(&stream, line, size) == 0;
}

/* A log that nobody reads must not stall the jobs. */
PRINTF(2, 0) static void write_line(const char *priority, const char *format, va_list args)
{
	char raw[MAX_LINE], loss[64];

	vsnprintf(raw, sizeof(raw), format, args);
	snprintf(loss, sizeof(loss), "the log was full; %lu lines are lost", nr_dropped);
	if (nr_dropped && put("", loss))
		nr_dropped = 0;
	if (nr_dropped || !put(priority, raw))
		nr_dropped++;
}

void log_error(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	write_line(log_is_journal() ? "<3>" : "", format, args);
	va_end(args);
}

void log_line(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	write_line("", format, args);
	va_end(args);
}

void log_fatal(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	write_line(log_is_journal() ? "<3>" : "", format, args);
	va_end(args);
	exit(EXIT_FAILURE);
}

const char *strerror_own(int error)
{
	switch (error) {
	case EMFILE:
		return "the daemon is out of descriptors; raise its limit on open files";
	case ENOMEM:
		return "the daemon is out of memory";
	case EAGAIN:
		return "the daemon is out of processes; raise its RLIMIT_NPROC or pids.max";
	default:
		return strerror(error);
	}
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
