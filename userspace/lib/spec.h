/* SPDX-License-Identifier: MIT */
/* Reading, checking and building a struct zygote_spec. */
#ifndef ZYGOTE_SPEC_H
#define ZYGOTE_SPEC_H

#include <stddef.h>

#include <linux/zygote.h>

/* Steps that the child takes after those of enum zygote_step, whichever the engine. */
#define SPEC_STEP_SANDBOX 0x100
#define SPEC_STEP_LABEL 0x101

#define spec_array(spec, section, type) \
	((const type *)((const char *)(spec) + (spec)->section.offset))
#define spec_count(spec, section, type) ((spec)->section.size / sizeof(type))

/* 0 if the @size bytes at @spec are a well-formed spec for a request with @nr_fds descriptors. */
int spec_check(const struct zygote_spec *spec, size_t size, size_t nr_fds);

/* Make @spec a header with no sections. */
void spec_init(struct zygote_spec *spec);
/* The room that a section of @size bytes takes. */
size_t spec_room(size_t size);
/* Copy @data to the end of @spec, which must have the room, and point @section at it. */
void spec_append(struct zygote_spec *spec, struct zygote_section *section, const void *data,
		 size_t size);

/* "uid" for ZYGOTE_STEP_UID; NULL for ZYGOTE_STEP_NONE. */
const char *spec_step_name(unsigned int step);
/* "nofile" for RLIMIT_NOFILE; NULL past the last. */
const char *spec_rlimit_name(unsigned int resource);

#endif
