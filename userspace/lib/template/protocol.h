/* SPDX-License-Identifier: MIT */
/*
 * What the daemon and a template say to each other, in the frames of wire.h. A `command` template
 * brings its own libzygote, so this too only grows.
 *
 * The daemon starts the process with a socket at TEMPLATE_CONTROL_FD, and TEMPLATE_SETUP already
 * in it. A process that cannot become a template prints why and exits with a status other than 0.
 * One that can leaves a frozen copy, which sends TEMPLATE_READY, and exits with 0.
 */
#ifndef ZYGOTE_TEMPLATE_PROTOCOL_H
#define ZYGOTE_TEMPLATE_PROTOCOL_H

#include "lib/wire.h"

/* Out of the way, so that what a preload opens gets the numbers that it would get cold. */
#define TEMPLATE_CONTROL_FD 63
#define TEMPLATE_REPORT_FD 60
/* Set for a program that calls zygote_become_template(). */
#define TEMPLATE_VARIABLE "ZYGOTE_TEMPLATE"

enum template_message {
	/* To it: template_setup, options; the report socket, and the module's serve descriptor. */
	TEMPLATE_SETUP = 0x200,
	/*
	 * From it: template_ready, and if all jobs start cold a string that says why. With
	 * TEMPLATE_WATCH: an inotify descriptor, and a file of strings "WATCH-ID PATH".
	 */
	TEMPLATE_READY,

	/* The plain engine. */
	TEMPLATE_FORK = 0x280, /* to the template: template_fork */
	TEMPLATE_EMBRYO,       /* from it, for each: template_embryo; a socket to it and a pidfd */
	EMBRYO_SPECIALIZE,     /* to an embryo: a spec; its descriptors */
	EMBRYO_RESULT,	       /* from it, before any job code runs: embryo_result */
};

enum template_engine {
	TEMPLATE_ENGINE_PLAIN,
	TEMPLATE_ENGINE_MODULE,
};

#define TEMPLATE_HUGE_PAGES (1U << 0)
#define TEMPLATE_PREFAULT (1U << 1)
#define TEMPLATE_WATCH (1U << 2)
#define TEMPLATE_REFUSE_MISMATCH (1U << 3)
#define TEMPLATE_SHARE_DESCRIPTORS (1U << 4)
#define TEMPLATE_WATCH_PWD (1U << 5) /* $PWD is the way to its directory, links and all */

struct template_setup {
	uint32_t size;
	uint32_t engine;
	uint32_t flags;
	uint32_t threads;	 /* of the channel's pool, to start in each child */
	uint64_t launch_time_ns; /* on the coarse clock that stamps files */
};

/* Options are strings that start with one of these. Each may come many times. */
#define TEMPLATE_OPTION_ENV "env="
#define TEMPLATE_OPTION_MATCH_ENV "match-env="
#define TEMPLATE_OPTION_IGNORE_ENV "ignore-env="
#define TEMPLATE_OPTION_WATCH "watch="
#define TEMPLATE_OPTION_LIBRARY "library=" /* the daemon's libzygote */

/* A file changed while the preload ran, so it may have been loaded before that. */
#define TEMPLATE_READY_CHANGED (1U << 0)
/* The preload gave up a privilege, so a step that its copies are denied may succeed cold. */
#define TEMPLATE_READY_NARROWED (1U << 1)
/* One is gone: removed meanwhile, or a temporary file of the preload's own. */
#define TEMPLATE_READY_LOST_FILE (1U << 2)

struct template_ready {
	uint32_t size;
	int32_t pid;
	uint32_t flags;
	uint32_t reserved;
};

#define TEMPLATE_REPORT_REFUSED (1U << 0)

/*
 * A datagram on the report socket, from a child that will not run its job warm. It then execs the
 * real program or, if refused, exits. The daemon knows the child by SCM_CREDENTIALS.
 */
struct template_report {
	uint32_t flags;
	char reason[252];
};

/* Of a spec's cookie, the lower half is the client's and the upper half the daemon's. */
#define TEMPLATE_COOKIE_CLIENT 0xffffffffULL
#define TEMPLATE_COOKIE_WARMUP (1ULL << 32)
/* The child becomes a template. Its arguments are that one's name, and what it preloads. */
#define TEMPLATE_COOKIE_OFFSPRING (1ULL << 33)
#define TEMPLATE_COOKIE_DEBUGGABLE (1ULL << 34)
#define TEMPLATE_COOKIE_WAIT_FOR_DEBUGGER (1ULL << 35)
/* How many of the arguments after argv[0] are a wrapper's command line, and not the job's. */
#define TEMPLATE_COOKIE_WRAPPER_SHIFT 52
#define TEMPLATE_COOKIE_MAX_WRAPPER 0xfff

/* The client's half: two of the job's descriptors, and flags that say which of them count. */
#define TEMPLATE_COOKIE_MAX_FD 0xfff
#define TEMPLATE_COOKIE_FD(cookie, shift) ((int)((cookie) >> (shift)) & TEMPLATE_COOKIE_MAX_FD)
#define TEMPLATE_COOKIE_TERMINAL_SHIFT 0
#define TEMPLATE_COOKIE_LEADER_SHIFT 12
/* The first becomes the controlling terminal. */
#define TEMPLATE_COOKIE_TERMINAL (1ULL << 24)
/* The second is a socket for a session leader, if there can be one. The job keeps neither. */
#define TEMPLATE_COOKIE_LEADER (1ULL << 25)
#define TEMPLATE_COOKIE_BACKGROUND (1ULL << 26)

/* A packet on that socket, without a frame. Unknown types are skipped. */
struct leader_message {
	uint32_t type;
	int32_t value;
	uint32_t count;
};

enum leader_message_type {
	LEADER_SIGNAL = 1,   /* to the leader: send the job @value */
	LEADER_SIGNAL_GROUP, /* or the job's group */
	LEADER_BACKGROUND,   /* take the terminal from the job, or with 0 give it back */
	LEADER_STOPPED,	     /* from it: stopped by @value, after @count orders of SIGCONT */
};

struct template_fork {
	uint32_t size;
	uint32_t count;
};

struct template_embryo {
	uint32_t size;
	int32_t pid; /* or -errno, and no descriptors */
};

struct embryo_result {
	uint32_t size;
	uint32_t step;
	int32_t error;
	uint32_t reserved;
};

#endif
