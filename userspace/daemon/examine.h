/* SPDX-License-Identifier: MIT */
/* What `zygote doctor` learns of the machine, as a daemon has it. */
#ifndef ZYGOTED_EXAMINE_H
#define ZYGOTED_EXAMINE_H

#include "daemon/connection.h"

/* Answer @from with the findings, in JSON. */
void examine_for(const struct requester *from);

/*
 * checks.c: write the findings to @fd, and give an exit status. The checks may wait, and they spoil
 * the process that makes them. @daemon and its descendants are no strangers in the cgroup.
 */
int checks_run(int fd, pid_t daemon);

#endif
