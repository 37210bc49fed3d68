/* SPDX-License-Identifier: MIT */
/* A cold start's reason is free text, with names that users chose. Its cause is one of a few. */
#ifndef ZYGOTED_COLD_CAUSE_H
#define ZYGOTED_COLD_CAUSE_H

enum cold_cause {
	COLD_OTHER,
	COLD_WRAPPER,
	COLD_STALE,
	COLD_PROGRAM,
	COLD_PRELOAD,
	COLD_ENVIRONMENT,
	COLD_PROCESS,
	COLD_DESCRIPTORS,
	COLD_ARGUMENTS,
	COLD_MODULES,
	NR_COLD_CAUSES
};

extern const char *const cold_cause_names[NR_COLD_CAUSES];

enum cold_cause cold_cause_of(const char *reason);

#endif
