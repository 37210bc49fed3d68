/* SPDX-License-Identifier: MIT */
#ifndef ZYGOTE_PROGRAM_ELF_H
#define ZYGOTE_PROGRAM_ELF_H

/* Why the shim cannot stop the program at @path before its main(), or NULL if it can. */
const char *elf_why_not_preloadable(const char *path);

#endif
