/* SPDX-License-Identifier: MIT */
/* The libraries of a template, and their entries. */
#ifndef ZYGOTE_RUNTIME_LIBRARIES_H
#define ZYGOTE_RUNTIME_LIBRARIES_H

#include <stddef.h>

#define DEFAULT_ENTRY "zygote_main"

typedef int entry_function(int argc, char **argv);

/*
 * Open those that the @size bytes of strings at @names name, and run their preload hooks. Their
 * entries hide those of the libraries of earlier calls.
 */
void libraries_preload(const char *names, size_t size);
/* @name is NULL for the default. NULL if there is none. */
entry_function *libraries_find_entry(const char *name);

#endif
