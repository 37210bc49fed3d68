/* SPDX-License-Identifier: MIT */
/*
 * The sandbox, in the order in which it closes:
 *
 *	template   a user namespace, if it lacks the privilege for the others
 *	birth      the namespaces, if one is for pids (birth.c)
 *	embryo     or else the namespaces now; mounts, the mark, the bounding set, Landlock, seccomp
 *	engine     the spec, which takes all capabilities
 *	child      what needs the request: storage, the directory, a label, a further Landlock layer
 *	last       a seccomp filter that would forbid some of the above
 *
 * All but sandbox_prepare() may run inside fork(). What returns int gives a negative errno, and
 * sandbox_fault() then says what failed.
 */
#ifndef ZYGOTE_TEMPLATE_SANDBOX_H
#define ZYGOTE_TEMPLATE_SANDBOX_H

#include <limits.h>

#include "lib/template/embryo.h"

/* The embryo keeps the directory of all users' storage here, once it has closed its socket. */
#define STORAGE_FD TEMPLATE_CONTROL_FD

/* sandbox.c */

/* It goes through every step once, in a process of its own, and fails the template if one does. */
void sandbox_prepare(const struct setup *setup);
void sandbox_enter_template(const struct setup *setup);
void sandbox_enter_embryo(const struct setup *setup);
/* A failure is reported through the notes' handshake, and ends the process. */
void sandbox_enter_child(const struct setup *setup, const char *notes, size_t size);
void sandbox_seal(const struct setup *setup);

/* fault.c */

/* Note what failed, with errno's text after it, and return -errno. */
int sandbox_fail(const char *format, ...) PRINTF(1, 2);
const char *sandbox_fault(void);
/* Put it into the daemon's log. */
void sandbox_complain(void);

/* namespaces.c */

int namespaces_gain_privilege(const struct setup *setup);
int namespaces_unshare(const struct setup *setup);
/* In the new ones. */
int namespaces_furnish(const struct setup *setup);

/* mounts.c */

int mounts_apply(const struct setup *setup);
/* It needs CAP_SYS_ADMIN and CAP_DAC_OVERRIDE, and closes STORAGE_FD. */
int mounts_add_storage(const char *option);
/* The TARGET of an option TARGET:SOURCE. */
const char *mounts_target(char target[PATH_MAX], const char *option);

/* landlock.c: a layer for the read= and write= among @rules, if there are any */

int landlock_apply(const struct setup *setup, const char *rules, size_t size);

/* privileges.c */

bool privileges_have(int capability);
int privileges_bound(const struct setup *setup);
int privileges_drop(void);
int privileges_forgo_new(void);
/* Every option of @setup that has @prefix. */
int privileges_filter(const struct setup *setup, const char *prefix);
int privileges_label(const char *label);

#endif
