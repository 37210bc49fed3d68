/* SPDX-License-Identifier: GPL-2.0 */
/* What all of the channel's tests use. */
#ifndef SELFTESTS_CHANNEL_COMMON_H
#define SELFTESTS_CHANNEL_COMMON_H

#include "selftests/lib/harness.h"

#include <pthread.h>
#include <stdatomic.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <zygote/channel.h>

#define LONG_NS (100 * NSEC_PER_SEC)

/* For a call of the library that is not what the case is about. */
#define OK(call)                                                                         \
	do {                                                                             \
		if ((call) < 0)                                                          \
			die("%s:%d: %s: %s", __FILE__, __LINE__, #call, zygote_error()); \
	} while (0)

static inline struct zygote_parcel *new_parcel(void)
{
	struct zygote_parcel *parcel;

	OK(zygote_parcel_new(&parcel));
	return parcel;
}

static inline uint64_t next_u64(struct zygote_parcel *parcel)
{
	uint64_t value;

	OK(zygote_parcel_get_u64(parcel, &value));
	return value;
}

static inline struct zygote_handle *next_handle(struct zygote_parcel *parcel)
{
	struct zygote_handle *handle;

	OK(zygote_parcel_get_handle(parcel, &handle));
	return handle;
}

static inline void count_up(void *counter)
{
	++*(atomic_int *)counter;
}

static inline pthread_t start_thread(void *(*function)(void *), void *data)
{
	pthread_t thread;

	MUST(-pthread_create(&thread, NULL, function, data));
	return thread;
}

/* A child that does not outlive the case. */
static inline pid_t fork_child(void)
{
	pid_t pid;

	fflush(NULL);
	pid = MUST(fork());
	if (!pid)
		MUST(prctl(PR_SET_PDEATHSIG, SIGKILL));
	return pid;
}

static inline int status_after(pid_t pid)
{
	int status;

	MUST(waitpid(pid, &status, 0));
	return status;
}

static inline void kill_child(pid_t pid)
{
	MUST(kill(pid, SIGKILL));
	status_after(pid);
}

static inline long nr_threads(pid_t pid)
{
	return process_number(pid, "status", "Threads");
}

#endif
