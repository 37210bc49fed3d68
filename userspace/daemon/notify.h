/* SPDX-License-Identifier: MIT */
/* Telling init, at $NOTIFY_SOCKET, how the daemon is. Without that variable, nothing is sent. */
#ifndef ZYGOTED_NOTIFY_H
#define ZYGOTED_NOTIFY_H

/* Take the variables, so that nothing inherits them. The loop then feeds init's watchdog. */
void notify_init(void);
/* Send READY=1 and @status. It may be said again, with another status. */
void notify_ready(const char *status);
/* Around a reload, whether it succeeds or not. One that comes before READY=1 is not told. */
void notify_reloading(void);
void notify_reloaded(void);
/* The last word, but for the watchdog's. */
void notify_stopping(void);

#endif
