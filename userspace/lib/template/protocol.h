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

#include "lib/trust.h"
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
#define TEMPLATE_LOWER (1U << 6)     /* preload with other ids, and then take its own back */
#define TEMPLATE_VET (1U << 7) /* refuse code that someone outside @trust could have written */
#define TEMPLATE_HEAP_IMAGE (1U << 8)

struct template_setup {
	uint32_t size;
	uint32_t engine;
	uint32_t flags;
	uint32_t threads;	 /* of the channel's pool, to start in each child */
	uint64_t launch_time_ns; /* on the coarse clock that stamps files */
	uint32_t sandbox;	 /* SANDBOX_* */
	uint32_t reach;		 /* enum sandbox_reach */
	uint32_t preload_uid;
	uint32_t preload_gid;
	struct trust trust;
};

#define SANDBOX_ON (1U << 0) /* no capability, no_new_privs, and the mark of its reach */
#define SANDBOX_NETWORK (1U << 1)
#define SANDBOX_TMP (1U << 2)
#define SANDBOX_PIDS (1U << 3)
#define SANDBOX_IPC (1U << 4)
#define SANDBOX_UTS (1U << 5)
#define SANDBOX_MOUNTS (1U << 6)
#define SANDBOX_HIDE_DEVICE (1U << 7)
/* The child has a mount or a label to see to, which Landlock and seccomp would forbid. */
#define SANDBOX_DEFERRED (1U << 8)
#define SANDBOX_ALL_FLAGS ((1U << 9) - 1)
#define SANDBOX_MAX_BINDS 64
#define SANDBOX_MAX_LABEL 1024

/*
 * What of a daemon a sandboxed process may use. The mark is its hard RLIMIT_LOCKS, which the kernel
 * has no use for: every descendant has it, none can raise it, and any daemon can read it.
 */
enum sandbox_reach {
	REACH_NOTHING,
	REACH_BUS,
	REACH_DAEMON, /* and any higher limit: no mark */
};

/* Options are strings that start with one of these. Each may come many times. */
#define TEMPLATE_OPTION_ENV "env="
#define TEMPLATE_OPTION_MATCH_ENV "match-env="
#define TEMPLATE_OPTION_IGNORE_ENV "ignore-env="
#define TEMPLATE_OPTION_WATCH "watch="
#define TEMPLATE_OPTION_LIBRARY "library=" /* the daemon's libzygote */
#define TEMPLATE_OPTION_GROUP "group="	   /* a number, for TEMPLATE_LOWER */
#define TEMPLATE_OPTION_CODE "code="	   /* a word that may name a script, for TEMPLATE_VET */

/* The sandbox's. Paths are absolute. */
#define TEMPLATE_OPTION_INIT "init=" /* the program that is process 1 of a job's namespace */
#define TEMPLATE_OPTION_HOSTNAME "hostname="
#define TEMPLATE_OPTION_BIND "bind="		   /* r or w, TARGET:SOURCE; parents come first */
#define TEMPLATE_OPTION_STORAGE "storage="	   /* TARGET:SOURCE */
#define TEMPLATE_OPTION_FILTER "filter="	   /* a seccomp program in hex, for the embryo */
#define TEMPLATE_OPTION_LAST_FILTER "last-filter=" /* one for just before the job's code */
/* These three are also notes of a spec. */
#define TEMPLATE_OPTION_READ "read="
#define TEMPLATE_OPTION_WRITE "write="
#define TEMPLATE_OPTION_LABEL "label="
/* Each copy is born in a new cgroup under this one, named by the number that is its cookie. */
#define TEMPLATE_OPTION_CGROUP "cgroup="
#define TEMPLATE_OPTION_CGROUP_SET "cgroup-set=" /* FILE=VALUE, to write there first */

/* A spec's notes are strings too. They are the daemon's, and never a client's. */
#define TEMPLATE_NOTE_DIRECTORY "directory=" /* enter it if it is there */
#define TEMPLATE_NOTE_WORKDIR "workdir="     /* enter it, or fail; also an option */
/* A descriptor. Send a late_result there, and wait for a byte before going on. */
#define TEMPLATE_NOTE_HANDSHAKE "handshake="

struct late_result {
	uint32_t step;
	int32_t error; /* a positive errno, or 0 */
	char cause[504];
};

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
 * A packet on the report socket, from a child that will not run its job warm. It then execs the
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
/* The spec leaves it undumpable, until nothing of the template's is left to be taken from it. */
#define TEMPLATE_COOKIE_DUMPABLE (1ULL << 36)
/* It may teach the prefault, and so hold memory that later embryos read. */
#define TEMPLATE_COOKIE_SAMPLE (1ULL << 40)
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
	uint64_t cookie;
};

struct embryo_result {
	uint32_t size;
	uint32_t step;
	int32_t error;
	uint32_t reserved;
};

#endif
