/* SPDX-License-Identifier: MIT */
/* Whether the files that an instance loaded are as they were. It chose and watches them itself. */
#ifndef ZYGOTED_FRESHNESS_H
#define ZYGOTED_FRESHNESS_H

#include "daemon/log.h"
#include "daemon/loop.h"

struct freshness {
	int events; /* inotify; -1 if nothing is watched */
	int names;  /* see TEMPLATE_READY */
	struct loop_op op;
};

/* Take what it needs of the two descriptors of a TEMPLATE_READY. */
int freshness_adopt(struct freshness *freshness, int fds[2], bool dropped);
bool freshness_is_lost(const struct freshness *freshness);
/* Once it is lost: name the file. */
void freshness_explain(struct freshness *freshness, struct complaint *why);

#endif
