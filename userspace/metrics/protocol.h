/* SPDX-License-Identifier: MIT */
/*
 * Between the daemon and zygote-metrics, on a SOCK_SEQPACKET pair.
 *
 * The daemon's first packet is an exporter_setup. From then on it answers each packet, whatever
 * that holds, with one frame. So the process that reads HTTP can ask for nothing but the figures.
 */
#ifndef ZYGOTE_METRICS_PROTOCOL_H
#define ZYGOTE_METRICS_PROTOCOL_H

#include <stdint.h>

#define EXPORTER_DAEMON_FD 3
#define EXPORTER_LISTENER_FD 4

/* Whom it is to run as. */
struct exporter_setup {
	uint32_t uid;
	uint32_t gid;
};

enum exporter_message {
	EXPORTER_METRICS = 0x500, /* a string: JSON, as for WIRE_METRICS */
	EXPORTER_REFUSED,	  /* a string: why */
};

#endif
