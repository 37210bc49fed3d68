/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A template for tests that talk to /dev/zygote directly.
 *
 * The template is a fork of the test, so its copies are the test's children and have the test's
 * code at the same addresses: a spec's cookie is simply the function that the child runs.
 */
#ifndef RIG_H
#define RIG_H

#include <errno.h>
#include <fcntl.h>
#include <linux/zygote.h>
#include <signal.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "selftests/lib/slowdown.h"

/* For what a test relies on, as opposed to what it tests; also works in templates and children. */
#define must(condition) ((condition) ? (void)0 : give_up(__FILE__, __LINE__, #condition))

/* Whether @condition comes true. The limit is only there to end a failing test. */
#define eventually(condition)                    \
	({                                       \
		int tries_ = 10000 * slowdown(); \
		while (!(condition) && --tries_) \
			usleep(1000);            \
		tries_ > 0;                      \
	})

/* The harness evaluates these with its _metadata, so they cannot be functions. */
#define EXPECT_RESULT(request, want_step, want_error)   \
	do {                                            \
		EXPECT_EQ(want_step, (request).step);   \
		EXPECT_EQ(want_error, (request).error); \
	} while (0)

#define EXPECT_FAILED(request, want_step, want_error)          \
	do {                                                   \
		EXPECT_RESULT(request, want_step, want_error); \
		EXPECT_EQ(0, (request).pid);                   \
		EXPECT_EQ(-1, (request).pidfd);                \
	} while (0)

#define BAD_POINTER ((void *)8)
#define NOBODY 65534
#define JOB_STATUS 42
#define KILLED (-SIGKILL)

struct rig {
	/* Set before rig_start(), if at all. */
	uint32_t flags;
	void (*preload)(struct rig *rig); /* in the template */
	void (*birth)(struct rig *rig);	  /* there too, whenever ZYGOTE_SERVE_ASK returns */
	void (*warm)(struct rig *rig);	  /* in each copy, before AWAIT */

	int device, control, serve;
	pid_t template;
	int gate[2];

	/* In a copy. */
	int embryo;
	struct zygote_await await;
};

typedef int job_fn(struct rig *rig);

struct spec {
	struct zygote_spec head;
	char body[4096];
};

void give_up(const char *file, int line, const char *what) __attribute__((noreturn));

/* ioctl(), returning -errno. */
int call(int fd, unsigned long cmd, void *arg);

void rig_create(struct rig *rig);
void rig_serve(struct rig *rig);
void rig_start(struct rig *rig);
void rig_stop(struct rig *rig);
void rig_set_pool(struct rig *rig, uint32_t target);
void rig_fill(struct rig *rig, uint32_t target);
struct zygote_info rig_info(struct rig *rig);
/* The caller's oldest child other than the template, or 0. */
pid_t rig_copy(struct rig *rig);

/* For rig.birth. FORK, whose copy goes on as an embryo and never returns from this. */
int rig_fork(struct rig *rig, struct zygote_fork fork);
void fork_plainly(struct rig *rig);
/* For rig.birth. Runs @fn in a process that shares the memory, and waits until it has ended. */
void in_helper(struct rig *rig, int clone_flags, void (*fn)(struct rig *rig));

/* For rig.warm: each copy waits for one open_gate(). */
void wait_at_gate(struct rig *rig);
void open_gate(struct rig *rig);
/* For rig.warm: the copy will block for good in its steps, on a page that nobody provides. */
void trap_buffer(struct rig *rig);
bool is_trapped(pid_t pid);

int job_exit(struct rig *rig);
int job_pause(struct rig *rig);

void spec_init(struct spec *spec, job_fn *job);
void spec_add(struct spec *spec, struct zygote_section *section, const void *data, size_t size);
struct zygote_request request_for(struct rig *rig, const void *spec);
struct zygote_spawn batch_of(struct zygote_request *requests, uint32_t nr);
/* Returns the request with its result. */
struct zygote_request spawn_spec(struct rig *rig, const void *spec, const int *fds);
struct zygote_request spawn_job(struct rig *rig, job_fn *job);

/* SPAWN with ZYGOTE_SPAWN_ASYNC; the ticket, or -errno. */
int ticket_for(struct rig *rig, struct zygote_spawn spawn);
int try_collect(int ticket);
/* Waits for the results first. */
int collect(int ticket);

/* A SPAWN ioctl in a process of its own, which leaves its result in shared memory. */
struct spawner {
	pid_t pid;
	struct zygote_request request;
};
struct spawner *spawner_start(struct rig *rig, job_fn *job);
struct zygote_request spawner_result(struct spawner *spawner);

/* Reaps; returns the exit status, or minus the signal. */
int ending(pid_t pid);
/* Reaps all that has ended, and returns whether the caller has no child left. */
bool no_children(void);
/* What @cmd gives while another process shares with the caller what @clone_flags say. */
int call_sharing(int clone_flags, int fd, unsigned long cmd, void *arg);
char process_state(pid_t pid);
int count_fds(void);
/* Leaves room for exactly @room more descriptors. */
void limit_fds(int room);
void become_nobody(void);
void enter_seccomp(void);
/* In which @id is the caller's uid and gid, and no other exists. */
void enter_user_namespace(int id);
void *map_anonymous(size_t size, int flags);
/* The result is valid until the next call. */
char *read_text(const char *format, ...) __attribute__((format(printf, 1, 2)));
void write_text(const char *path, const char *text);

bool module_is_unused(void);
/* Each returns 0 or -errno. They work only under scripts/vm, never on a real machine. */
int unload_module(void);
int load_module(void);

/* Starts an empty trace of the module's events, for this guest as a whole. */
void trace_start(void);
void trace_stop(void);
bool traced(const char *format, ...) __attribute__((format(printf, 1, 2)));

#endif
