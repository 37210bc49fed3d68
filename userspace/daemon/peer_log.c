// SPDX-License-Identifier: MIT
#include "daemon/peer_log.h"

#include <stdarg.h>

#include "daemon/counters.h"
#include "daemon/loop.h"
#include "daemon/policy.h"
#include "lib/rate.h"

#define BURST 100
#define PER_SECOND 1
/* A user can have thousands of uids, so they share these. */
#define NR_RATES 31

static struct rate rates[NR_RATES];
static unsigned long nr_unlogged;
static uid_t last_unlogged;

static void sum_up(struct loop_timer *timer)
{
	log_line("%lu more refusals were not logged, the last to uid %u", nr_unlogged,
		 last_unlogged);
	nr_unlogged = 0;
}

static bool has_room(const struct peer *peer)
{
	static struct loop_timer summary = { .fire = sum_up, .link = LIST_INIT(summary.link) };

	if (rate_take(&rates[peer->uid % NR_RATES], now_ns(), BURST, PER_SECOND))
		return true;
	if (!nr_unlogged++)
		timer_start(&summary, NSEC_PER_SEC);
	last_unlogged = peer->uid;
	return false;
}

void log_refusal(const struct peer *peer, const char *text)
{
	daemon_counters.refusals++;
	if (has_room(peer))
		log_line("refused pid %d, uid %u: %s", peer->pid, peer->uid, text);
}

void log_mistake(const struct peer *peer, const char *format, ...)
{
	char text[2048];
	va_list args;

	if (!policy_may_manage(peer) && !has_room(peer))
		return;
	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	log_line("%s", text);
}
