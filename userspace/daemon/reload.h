/* SPDX-License-Identifier: MIT */
/* Bringing the templates and services in line with the configuration file. */
#ifndef ZYGOTED_RELOAD_H
#define ZYGOTED_RELOAD_H

#include "daemon/config.h"

/* Start the templates of @config, which was read from @path. That may be NULL. */
void reload_init(const char *path, struct config *config);
/* In its place, in a daemon that has its templates from an image: take only the policy. */
void reload_resume(const char *path, struct config *config);

/*
 * Read the file again, and load the template @name anew, or if it is NULL all of them, and the
 * services. @loading gets their names. If the file has a mistake, nothing changes; -ENOENT if there
 * is no such template.
 */
int reload(const char *name, struct strings *loading, struct complaint *why);

#endif
