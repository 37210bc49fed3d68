/* SPDX-License-Identifier: MIT */
/* Starting a private zygoted, and asking any about itself. */
#ifndef ZYGOTE_BENCH_DAEMON_H
#define ZYGOTE_BENCH_DAEMON_H

#include "bench/bench.h"

struct daemon_status {
	pid_t pid, system_server, template;
	bool pool_is_full;
};

/* With @count connections, and no socket for anyone else. Gives its pid; see program_stop(). */
pid_t daemon_start(const char *engine, struct zygote_client **clients, unsigned int count);
int daemon_ask(struct zygote_client *client, const char *template, struct daemon_status *status);
/* What the daemon spends on being asked is put down to the pauses of @turn. */
int daemon_await_pool(struct zygote_client *client, const char *template, pid_t daemon,
		      struct turn *turn);

#endif
