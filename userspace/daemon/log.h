/* SPDX-License-Identifier: MIT */
#ifndef ZYGOTED_LOG_H
#define ZYGOTED_LOG_H

#include "lib/util.h"

/* One line on stderr, whatever the arguments hold. */
void log_line(const char *format, ...) PRINTF(1, 2);
/* The same, which the journal is to show as an error. */
void log_error(const char *format, ...) PRINTF(1, 2);
/* The same, and exit: for the daemon's own failures, never for a client's. */
_Noreturn void log_fatal(const char *format, ...) PRINTF(1, 2);

/* Whether stderr is the stream that systemd has connected to the journal. */
bool log_is_journal(void);

/* strerror() for what the daemon itself could not get, with the remedy if it has run out. */
const char *strerror_own(int error);

/* The reason for an engine or a loop that was not chosen by trying. */
#define AS_CONFIGURED "as configured"

/* Why something cannot be done, for whoever asked. */
struct complaint {
	char text[512];
};

/* Fill in @complaint, and return @error. */
int complain(struct complaint *complaint, int error, const char *format, ...) PRINTF(3, 4);

#endif
