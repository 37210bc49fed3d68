/* SPDX-License-Identifier: MIT */
#ifndef ZYGOTED_LISTENER_H
#define ZYGOTED_LISTENER_H

#include <sys/types.h>

/* Take over @path, unless a live daemon has it, and accept connections. Exits on failure. */
void listener_open(const char *path, mode_t mode);
/* Give the path up. Connections stay. */
void listener_close(void);

#endif
