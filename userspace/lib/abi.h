/* SPDX-License-Identifier: MIT */
/* The ABIs that a template can have, and telling a file's. */
#ifndef ZYGOTE_ABI_H
#define ZYGOTE_ABI_H

#include "lib/util.h"

struct abi {
	const char *name;
	const char *android_name;    /* in its lists of ABIs */
	const char *instruction_set; /* Android's, too */
	unsigned char elf_class;
	uint16_t elf_machine;
};

/* This program's own. */
const struct abi *abi_native(void);
/* By any of its three names, in either letter case. NULL if there is none. */
const struct abi *abi_find(const char *name);
/* Of the ELF file at @path from @directory. NULL if it cannot be read, or is no such file. */
const struct abi *abi_of_file(int directory, const char *path);

#endif
