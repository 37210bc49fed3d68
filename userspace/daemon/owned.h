/* SPDX-License-Identifier: MIT */
/*
 * Templates that users start for themselves. Each is called NAME@UID, and only to that uid does
 * NAME alone mean it, so none can stand in for a template that somebody else expects.
 */
#ifndef ZYGOTED_OWNED_H
#define ZYGOTED_OWNED_H

#include "daemon/template.h"

/* What @peer means by @name: its own, or else a shared one, or another's that it may see. */
struct template *owned_find(const struct peer *peer, const char *name);
/* One that it may see, and may have meant. */
const struct template *owned_resembling(const struct peer *peer, const char *name);

#endif
