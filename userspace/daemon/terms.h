/* SPDX-License-Identifier: MIT */
/* A request's terms: what it asks of the daemon, and not of the engine. */
#ifndef ZYGOTED_TERMS_H
#define ZYGOTED_TERMS_H

#include "daemon/limits.h"
#include "lib/abi.h"

struct terms {
	const struct abi *abi;
	struct strings wrap;	    /* words */
	struct strings invoke_with; /* for sh */
	struct strings tag;
	struct strings read;
	struct strings write;
	struct strings label;
	struct strings workdir;
	struct limits limits; /* but the timeout, which is in the request's head */
	bool debuggable;
	bool wait_for_debugger;
};

/* From @size bytes of strings KEY=VALUE. Pair with terms_clear(), also on failure. */
int terms_read(struct terms *terms, const char *text, size_t size, struct complaint *why);
void terms_clear(struct terms *terms);

#endif
