/* SPDX-License-Identifier: MIT */
/*
 * The parts of the template side.
 *
 * The frozen template and its embryos run inside fork(), before the handlers that unlock other
 * libraries. What is marked "inside fork()" may use system calls, but no allocator and no stdio.
 *
 * A child that becomes a child template goes through each part's _survey() or _prepare() again.
 * Before its own preload it calls the _resume() of those that have one.
 */
#ifndef ZYGOTE_TEMPLATE_EMBRYO_H
#define ZYGOTE_TEMPLATE_EMBRYO_H

#include <linux/zygote.h>
#include <sys/stat.h>

#include "lib/template/freeze.h"
#include "lib/template/protocol.h"
#include "lib/text.h"

/* The template's half of an engine; the daemon has the other. Both engines fill the same await. */
struct template_engine_ops {
	/* Before the freeze. @fd came with TEMPLATE_SETUP, or is -1. */
	void (*prepare)(int fd);
	/* Inside fork(): stay here, and return in each embryo. */
	void (*serve)(void);
	/* Maybe inside fork(): wait in the pool, and return as a child. */
	void (*await)(struct zygote_await *await);
};

extern const struct template_engine_ops template_engine_module;
extern const struct template_engine_ops template_engine_plain;

/* setup.c */

struct setup {
	struct template_setup head;
	char *options;
	size_t options_size;
	int report_fd;
	int engine_fd; /* or -1 */
};

void setup_receive(struct setup *setup);
/* Before that, a look at its head and options. It needs no allocator. */
void setup_peek(void (*visit)(const struct setup *setup));
const char *setup_next(const struct setup *setup, const char *prefix, const char *previous);

#define for_each_option(value, setup, prefix) \
	for ((value) = NULL; ((value) = setup_next(setup, prefix, value));)

/* birth.c: a fork that needs a cgroup or a pid namespace. All but the first are inside fork(). */

struct birth {
	int *tid_address;
	int cgroup; /* or -1 */
	uint64_t cookie;
	int error; /* a negative errno to report, in place of forking */
};

void birth_prepare(const struct setup *setup);
bool birth_needs_care(void);
/* Of each copy's cgroup, in bytes; UINT64_MAX if there is none. */
uint64_t birth_memory_max(void);
/* True in the embryo. @make forks a sibling or reports why not, and returns as fork() does. */
bool birth_give(int (*make)(const struct birth *birth));

/* plain_steps.c */

struct plain_request {
	const struct zygote_spec *spec;
	int *fds; /* the spec's; they are used up */
	size_t nr_fds;
	int socket; /* stays open, perhaps under another number */
	struct zygote_await *await;
};

void plain_steps_prepare(void);
/* Apply the spec to this process. On failure, -errno with @step set. */
int plain_steps_apply(struct plain_request *request, uint32_t *step);

/* descriptors.c: what the preload left open */

void descriptors_survey(struct setup *setup, struct zygote_await *await);
/* Whether jobs are meant to share a descriptor of this file. */
bool descriptors_share_file(dev_t device, ino_t inode);
/* In a copy, after the fork handlers: print what jobs would share, and tell if there is any. */
bool descriptors_refuse_shared(void);
/* Inside fork(): a number that changes with the set of open descriptors. */
uint64_t descriptors_digest(void);
/* Inside fork(): give this copy its own offset in each file. */
void descriptors_unshare(void);
/* Before a cold start. */
void descriptors_close(void);

/* sharing.c: what @fd is, to be freed, or NULL if jobs would share nothing through it. */
char *sharing_describe(int fd, const struct stat *status);

/* memory.c: shared memory without a name */

void memory_survey(void);
/* Inside fork(). */
void memory_unshare(void);

/* process.c */

/* Before the preload. */
void process_attach(void);
/* True if the preload gave up something that a spec may ask for. */
bool process_prepare(void);
bool process_differs(struct template_reason *reason);
void process_adopt(void);

/* rights.c */

void rights_lower(const struct setup *setup);
void rights_regain(void);
/* Inside fork(). Whoever holds a session keyring can use its keys. Returns a new one, or 0. */
int rights_leave_keyring(void);
/* Take one that stays empty, for a copy that finds the quota of keys used up. */
void rights_seal_keyring(void);

/* vet.c */

void vet_begin(const struct template_setup *head);
/* After the preload: vet what it has mapped, and what is to run next. */
void vet_end(const struct setup *setup);

/* quiesce.c */

void quiesce(void);

/* environment.c */

void environment_prepare(const struct setup *setup, const struct template_runtime *runtime);
bool environment_differs(struct template_reason *reason);
void environment_adopt(void);
void environment_resume(void);

/* watch.c */

struct watch {
	int fds[2]; /* for TEMPLATE_READY */
	size_t nr_fds;
	bool changed_early;
	bool lost_file;
};

void watch_prepare(const struct setup *setup, struct watch *watch);
void watch_resume(void);

/* bus.c */

void bus_prepare(const struct setup *setup);
void bus_begin(const struct setup *setup);

/* fallback.c */

/* Whether template_never_warm() was called. */
bool fallback_is_certain(void);
/* In the child: return only if the job may run warm. */
void fallback_check(const struct setup *setup, const struct template_runtime *runtime,
		    const struct template_job *job, uint64_t cookie);

/* debug.c */

/* In the process that is to run the job, before its entry or its exec. */
void debug_begin(uint64_t cookie);

/* terminal.c; in the child */

/* Take the controlling terminal that the spec's cookie names, if any. */
void terminal_attach(uint64_t cookie);
/* This may return in a new process. The daemon knows a report by its pid, so that comes first. */
void terminal_split(void);

/* prefault.c */

void prefault_prepare(void);
/* Maybe inside fork(). False if there is no plan to follow. */
bool prefault_embryo(void);
/* First thing in a child that is not to be a sample. */
void prefault_exclude(void);
void prefault_child(bool is_warmup);
void prefault_resume(void);

/* heap.c */

/* With @but_break, all but the heap that ends at the program break. */
void heap_collapse(bool but_break);

/* stack.c */

void stack_locate(void);
/* Inside fork(): zero the stack below the caller's frame. */
void stack_wipe(void);

/* threads.c; inside fork() */

unsigned int threads_count(void);
void threads_refuse_others(void);
/* rseq() for libc's area of this thread, if it uses one. */
long threads_rseq(int flags);

/* child.c: from an await to the job's argv and environment */

void child_prepare(struct zygote_await *await, const char *argv0);
/* Inside fork(): fault in what child_adopt() and the engine will write. */
void child_warm(const struct zygote_await *await);
void child_adopt(const struct zygote_await *await, struct template_job *job);
const char *child_notes(const struct zygote_await *await);
/* The wrapper's command line, which ends with the job's argv; or NULL. */
char **child_wrapper(void);

/* A fork that runs no handlers. True in the copy; or else false, with its wait @status. */
bool template_try_copy(int *status);

#endif
