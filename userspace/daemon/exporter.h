/* SPDX-License-Identifier: MIT */
/* The HTTP listener for metrics. The daemon binds its socket, and zygote-metrics serves it. */
#ifndef ZYGOTED_EXPORTER_H
#define ZYGOTED_EXPORTER_H

#include <netinet/in.h>

#include "daemon/identity.h"

union inet_address {
	struct sockaddr any; /* of family 0 if there is none */
	struct sockaddr_in v4;
	struct sockaddr_in6 v6;
};

struct config;

/* PORT, IPV4:PORT or [IPV6]:PORT, into a union inet_address. */
setting_parser setting_inet_address;

/* It does nothing without 'metrics-listen', and tries again after a failure. @config must last. */
void exporter_start(const struct config *config);
void exporter_stop(void);
/* Say where it listens, or with an error why it serves no figures. */
int exporter_describe(struct complaint *what);

#endif
