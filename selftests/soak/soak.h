/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SOAK_H
#define SOAK_H

#include "ledger.h"
#include "selftests/lib/proc.h"
#include "selftests/lib/support.h"
#include "selftests/lib/zygoted.h"

#define CALM_JOBS 48

struct soak {
	struct zygoted zygoted;
	struct ledger *ledger;
	int ledger_fd;
	bool has_channel;
	bool sabotage; /* give each check a reason to fail */
};

extern struct soak soak;

/* client.c */

/* Ask for this client's jobs below @end, note the answers, and exit. */
_Noreturn void client_run(unsigned int index, uint64_t end);
bool job_calls(uint64_t id);
bool job_is_misdirected(uint64_t id);

/* killer.c */

enum victim {
	VICTIM_CHILD, /* an embryo or a job: they cannot be told apart in time */
	VICTIM_CLIENT,
	VICTIM_TEMPLATE,
	VICTIM_SERVER,
	VICTIM_SERVICE,
	NR_VICTIMS
};

#define KILLS_PER_DECK 20

/* Each deck has every kind, in a random order. */
enum victim draw_victim(void);
/* One of the daemon's children. False if there was none of that kind. */
bool kill_victim(enum victim kind);
/* Or 0. */
pid_t child_named(const char *name);

/* usage.c */

enum watched {
	WATCHED_DAEMON,
	WATCHED_LOGGER,
	WATCHED_SERVER,
	NR_WATCHED
};

struct usage {
	long memory_kb[NR_WATCHED];
	long descriptors[NR_WATCHED];
	char *slabs; /* the guest's /proc/slabinfo */
};

/* Wait until the pools are full, and nothing else runs but the service. */
void await_rest(void);
struct usage usage_now(void);
/* Each says whether there is no more now than @before, and notes how much. */
bool memory_is_flat(const struct usage *before, FILE *notes);
bool descriptors_are_flat(const struct usage *before, FILE *notes);
bool slabs_are_flat(const struct usage *before, FILE *notes);

#endif
