/* SPDX-License-Identifier: MIT */
/* The descriptors with which the daemon starts the system server. */
#ifndef ZYGOTE_SYSTEM_STARTUP_H
#define ZYGOTE_SYSTEM_STARTUP_H

enum {
	SYSTEM_FIRST_FD = 3,
	SYSTEM_ENDPOINT_FD = SYSTEM_FIRST_FD, /* invited to be the registry */
	SYSTEM_READY_FD,		      /* takes one byte once the registry takes calls */
	SYSTEM_NR_FDS = SYSTEM_READY_FD + 1 - SYSTEM_FIRST_FD,
};

#endif
