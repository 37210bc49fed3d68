/* SPDX-License-Identifier: MIT */
/* Merging environments. <envz.h> would take time with the product of their sizes. */
#ifndef ZYGOTED_VARIABLES_H
#define ZYGOTED_VARIABLES_H

#include "daemon/settings.h"

/*
 * Fill in @missing with those of @wanted whose names @present lacks, in their order. Of two with
 * one name, the later counts. The caller frees it. These fail only with -ENOMEM.
 */
int variables_missing(const struct strings *present, const struct strings *wanted,
		      struct strings *missing);
/* Add those to @env. */
int variables_add_defaults(struct strings *env, const struct strings *defaults);
/* Put all of @overrides at the end of @env, in place of those with their names. */
int variables_override(struct strings *env, const struct strings *overrides);

#endif
