/* SPDX-License-Identifier: MIT */
/* Walking this process's mappings. */
#ifndef ZYGOTE_TEMPLATE_MAPS_H
#define ZYGOTE_TEMPLATE_MAPS_H

#include "lib/util.h"

struct mapping {
	uintptr_t start;
	uintptr_t end;
	bool readable;
	bool writable;
	bool executable;
	bool shared;
	bool has_file;
	uint64_t offset;
	dev_t device;
	ino_t inode;
	const char *name; /* a path, "[heap]" and the like, or "" */
};

/* Call @visit for each mapping, in rising order. */
int maps_walk(void (*visit)(const struct mapping *mapping, void *data), void *data);
/* The same, for a template that cannot go on without. */
void maps_survey(void (*visit)(const struct mapping *mapping, void *data), void *data);

/* Whether it is the code of an OpenMP runtime. */
bool mapping_is_openmp(const struct mapping *mapping);

#endif
