/* SPDX-License-Identifier: GPL-2.0 WITH Linux-syscall-note */
/*
 * The ABI of /dev/zygote.
 *
 * A template is a process that has frozen in ZYGOTE_IOC_SERVE and only gets copied. An embryo is
 * a copy that waits in ZYGOTE_IOC_AWAIT. ZYGOTE_IOC_SPAWN hands a spec to an embryo, which applies
 * it to itself and returns to user space as a child.
 *
 * The channel, in the second half, carries calls between processes.
 *
 * There are seven kinds of descriptor, and holding one is the right to use it:
 *
 *   device    from open("/dev/zygote")    ABI, CREATE, SPAWN, REAP, BUS
 *   control   from CREATE                 POOL, INFO, poll(); names the template in SPAWN
 *   serve     from CREATE                 SERVE, FORK
 *   embryo    from SERVE or FORK          AWAIT
 *   ticket    from ZYGOTE_SPAWN_ASYNC     COLLECT, poll()
 *   bus       from BUS                    INVITE
 *   endpoint  from INVITE                 ATTACH; then mmap(), poll(), OBJECT, HANDLE, TRANSACT,
 *                                         CANCEL, THREADS
 *
 * Every argument starts with its own size, and may grow at the end. A caller that is older than
 * the module gets zeroes for what it does not know; a newer one must leave it zero.
 *
 * Errors common to all calls:
 *   ENOTTY  the call does not belong to this kind of descriptor
 *   EFAULT  a pointer is bad
 *   EINVAL  a size is too small, a flag is unknown, or a reserved field is not zero
 *   E2BIG   a size is over a page, or the part that this module does not know is not zero
 *   ENOMEM  out of kernel memory
 */
#ifndef _UAPI_LINUX_ZYGOTE_H
#define _UAPI_LINUX_ZYGOTE_H

#include <linux/ioctl.h>
#include <linux/types.h>

#define ZYGOTE_ABI_VERSION		1

#define ZYGOTE_MAX_BATCH		256		/* requests of a SPAWN, exits of a REAP */
#define ZYGOTE_MAX_POOL			1024		/* idle embryos of one template */
#define ZYGOTE_MAX_FDS			250		/* in a spec, or kept by AWAIT */
#define ZYGOTE_MAX_GROUPS		65536
#define ZYGOTE_MAX_AFFINITY		1024		/* bytes: 8192 CPUs */
#define ZYGOTE_MAX_SPEC			(7 << 20)	/* bytes; execve() takes 6 MiB */
#define ZYGOTE_MAX_BATCH_BYTES		(32 << 20)	/* all specs of one SPAWN */
#define ZYGOTE_MAX_TIMEOUT_MS		60000
#define ZYGOTE_GRACE_MS			5000		/* see struct zygote_spawn */

/**
 * enum zygote_step - where a spawn failed
 *
 * The steps from DESCRIPTORS to SIGNALS run in the embryo, with its credentials, in the order
 * listed. Each fails as the system call named beside it would. Later versions may add a step at
 * any point of the order; it gets the next free number.
 */
enum zygote_step {
	ZYGOTE_STEP_NONE,
	ZYGOTE_STEP_SPEC,		/* the request or its spec is malformed */
	ZYGOTE_STEP_CLAIM,		/* no embryo could be had; see struct zygote_request */
	ZYGOTE_STEP_DESCRIPTORS,	/* dup2(), close_range() */
	ZYGOTE_STEP_DIRECTORY,		/* fchdir() */
	ZYGOTE_STEP_SESSION,		/* setsid() */
	ZYGOTE_STEP_UMASK,		/* umask(); EINVAL for bits outside 0777 */
	ZYGOTE_STEP_LIMITS,		/* prlimit() */
	ZYGOTE_STEP_SCHEDULING,		/* setpriority(), for -20..19; sched_setaffinity() */
	ZYGOTE_STEP_BOUNDING,		/* PR_CAPBSET_DROP */
	ZYGOTE_STEP_GROUPS,		/* setgroups() */
	ZYGOTE_STEP_GID,		/* setresgid(); EINVAL for -1 */
	ZYGOTE_STEP_UID,		/* setresuid(); EINVAL for -1, EAGAIN over RLIMIT_NPROC */
	ZYGOTE_STEP_CAPABILITIES,	/* capset(), PR_CAP_AMBIENT */
	ZYGOTE_STEP_NO_NEW_PRIVS,	/* PR_SET_NO_NEW_PRIVS */
	ZYGOTE_STEP_DUMPABLE,		/* PR_SET_DUMPABLE */
	ZYGOTE_STEP_NAME,		/* PR_SET_NAME, PR_SET_MM_MAP; E2BIG: buffer too short */
	ZYGOTE_STEP_SIGNALS,		/* sigaction(), sigprocmask() */
};

/**
 * struct zygote_section - an array inside a spec
 * @offset: bytes from the start of the spec; a multiple of 8, and not inside the header
 * @size: bytes; a multiple of the element's size. If 0, @offset must be 0 too.
 */
struct zygote_section {
	__u32 offset;
	__u32 size;
};

struct zygote_rlimit {
	__u32 resource;			/* RLIMIT_* */
	__u32 reserved;
	__aligned_u64 soft;		/* all ones for no limit */
	__aligned_u64 hard;
};

/* In zygote_spec.fds: this descriptor is the working directory, and is not left open. */
#define ZYGOTE_FD_DIRECTORY		(-100)

/* In zygote_spec.flags. What no flag and no section names stays as in the embryo. */
#define ZYGOTE_SPEC_SESSION		(1U << 0)	/* lead a new session */
#define ZYGOTE_SPEC_UMASK		(1U << 1)
#define ZYGOTE_SPEC_NICE		(1U << 2)
#define ZYGOTE_SPEC_BOUNDING		(1U << 3)
#define ZYGOTE_SPEC_GROUPS		(1U << 4)
#define ZYGOTE_SPEC_GID			(1U << 5)
#define ZYGOTE_SPEC_UID			(1U << 6)
#define ZYGOTE_SPEC_CAPABILITIES	(1U << 7)
#define ZYGOTE_SPEC_NO_NEW_PRIVS	(1U << 8)	/* set no_new_privs */
#define ZYGOTE_SPEC_DUMPABLE		(1U << 9)
#define ZYGOTE_SPEC_ALL_FLAGS		((1U << 10) - 1)

/**
 * struct zygote_spec - what a child is to be
 * @size: of this header
 * @total_size: of the header and the sections that follow it, at most ZYGOTE_MAX_SPEC
 * @flags: ZYGOTE_SPEC_*
 * @umask: with ZYGOTE_SPEC_UMASK
 * @nice: with ZYGOTE_SPEC_NICE; absolute
 * @uid: with ZYGOTE_SPEC_UID; real, effective and saved, in the embryo's user namespace
 * @gid: with ZYGOTE_SPEC_GID; likewise
 * @dumpable: with ZYGOTE_SPEC_DUMPABLE; 0 or 1
 * @cap_bounding: with ZYGOTE_SPEC_BOUNDING; all others leave the bounding set
 * @cap_permitted: with ZYGOTE_SPEC_CAPABILITIES, as the next three. They survive the change of
 *	uid. Without the flag, that change has its usual effect on capabilities.
 * @cap_effective: see @cap_permitted
 * @cap_inheritable: see @cap_permitted
 * @cap_ambient: see @cap_permitted
 * @sig_ignored: bit N-1 has signal N ignored, unless the embryo has a handler for it. Other signals
 *	stay as in the embryo.
 * @sig_blocked: the signal mask. SIGKILL and SIGSTOP count in neither set. Signals that the embryo
 *	had blocked and pending were not meant for the child, and are discarded.
 * @cookie: handed to the child as it is
 * @fds: __s32[], at most ZYGOTE_MAX_FDS. The request's Nth descriptor gets the Nth number here,
 *	without close-on-exec, or is ZYGOTE_FD_DIRECTORY. No value may come twice. Every other
 *	descriptor of the embryo is closed, but for those that it keeps (struct zygote_await).
 * @rlimits: struct zygote_rlimit[], at most 16
 * @affinity: a CPU mask as for sched_setaffinity(), at most ZYGOTE_MAX_AFFINITY bytes
 * @groups: __u32[], at most ZYGOTE_MAX_GROUPS; with ZYGOTE_SPEC_GROUPS
 * @name: one string: argv[0]. The start of its last path component becomes the task's name.
 * @args: strings: the arguments after argv[0]
 * @env: strings: the environment
 * @entry: one string, handed to the child as it is
 * @notes: strings, likewise
 *
 * A spec is one block without pointers, so that it travels over a socket unchanged. Strings lie
 * one after another, each ended by a NUL.
 */
struct zygote_spec {
	__u32 size;
	__u32 total_size;
	__u32 flags;
	__u32 umask;
	__s32 nice;
	__u32 uid;
	__u32 gid;
	__u32 dumpable;
	__aligned_u64 cap_bounding;
	__aligned_u64 cap_permitted;
	__aligned_u64 cap_effective;
	__aligned_u64 cap_inheritable;
	__aligned_u64 cap_ambient;
	__aligned_u64 sig_ignored;
	__aligned_u64 sig_blocked;
	__aligned_u64 cookie;
	struct zygote_section fds;
	struct zygote_section rlimits;
	struct zygote_section affinity;
	struct zygote_section groups;
	struct zygote_section name;
	struct zygote_section args;
	struct zygote_section env;
	struct zygote_section entry;
	struct zygote_section notes;
};

#define ZYGOTE_FEATURE_URING		(1ULL << 0)	/* SPAWN and REAP as IORING_OP_URING_CMD */
#define ZYGOTE_FEATURE_LATE_TEARDOWN	(1ULL << 1)
#define ZYGOTE_FEATURE_CHANNEL		(1ULL << 2)

/**
 * struct zygote_abi - ZYGOTE_IOC_ABI: ask what this module offers
 * @size: of this structure
 * @version: out: ZYGOTE_ABI_VERSION, which rises when something is added
 * @features: out: ZYGOTE_FEATURE_*
 */
struct zygote_abi {
	__u32 size;
	__u32 version;
	__aligned_u64 features;
};

/* Report a child's exit first and free its address space afterwards, where nobody can tell. */
#define ZYGOTE_CREATE_LATE_TEARDOWN	(1U << 0)

/**
 * struct zygote_create - ZYGOTE_IOC_CREATE: make a template object, with an empty pool
 * @size: of this structure
 * @flags: ZYGOTE_CREATE_*
 * @control_fd: out, close-on-exec. When it is released, the template and its embryos die and
 *	waiting requests fail. Children go on. poll() gives POLLOUT while an embryo is idle, and
 *	POLLHUP once the template is gone.
 * @serve_fd: out, close-on-exec; for the process that is to be the template. Its release counts as
 *	the template's death, also if nobody has called SERVE.
 *
 * Every embryo is a child of the calling process. So must the template be, by birth or adoption:
 * until it is, its forks fail with ECHILD.
 *
 * EPERM   the caller is under seccomp, which the module's steps would pass by, and lacks
 *         CAP_SYS_ADMIN. SERVE, FORK, SPAWN and REAP make the same check.
 * EMFILE  no room for two descriptors
 */
struct zygote_create {
	__u32 size;
	__u32 flags;
	__s32 control_fd;
	__s32 serve_fd;
};

/**
 * struct zygote_pool - ZYGOTE_IOC_POOL: set how many embryos to keep idle
 * @size: of this structure
 * @target: embryos beyond it die
 *
 * EINVAL  @target is over ZYGOTE_MAX_POOL
 * EPIPE   the template is gone
 */
struct zygote_pool {
	__u32 size;
	__u32 target;
};

enum zygote_template_state {
	ZYGOTE_TEMPLATE_NEW,		/* nobody has called SERVE yet; requests wait */
	ZYGOTE_TEMPLATE_SERVING,
	ZYGOTE_TEMPLATE_GONE,
};

/**
 * struct zygote_info - ZYGOTE_IOC_INFO: look at a template. All but @size is output.
 * @size: of this structure
 * @state: enum zygote_template_state
 * @target: as set by POOL
 * @idle: embryos in AWAIT
 * @warming: embryos on their way there, or taken out of it by a signal
 * @waiting: requests without an embryo
 * @forks: embryos ever made
 * @spawns: children ever made
 */
struct zygote_info {
	__u32 size;
	__u32 state;
	__u32 target;
	__u32 idle;
	__u32 warming;
	__u32 waiting;
	__aligned_u64 forks;
	__aligned_u64 spawns;
};

/* Fork nothing, but return 1 when a copy is wanted. The template is then to FORK, and come back. */
#define ZYGOTE_SERVE_ASK		(1U << 0)

/**
 * struct zygote_serve - ZYGOTE_IOC_SERVE: freeze as the template
 * @size: of this structure
 * @flags: ZYGOTE_SERVE_*
 * @embryo_fd: out, in each copy: its embryo descriptor, close-on-exec
 * @scratch: the module's to write
 *
 * The call does not return to the template, which dies by SIGKILL when the control descriptor is
 * released. Signals, stops and freezers act as ever and the call restarts, so block the signals
 * that have handlers. Each copy returns 0. It is the child of the template's parent, as with
 * CLONE_PARENT. If the template has a clear_child_tid address, the copy has it too, with its own
 * id stored there. It has no robust futex list until it registers one. It has the template's exit
 * signal. A tracer that follows forks gets the copy, but no fork event.
 *
 * EINVAL  the caller has threads, or is the init of a pid namespace; or without ZYGOTE_SERVE_ASK,
 *         it shares its memory or descriptor table
 * EBUSY   another process is the template
 * EPIPE   the control descriptor was released, or the template has died or exec'd
 */
struct zygote_serve {
	__u32 size;
	__u32 flags;
	__s32 embryo_fd;
	__s32 scratch;
};

#define ZYGOTE_FORK_CGROUP		(1U << 0)

/**
 * struct zygote_fork - ZYGOTE_IOC_FORK: make one embryo, as a copy of the caller
 * @size: of this structure
 * @flags: ZYGOTE_FORK_*
 * @embryo_fd: out, in the copy: its embryo descriptor, close-on-exec
 * @scratch: the module's to write
 * @child_tid: the copy's clear_child_tid address, where its id is stored; or 0
 * @cookie: given to whoever spawns the copy; see struct zygote_request
 * @cgroup_fd: with ZYGOTE_FORK_CGROUP: where the copy is born, as with CLONE_INTO_CGROUP
 * @error: if not 0, a positive errno. Nothing is forked, and that counts as the fork's failure.
 *
 * For a template that must prepare each fork. The caller is the template, or a process that shares
 * its memory and its parent: one that has unshared its namespaces, say, which the template could
 * not undo.
 *
 * Returns 1 to the caller and 0 to the copy, which is like one from SERVE. The fork's own failure
 * is returned too, after it has failed the request that has waited longest.
 *
 * EPERM   the caller's memory is not the template's
 * EINVAL  the caller has threads, shares its descriptor table, or is the init of a pid namespace;
 *         @error is no errno
 * EPIPE   there is no template, yet or any more
 */
struct zygote_fork {
	__u32 size;
	__u32 flags;
	__s32 embryo_fd;
	__s32 scratch;
	__aligned_u64 child_tid;
	__aligned_u64 cookie;
	__s32 cgroup_fd;
	__s32 error;
};

/**
 * struct zygote_await - ZYGOTE_IOC_AWAIT: wait in the pool, then become a child
 * @size: of this structure
 * @flags: none yet
 * @buffer: receives argv, the environment, the entry and the notes, in that order, without gaps.
 *	/proc/PID/cmdline and /proc/PID/environ show them there, so it should be private
 *	anonymous memory.
 * @buffer_size: bytes
 * @name_size: bytes at the start of @buffer that hold argv[0] for a spec without a name
 * @keep_fds: __s32[] in rising order: descriptors that stay open. A spec that names one of these
 *	numbers fails at ZYGOTE_STEP_DESCRIPTORS with EBUSY.
 * @nr_keep_fds: at most ZYGOTE_MAX_FDS
 * @argv_size: out: bytes, with argv[0]
 * @env_size: out: bytes
 * @entry_size: out: bytes
 * @cookie: out: from the spec
 * @sig_ignored: out: from the spec, for a child that would undo its template's handlers
 * @notes_size: out: bytes
 * @reserved: zero
 *
 * Returns 0 once every step has succeeded. If one fails, or the embryo is no longer wanted, it
 * dies by SIGKILL without running another instruction. Signals restart the call, as with SERVE.
 *
 * EPERM   the caller is not the copy that this descriptor was made for, or has been a child
 * EINVAL  the caller shares its memory or descriptor table; @keep_fds is not in order;
 *         @name_size is over @buffer_size
 */
struct zygote_await {
	__u32 size;
	__u32 flags;
	__aligned_u64 buffer;
	__u32 buffer_size;
	__u32 name_size;
	__aligned_u64 keep_fds;
	__u32 nr_keep_fds;
	__u32 argv_size;
	__u32 env_size;
	__u32 entry_size;
	__aligned_u64 cookie;
	__aligned_u64 sig_ignored;
	__u32 notes_size;
	__u32 reserved;
};

#define ZYGOTE_REQUEST_NO_PIDFD		(1U << 0)

/**
 * struct zygote_request - one spawn of a batch, and its result
 * @spec: struct zygote_spec *
 * @fds: __s32[]: the caller's descriptors, one for each element of the spec's fds
 * @control_fd: the template
 * @flags: ZYGOTE_REQUEST_*
 * @pid: out: the child in the caller's pid namespace; 0 if it is outside, or on failure
 * @pidfd: out: close-on-exec; -1 on failure, or with ZYGOTE_REQUEST_NO_PIDFD
 * @step: out: enum zygote_step; ZYGOTE_STEP_NONE on success
 * @error: out: a positive errno, or 0
 * @cookie: out: from the FORK that made the child, and so the template's word; else 0
 *
 * After a failure no job code has run. Besides the errors of the steps themselves:
 *
 * ZYGOTE_STEP_SPEC         EFAULT, EINVAL; E2BIG for a size or count over its limit; EBADF if
 *                          @control_fd is no control descriptor; EMFILE if there is no room for
 *                          the pidfd
 * ZYGOTE_STEP_DESCRIPTORS  EBADF if an element of @fds is not open
 * ZYGOTE_STEP_DIRECTORY    the same, for the directory's
 * ZYGOTE_STEP_CLAIM        EPIPE: the template is gone. ESRCH: the embryo died. ETIMEDOUT.
 *                          EAGAIN: ZYGOTE_SPAWN_NOWAIT, and none is idle. EINTR: a signal came.
 *                          ECHILD: see struct zygote_create. Or what fork() gave, or any errno
 *                          that the template chose; see struct zygote_fork.
 */
struct zygote_request {
	__aligned_u64 spec;
	__aligned_u64 fds;
	__s32 control_fd;
	__u32 flags;
	__s32 pid;
	__s32 pidfd;
	__u32 step;
	__s32 error;
	__aligned_u64 cookie;
};

/* Take idle embryos only. The call then waits for their specialization, but never for a fork. */
#define ZYGOTE_SPAWN_NOWAIT		(1U << 0)
/* Wait for nothing, but return a ticket; see struct zygote_collect. EINVAL on a ring. */
#define ZYGOTE_SPAWN_ASYNC		(1U << 1)

/**
 * struct zygote_spawn - ZYGOTE_IOC_SPAWN: fork and specialize
 * @size: of this structure
 * @flags: ZYGOTE_SPAWN_*
 * @requests: struct zygote_request[]
 * @request_size: of one element
 * @nr_requests: 1 to ZYGOTE_MAX_BATCH
 * @timeout_ms: how long a request may wait for an embryo, 1 to ZYGOTE_MAX_TIMEOUT_MS
 * @reserved: zero
 *
 * Each request takes an idle embryo, or has the template fork one. They succeed or fail each on
 * its own, and a child runs as soon as it is ready. The call returns the number of children when
 * every request has its result. If it fails as a whole, no request was tried, unless the results
 * could not be delivered. The batch's children are then killed:
 *
 * EFAULT     @requests cannot be written
 * EBADF      a number that was set aside for a pidfd was closed, or is now over RLIMIT_NOFILE
 * ECANCELED  on a ring: the submitting task exited or exec'd, or the kernel cancelled the command
 *
 * A signal does not restart the call: requests that have no embryo yet fail with EINTR. After the
 * timeout or a signal, an embryo that is stuck in its steps has ZYGOTE_GRACE_MS more; then it is
 * killed, and its request fails with ETIMEDOUT.
 */
struct zygote_spawn {
	__u32 size;
	__u32 flags;
	__aligned_u64 requests;
	__u32 request_size;
	__u32 nr_requests;
	__u32 timeout_ms;
	__u32 reserved;
};

/**
 * struct zygote_collect - ZYGOTE_IOC_COLLECT: end a SPAWN that was made with ZYGOTE_SPAWN_ASYNC
 * @size: of this structure
 * @flags: none yet
 *
 * That SPAWN has read its requests and returned a ticket, close-on-exec, or EMFILE. poll() gives
 * POLLIN once every request has its result. This call then writes them to the requests, and returns
 * what SPAWN would have. Releasing the ticket before that kills the batch's children.
 *
 * EPERM     the caller is not the process that called SPAWN, or has exec'd since
 * EAGAIN    a request has no result yet
 * EALREADY  the results were collected before
 */
struct zygote_collect {
	__u32 size;
	__u32 flags;
};

/**
 * struct zygote_exit - one child of a REAP. All but @pidfd is output.
 * @pidfd: the child
 * @error: 0 if it was reaped. EAGAIN: it has not exited, or a tracer has it. ECHILD: it is no child
 *	of the caller's, or was reaped before. EBADF: @pidfd is no pidfd.
 * @status: as from wait4()
 * @reserved: zeroed, as is any part of the element that the module does not know
 * @user_ns: CPU time, with that of the descendants that it waited for; whole microseconds
 * @system_ns: likewise
 * @max_rss_kb: peak resident memory
 */
struct zygote_exit {
	__s32 pidfd;
	__s32 error;
	__s32 status;
	__u32 reserved;
	__aligned_u64 user_ns;
	__aligned_u64 system_ns;
	__aligned_u64 max_rss_kb;
};

/**
 * struct zygote_reap - ZYGOTE_IOC_REAP: wait4(WNOHANG) for each of some children
 * @size: of this structure
 * @flags: none yet
 * @exits: struct zygote_exit[]
 * @exit_size: of one element
 * @nr_exits: 1 to ZYGOTE_MAX_BATCH
 *
 * Returns how many it reaped. After EFAULT the elements before the bad one have their results, and
 * the rest are untouched. As with wait4(), an element that is unmapped during the call may lose its
 * child's result. No other thread may reap the same children meanwhile.
 *
 * It exists because io_uring has no operation that gives a child's resource usage.
 */
struct zygote_reap {
	__u32 size;
	__u32 flags;
	__aligned_u64 exits;
	__u32 exit_size;
	__u32 nr_exits;
};

/**
 * struct zygote_uring_cmd - the command area of an IORING_OP_URING_CMD
 * @arg: what the ioctl in the entry's cmd_op would take: ZYGOTE_IOC_SPAWN or ZYGOTE_IOC_REAP on
 *	the device, ZYGOTE_IOC_TRANSACT on an endpoint
 * @reserved: zero
 *
 * The completion carries what the ioctl would return. All that @arg points to must stay valid,
 * and its descriptors open, until then. Rings with IORING_SETUP_IOPOLL get EOPNOTSUPP.
 *
 * Linux 6.12 keeps no copy of a command that waits behind a link, unless it has IOSQE_ASYNC. If
 * its slot in the submission queue has been used again by then, it does nothing and gives ESTALE.
 */
struct zygote_uring_cmd {
	__aligned_u64 arg;
	__aligned_u64 reserved;
};

/*
 * The channel.
 *
 * A bus joins endpoints. An endpoint belongs to one process, which creates objects on it and holds
 * handles to objects. A handle is a number that means something to its endpoint only, and can be
 * had only by creating the object or by being sent one. An endpoint has one number for an object,
 * with a count of references. Handle 0 is the bus's registry, whoever that is at the time.
 *
 * A message is copied once, from the sender's memory into the receiver's buffer, which the receiver
 * maps read-only and frees piece by piece. Handles and descriptors travel beside the payload.
 *
 * Errors common to all calls on an endpoint but ATTACH:
 *   EPERM      the caller is not the process that attached it, or has exec'd since
 *   ENOTCONN   nobody has attached it
 *   ESHUTDOWN  its bus is gone
 */

#define ZYGOTE_MIN_BUFFER		(16 << 10)
#define ZYGOTE_MAX_BUFFER		(64 << 20)
#define ZYGOTE_BUFFER_UNIT		64		/* a message takes a multiple of this */
#define ZYGOTE_MAX_ATTACHMENTS		250		/* in one message */
#define ZYGOTE_MAX_QUEUED_FDS		1000		/* from one sender to one receiver */
#define ZYGOTE_MAX_HANDLES		65536		/* of one endpoint; objects likewise */
#define ZYGOTE_MAX_CALLS		4096		/* of one endpoint, awaiting replies */
#define ZYGOTE_MAX_SERVED		65536		/* calls received and not answered */
#define ZYGOTE_MAX_NESTING		64
#define ZYGOTE_MAX_THREADS		1024

#define ZYGOTE_HANDLE_REGISTRY		0

/**
 * struct zygote_new_bus - ZYGOTE_IOC_BUS: make a bus
 * @size: of this structure
 * @flags: none yet
 *
 * Returns its descriptor, close-on-exec. When that is released, all its endpoints die.
 */
struct zygote_new_bus {
	__u32 size;
	__u32 flags;
};

#define ZYGOTE_INVITE_REGISTRY		(1U << 0)	/* it may make the registry */

/**
 * struct zygote_invite - ZYGOTE_IOC_INVITE: make an endpoint, for some process to attach
 * @size: of this structure
 * @flags: ZYGOTE_INVITE_*
 *
 * Returns its descriptor, close-on-exec.
 */
struct zygote_invite {
	__u32 size;
	__u32 flags;
};

/**
 * struct zygote_attach - ZYGOTE_IOC_ATTACH: make an endpoint the calling process's, for good
 * @size: of this structure
 * @flags: none yet
 * @buffer_size: whole pages, ZYGOTE_MIN_BUFFER to ZYGOTE_MAX_BUFFER. Pages are allocated as they
 *	are first used, and charged to the caller's cgroup.
 * @reserved: zero
 *
 * mmap() then gives the buffer: all of it from offset 0, MAP_SHARED, and never writable (EPERM). A
 * fork does not inherit the mapping. The endpoint dies, and its objects with it, when the process
 * exits or execs, or when the descriptor is released, which a mapping puts off.
 *
 * poll() gives POLLIN while ZYGOTE_RECEIVE_ANY would not wait, and POLLHUP once it is dead.
 *
 * EBUSY      it is attached already
 * ESHUTDOWN  its bus is gone
 */
struct zygote_attach {
	__u32 size;
	__u32 flags;
	__u32 buffer_size;
	__u32 reserved;
};

#define ZYGOTE_OBJECT_ACCEPT_FDS	(1U << 0)	/* calls may bring descriptors */
#define ZYGOTE_OBJECT_REGISTRY		(1U << 1)	/* it is handle 0, until it dies */
#define ZYGOTE_OBJECT_MEMORY		(1U << 2)	/* a shared buffer; takes no calls */

/**
 * struct zygote_new_object - ZYGOTE_IOC_OBJECT: create an object
 * @size: of this structure
 * @flags: ZYGOTE_OBJECT_*
 * @cookie: given back with every message for it
 * @memory_fd: with ZYGOTE_OBJECT_MEMORY: a memfd, not of huge pages, with F_SEAL_SHRINK. Else 0.
 * @reserved: zero
 *
 * Returns a handle with one reference. Once no endpoint has a reference, the owner included, and no
 * message names it or is for it, the owner gets ZYGOTE_MESSAGE_RELEASED, the last with that cookie.
 *
 * EACCES  ZYGOTE_OBJECT_REGISTRY without ZYGOTE_INVITE_REGISTRY
 * EBUSY   the bus has a live registry
 * EBADF   @memory_fd is not open; EINVAL if it is no such memfd
 * ENOSPC  too many handles or objects
 */
struct zygote_new_object {
	__u32 size;
	__u32 flags;
	__aligned_u64 cookie;
	__s32 memory_fd;
	__u32 reserved;
};

enum zygote_handle_op {
	ZYGOTE_HANDLE_ACQUIRE,	/* one more reference; EOVERFLOW past 2^31 */
	ZYGOTE_HANDLE_RELEASE,	/* one fewer; with the last go the number and its watch */
	ZYGOTE_HANDLE_WATCH,	/* one ZYGOTE_MESSAGE_DEAD, even if it is dead already; EALREADY */
	ZYGOTE_HANDLE_UNWATCH,	/* also takes back a notice that is queued; ENOENT if neither */
	ZYGOTE_HANDLE_DESTROY,	/* kill it and fail its queued calls; EACCES unless the owner */
	ZYGOTE_HANDLE_OPEN,	/* a shared buffer's memfd, close-on-exec; EINVAL, EPIPE, EMFILE */
};

/**
 * struct zygote_use_handle - ZYGOTE_IOC_HANDLE: do something with a handle
 * @size: of this structure
 * @op: enum zygote_handle_op
 * @handle: not 0, which is not counted and cannot be watched. The registry can send its own.
 * @reserved: zero
 * @cookie: for ZYGOTE_HANDLE_WATCH, given back with the notice; else 0
 *
 * ENXIO   the endpoint has no such handle
 * EINVAL  @handle is 0; ZYGOTE_HANDLE_RELEASE, and the only references are those of messages
 */
struct zygote_use_handle {
	__u32 size;
	__u32 op;
	__u32 handle;
	__u32 reserved;
	__aligned_u64 cookie;
};

enum zygote_attachment_type {
	ZYGOTE_ATTACHMENT_HANDLE = 1,
	ZYGOTE_ATTACHMENT_FD,
};

#define ZYGOTE_ATTACHMENT_OWN		(1U << 0)	/* the receiver owns the object */
#define ZYGOTE_ATTACHMENT_MEMORY	(1U << 1)	/* it is a shared buffer */

/**
 * struct zygote_attachment - a handle or a descriptor in a message
 * @type: enum zygote_attachment_type
 * @flags: 0 when sent; ZYGOTE_ATTACHMENT_* when received
 * @value: the handle or the descriptor. The sender keeps its own. The receiver gets a descriptor,
 *	close-on-exec, or a reference that lasts until it frees the message: see
 *	ZYGOTE_HANDLE_ACQUIRE.
 * @cookie: 0 when sent; with ZYGOTE_ATTACHMENT_OWN, the object's
 */
struct zygote_attachment {
	__u16 type;
	__u16 flags;
	__u32 value;
	__aligned_u64 cookie;
};

enum zygote_message_type {
	ZYGOTE_MESSAGE_NONE,
	ZYGOTE_MESSAGE_CALL,		/* must be answered */
	ZYGOTE_MESSAGE_ONEWAY,		/* the next for its object comes once this is freed */
	ZYGOTE_MESSAGE_REPLY,
	ZYGOTE_MESSAGE_RELEASED,	/* from the kernel; see struct zygote_new_object */
	ZYGOTE_MESSAGE_DEAD,		/* from the kernel; see ZYGOTE_HANDLE_WATCH */
};

#define ZYGOTE_SEND_ACCEPT_FDS		(1U << 0)	/* the reply may bring descriptors */
#define ZYGOTE_SEND_ASYNC		(1U << 1)	/* ZYGOTE_RECEIVE_ANY gets the reply */

/**
 * struct zygote_send - the message that a TRANSACT sends
 * @type: ZYGOTE_MESSAGE_NONE, _CALL, _ONEWAY or _REPLY
 * @flags: ZYGOTE_SEND_*, for a call
 * @handle: for a call or a one-way: the object
 * @code: the receiver's to interpret
 * @call: For a reply: the call that it answers. For a call: the one that this thread is serving, or
 *	0. If a caller further up that chain is on the object's endpoint, the call goes to the
 *	thread that waits there, so A -> B -> A needs no second thread. So does a call to an own
 *	object. If that caller has given up, or its thread has exited, the call gets ECANCELED; if
 *	its whole process has, EPIPE.
 * @cookie: for a call; given back with its reply
 * @timeout_ns: for a call, which then ends with ETIMEDOUT; 0 for none
 * @payload: bytes
 * @attachments: struct zygote_attachment[]
 * @payload_size: bytes
 * @nr_attachments: at most ZYGOTE_MAX_ATTACHMENTS
 *
 * Fields that do not apply to @type are ignored. If sending fails, nothing is delivered, and:
 *
 * ENXIO       the endpoint has no such handle, as the target or among the attachments
 * EBADF       an attached descriptor is not open
 * EPIPE       the object is dead, or the bus has no registry
 * EACCES      the receiver takes no descriptors
 * EOPNOTSUPP  the object is a shared buffer
 * EMSGSIZE    the message could never fit the receiver's buffer, or has too many attachments
 * EDQUOT      the sender would hold more than half of what other senders leave of that buffer, or
 *             have too many descriptors queued there. Its replies count as another sender's bytes.
 * ENOSPC      the buffer has no room; or the sender has too many calls open
 * ELOOP       the chain of calls is too deep
 * ENOENT      @call is no call that this endpoint has received and not answered
 * ECANCELED   a reply: the caller has cancelled, run out of time or died
 *
 * A reply that fails with any but EINVAL and ENOENT has used up the call, whose caller gets that
 * error too.
 */
struct zygote_send {
	__u32 type;
	__u32 flags;
	__u32 handle;
	__u32 code;
	__aligned_u64 call;
	__aligned_u64 cookie;
	__aligned_u64 timeout_ns;
	__aligned_u64 payload;
	__aligned_u64 attachments;
	__u32 payload_size;
	__u32 nr_attachments;
};

/* No thread of the pool is left waiting, and it is below its limit: start one. */
#define ZYGOTE_MESSAGE_NEED_THREAD	(1U << 0)

/**
 * struct zygote_received - the message that a TRANSACT receives
 * @type: enum zygote_message_type
 * @flags: ZYGOTE_MESSAGE_NEED_THREAD
 * @code: the sender's
 * @error: for a reply that the kernel made in place of one, a positive errno. EPIPE: the object
 *	died. ETIMEDOUT. ECANCELED. EMFILE, ENOSPC: the call's or the reply's receiver had no room
 *	for its descriptors or handles, and got none of it. Or why sending the reply failed.
 * @call: of a call, the id to answer; of a reply, the id that sending the call gave
 * @cookie: the object's, the call's or the watch's
 * @timeout_ns: of a call: how long its caller will still wait, or 0 for no limit
 * @id: not 0 if the message has a place in the buffer, and must be freed. Never used twice.
 *	Every call and one-way has a place; an empty reply and what the kernel makes have none.
 * @payload_offset: in the buffer; a multiple of 8
 * @payload_size: bytes
 * @attachments_offset: in the buffer: struct zygote_attachment[]
 * @nr_attachments: how many
 * @pid: the sender's process, in the receiver's pid namespace; 0 if it has no number there
 * @uid: its effective id when it sent, in the receiver's user namespace, or the overflow id,
 *	which is also what the kernel's own messages have
 * @gid: likewise
 * @handle: of a death notice
 *
 * A one-way whose descriptors or handles find no room is received without contents, with @error.
 *
 * A thread that receives a call in the ioctl takes the caller's nice value, as far as it could set
 * that itself and come back, until the call is answered.
 */
struct zygote_received {
	__u32 type;
	__u32 flags;
	__u32 code;
	__s32 error;
	__aligned_u64 call;
	__aligned_u64 cookie;
	__aligned_u64 timeout_ns;
	__aligned_u64 id;
	__u32 payload_offset;
	__u32 payload_size;
	__u32 attachments_offset;
	__u32 nr_attachments;
	__s32 pid;
	__u32 uid;
	__u32 gid;
	__u32 handle;
};

enum zygote_receive {
	ZYGOTE_RECEIVE_NONE,
	ZYGOTE_RECEIVE_ANY,	/* the next message that is for no thread in particular */
	ZYGOTE_RECEIVE_REPLY,	/* the reply to one call, or a call that is nested in it */
};

#define ZYGOTE_TRANSACT_NONBLOCK	(1U << 0)
#define ZYGOTE_TRANSACT_POOL		(1U << 1)	/* this thread is one of the pool */
#define ZYGOTE_TRANSACT_JOIN		(1U << 2)	/* and is the one that was asked for */

/* In zygote_transact.done. */
#define ZYGOTE_DONE_FREE		(1U << 0)
#define ZYGOTE_DONE_SEND		(1U << 1)

/**
 * struct zygote_transact - ZYGOTE_IOC_TRANSACT: send, free and receive, if asked, in that order
 * @size: of this structure
 * @flags: ZYGOTE_TRANSACT_*
 * @receive: enum zygote_receive
 * @done: out, once the call has returned: ZYGOTE_DONE_*, the parts that succeeded. The first that
 *	fails ends the call.
 * @free: the id of a received message, or 0. The payload that is being sent may lie in it.
 * @call: with ZYGOTE_RECEIVE_REPLY, the call to wait for; out, if this sends a call: its id,
 *	written before the call can be received
 * @wait_ns: how long to wait for a message, or 0 for no limit. On a ring, where Linux 6.1 cannot
 *	cancel, 0 and anything above mean ZYGOTE_MAX_TIMEOUT_MS.
 * @send: see struct zygote_send
 * @message: out
 *
 * A client calls and waits in one system call, and a server replies, frees and waits in one.
 *
 * ENOENT   @free is no message that the endpoint holds; @call is no open call of its own, or is
 *          ZYGOTE_SEND_ASYNC
 * EBUSY    another thread is waiting for that call
 * EAGAIN   ZYGOTE_TRANSACT_NONBLOCK, and no message
 * ETIME    @wait_ns has passed. A call stays open, as it does after:
 * EINTR    a signal came. The ioctl is not restarted, since it may have sent.
 */
struct zygote_transact {
	__u32 size;
	__u32 flags;
	__u32 receive;
	__u32 done;
	__aligned_u64 free;
	__aligned_u64 call;
	__aligned_u64 wait_ns;
	struct zygote_send send;
	struct zygote_received message;
};

/* Cancel nothing. @call is one that the endpoint is serving: 0 if it is wanted, else ECANCELED. */
#define ZYGOTE_CANCEL_QUERY		(1U << 0)

/**
 * struct zygote_cancel - ZYGOTE_IOC_CANCEL: give up a call, from any thread
 * @size: of this structure
 * @flags: ZYGOTE_CANCEL_*
 * @call: its id
 *
 * A call that is still queued is never delivered. Its reply, with ECANCELED, is ready at once and
 * must be received like any other.
 *
 * ENOENT    no such call
 * EALREADY  its reply is ready already
 */
struct zygote_cancel {
	__u32 size;
	__u32 flags;
	__aligned_u64 call;
};

/**
 * struct zygote_threads - ZYGOTE_IOC_THREADS: let the pool grow
 * @size: of this structure
 * @count: how many more threads may be asked for, one at a time; at most ZYGOTE_MAX_THREADS
 *
 * Only a ZYGOTE_RECEIVE_ANY with ZYGOTE_TRANSACT_POOL is asked, and nobody again until a thread has
 * given ZYGOTE_TRANSACT_JOIN or this is called anew. A thread that joins sheds the nice value that
 * its starter had borrowed.
 */
struct zygote_threads {
	__u32 size;
	__u32 count;
};

/* The numbers encode no size, because the arguments grow. */
#define ZYGOTE_IOC_MAGIC		0xBA
#define ZYGOTE_IOC_ABI			_IO(ZYGOTE_IOC_MAGIC, 0x00)
#define ZYGOTE_IOC_CREATE		_IO(ZYGOTE_IOC_MAGIC, 0x01)
#define ZYGOTE_IOC_SPAWN		_IO(ZYGOTE_IOC_MAGIC, 0x02)
#define ZYGOTE_IOC_REAP			_IO(ZYGOTE_IOC_MAGIC, 0x03)
#define ZYGOTE_IOC_BUS			_IO(ZYGOTE_IOC_MAGIC, 0x04)
#define ZYGOTE_IOC_POOL			_IO(ZYGOTE_IOC_MAGIC, 0x10)
#define ZYGOTE_IOC_INFO			_IO(ZYGOTE_IOC_MAGIC, 0x11)
#define ZYGOTE_IOC_SERVE		_IO(ZYGOTE_IOC_MAGIC, 0x20)
#define ZYGOTE_IOC_FORK			_IO(ZYGOTE_IOC_MAGIC, 0x21)
#define ZYGOTE_IOC_AWAIT		_IO(ZYGOTE_IOC_MAGIC, 0x30)
#define ZYGOTE_IOC_COLLECT		_IO(ZYGOTE_IOC_MAGIC, 0x38)
#define ZYGOTE_IOC_INVITE		_IO(ZYGOTE_IOC_MAGIC, 0x40)
#define ZYGOTE_IOC_ATTACH		_IO(ZYGOTE_IOC_MAGIC, 0x50)
#define ZYGOTE_IOC_OBJECT		_IO(ZYGOTE_IOC_MAGIC, 0x51)
#define ZYGOTE_IOC_HANDLE		_IO(ZYGOTE_IOC_MAGIC, 0x52)
#define ZYGOTE_IOC_TRANSACT		_IO(ZYGOTE_IOC_MAGIC, 0x53)
#define ZYGOTE_IOC_CANCEL		_IO(ZYGOTE_IOC_MAGIC, 0x54)
#define ZYGOTE_IOC_THREADS		_IO(ZYGOTE_IOC_MAGIC, 0x55)

#endif /* _UAPI_LINUX_ZYGOTE_H */
