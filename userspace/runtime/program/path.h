/* SPDX-License-Identifier: MIT */
#ifndef ZYGOTE_PROGRAM_PATH_H
#define ZYGOTE_PROGRAM_PATH_H

#include <limits.h>

/* Look for @name as a shell would, and make @path absolute; or template_fail(). */
void find_program(char path[PATH_MAX], const char *name);

#endif
