/* SPDX-License-Identifier: MIT */
/* A short-lived copy of the daemon, for work that would stall the loop. */
#ifndef ZYGOTE_HELPER_H
#define ZYGOTE_HELPER_H

#include <sys/types.h>

#define HELPER_PATIENCE_SECONDS 30

/*
 * Returns as fork() does, but with a negative errno. The helper has only the standard descriptors:
 * @input, unless that is -1, and for its output a packet socket whose other end the daemon gets in
 * *@answers. It dies after HELPER_PATIENCE_SECONDS, which the daemon sees as the socket's end.
 */
pid_t helper_fork(int input, int *answers);

#endif
