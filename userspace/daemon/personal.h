/* SPDX-License-Identifier: MIT */
/*
 * Templates that users start for themselves. Each is called NAME@UID, and only to that uid does
 * NAME alone mean it, so none can stand in for a template that somebody else expects.
 */
#ifndef ZYGOTED_PERSONAL_H
#define ZYGOTED_PERSONAL_H

#include "daemon/template.h"

/* What @peer means by @name: its own, or else a shared one, or another's that it may see. */
struct template *personal_find(const struct peer *peer, const char *name);
/* One that it may see, and may have meant. */
const struct template *personal_resembling(const struct peer *peer, const char *name);

/*
 * For each template that a peer starts: before its keys, for each key, and after them. Unless the
 * peer has the daemon's own rights, they make it personal. A refusal is -EPERM or -EDQUOT.
 */
int personal_begin(struct template_config *config, const struct peer *peer, struct complaint *why);
int personal_check_key(const struct template_config *config, const char *key,
		       struct complaint *why);
int personal_finish(struct template_config *config, const struct peer *peer, struct complaint *why);

#endif
