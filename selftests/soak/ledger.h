/* SPDX-License-Identifier: GPL-2.0 */
/* Shared memory in which each party notes what it saw of a job, so that a kill loses no count. */
#ifndef SOAK_LEDGER_H
#define SOAK_LEDGER_H

#include <stdatomic.h>

#include "lib/util.h"

#define LEDGER_FD 3 /* a job's */
#define NR_CLIENTS 4
#define PATIENCE_S 120
#define SERVICE "tally"

#define EXIT_CODE_OF(id) ((int)((id) % 100))

enum fate {
	FATE_UNKNOWN,
	FATE_REFUSED,
	FATE_DETACHED,
	FATE_EXITED, /* with its own code */
	FATE_KILLED,
	FATE_STRANGE,
};

enum call_result {
	CALL_NONE,
	CALL_ANSWERED,
	CALL_FAILED,
	CALL_STRANGE, /* it hung, or got another's answer */
};

struct entry {
	/* The client's. */
	uint8_t starts;
	uint8_t answers; /* final ones */
	uint8_t fate;
	/* The driver's. */
	bool is_orphan; /* its client was killed before the answer */
	bool is_calm;	/* nothing was killed meanwhile */
	/* The job's and the service's. */
	uint8_t call;
	atomic_uchar runs;
	atomic_uchar servings;
};

struct ledger {
	/* Client i asks for jobs i, i + NR_CLIENTS and so on, while they are below the gate. */
	atomic_ulong next[NR_CLIENTS];
	atomic_ulong gate;
	struct entry entries[];
};

#endif
