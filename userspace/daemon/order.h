/* SPDX-License-Identifier: MIT */
/* The daemon's copy of a request, and adding to it. All that can fail gives -ENOMEM or -E2BIG. */
#ifndef ZYGOTED_ORDER_H
#define ZYGOTED_ORDER_H

#include <linux/zygote.h>

#include "daemon/settings.h"

/* The descriptors and the spec share one allocation, which starts at @fds. */
struct order {
	struct zygote_spec *spec;
	int *fds;
	size_t nr_fds;
	size_t capacity; /* for the spec */
	bool is_foreign; /* see loop_close_foreign() */
};

/* On success it has taken @fds. The spec has @room to grow in place. */
int order_init(struct order *order, const struct zygote_spec *spec, int *fds, size_t nr_fds,
	       size_t room);
void order_clear(struct order *order);
/* For one of its descriptors. */
void order_close(const struct order *order, int *fd);

int order_reserve(struct order *order, size_t room);
bool order_has_fd(const struct order *order, int target);
/* On success it has taken @fd. */
int order_add_fd(struct order *order, int target, int fd);
/* At a number that the job does not use, which it returns. It takes @fd, also on failure. */
int order_add_own_fd(struct order *order, int fd);
/* The descriptor for @target, which is then the caller's; or -1. */
int order_take_fd(struct order *order, int target);
int order_add_rlimit(struct order *order, const struct zygote_rlimit *limit);
int order_add_note(struct order *order, const char *format, ...) PRINTF(2, 3);
/* Those of @defaults that the job does not set itself. */
int order_add_env(struct order *order, const struct strings *defaults);
int order_prepend_args(struct order *order, const struct strings *words);

#endif
