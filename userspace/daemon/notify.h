/* SPDX-License-Identifier: MIT */
/* Telling init, at $NOTIFY_SOCKET, that the daemon has come up. */
#ifndef ZYGOTED_NOTIFY_H
#define ZYGOTED_NOTIFY_H

/* Take the variable, so that nothing inherits it. */
void notify_init(void);
/* Send READY=1 and @status. It may be said again, with another status. */
void notify_ready(const char *status);

#endif
