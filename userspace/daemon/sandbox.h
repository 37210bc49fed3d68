/* SPDX-License-Identifier: MIT */
/* A template's keys for its sandbox; lib/template/sandbox.h has what becomes of them. */
#ifndef ZYGOTED_SANDBOX_H
#define ZYGOTED_SANDBOX_H

#include "daemon/settings.h"
#include "lib/template/protocol.h"

struct sandbox {
	bool preset;
	unsigned int network;
	bool private_tmp;
	bool private_pids;
	bool private_ipc;
	bool private_uts;
	bool no_new_privs;
	struct strings hostname;
	struct strings bind;
	struct strings bind_ro;
	struct strings storage;
	struct strings read;
	struct strings write;
	struct strings syscalls;
	struct strings label;
	struct strings workdir;
	struct strings expose;
	struct settings settings;

	/* From sandbox_finish(). */
	uint32_t flags; /* SANDBOX_* */
	enum sandbox_reach reach;
	bool sees_socket;	/* for itself, or for the bus */
	bool guards_truncation; /* see syscalls_landlock_truncates() */
	struct strings options; /* for TEMPLATE_SETUP */
};

void sandbox_init(struct sandbox *sandbox);
/* Relative paths start at @directory from @base_fd. */
int sandbox_finish(struct sandbox *sandbox, int base_fd, const char *directory,
		   struct complaint *why);

/* Whether an embryo of one is confined as one of the other is. */
bool sandbox_is_same(const struct sandbox *a, const struct sandbox *b);
/* Add its part of TEMPLATE_SETUP. */
int sandbox_add_options(const struct sandbox *sandbox, struct strings *options);

/* syscalls.c */

/* Whether Landlock can forbid to truncate a file. If not, a filter has to. */
bool syscalls_landlock_truncates(void);
/* Add the seccomp filters to its options. */
int syscalls_compile(struct sandbox *sandbox, struct complaint *why);

/* syscall_profile.c: names between spaces */

extern const char syscalls_allowed[], syscalls_forbidden[];

#endif
