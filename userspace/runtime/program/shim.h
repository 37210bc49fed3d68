/* SPDX-License-Identifier: MIT */
/* How the launcher gives the shim to a program: first in LD_PRELOAD, by either of these names. */
#ifndef ZYGOTE_PROGRAM_SHIM_H
#define ZYGOTE_PROGRAM_SHIM_H

#define SHIM_FILE "program-shim.so"
#define SHIM_FD 62
#define SHIM_FD_PATH "/proc/self/fd/62"

#endif
