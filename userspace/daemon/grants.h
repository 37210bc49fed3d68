/* SPDX-License-Identifier: MIT */
/* Whether a peer may have the job that it asks for, and who that job then is. */
#ifndef ZYGOTED_GRANTS_H
#define ZYGOTED_GRANTS_H

#include <linux/zygote.h>

#include "daemon/policy.h"
#include "daemon/terms.h"

struct petition {
	const struct peer *peer;
	const char *template_name;
	const struct identity *user; /* that the template's jobs run as, or NULL */
	bool sandboxed;
	struct zygote_spec *spec;
	const struct terms *terms;
};

/* It reads: cannot run 'NAME'@what: @why */
struct refusal {
	enum zygote_step step;
	char what[96];
	struct complaint why;
};

/* 0, or -EPERM and the refusal of the rule that came nearest. */
int grants_check(const struct petition *petition, struct refusal *refusal);

/* complete.c */

/* The room that complete_spec() needs past the end of the spec. */
size_t complete_room(const struct petition *petition);
/* Fill in the identity that the spec leaves open. */
void complete_spec(const struct petition *petition);

#endif
