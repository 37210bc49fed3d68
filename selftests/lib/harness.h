/* SPDX-License-Identifier: GPL-2.0 */
/* The kselftest harness, and the helpers that go with it. For a test program's one main file. */
#ifndef SELFTESTS_HARNESS_H
#define SELFTESTS_HARNESS_H

#include "lib/util.h"

#include <fcntl.h>
#include <signal.h>

#include "selftests/lib/job.h"
#include "selftests/lib/ksft.h"
#include "selftests/lib/proc.h"
#include "selftests/lib/support.h"
#include "selftests/lib/zygoted.h"

/* Longer than eventually() waits, even in an emulated guest on a busy machine. */
#undef TEST_TIMEOUT_DEFAULT
#define TEST_TIMEOUT_DEFAULT 120

#define NEEDS_ROOT()                                \
	do {                                        \
		if (geteuid())                      \
			SKIP(return, "needs root"); \
	} while (0)

#define EXPECT_CONTAINS(text, part)                                      \
	do {                                                             \
		const char *text_ = (text) ?: "(null)", *part_ = (part); \
                                                                         \
		EXPECT_TRUE(strstr(text_, part_))                        \
		TH_LOG("'%s' is not in '%s'", part_, text_);             \
	} while (0)

/* @job has failed as @kind (REFUSED, say), with @code as its errno, at the step named @step. */
#define EXPECT_FAILED(job, kind, step, code)                                \
	do {                                                                \
		struct zygote_job *job_ = (job);                            \
                                                                            \
		ASSERT_EQ(ZYGOTE_JOB_FAILED, zygote_job_state(job_));       \
		EXPECT_EQ(ZYGOTE_FAILURE_##kind, zygote_job_failure(job_)); \
		EXPECT_STREQ(step, zygote_job_step(job_) ?: "");            \
		EXPECT_EQ(code, zygote_job_errno(job_))                     \
		TH_LOG("%s", zygote_job_message(job_));                     \
	} while (0)

/* The daemon that a program's cases share, because starting one is slow in the guest. */
static struct zygoted shared;
static pid_t shared_owner;

static void stop_shared(int status, void *unused)
{
	/* After a failure it dies with this process, and its log is shown. */
	if (getpid() == shared_owner && !status)
		zygoted_stop(&shared);
}

/* A fixture that has only a connection to the shared daemon. */
#define CLIENT_FIXTURE(name)                             \
	FIXTURE(name)                                    \
	{                                                \
		struct zygote_client *client;            \
	};                                               \
	FIXTURE_SETUP(name)                              \
	{                                                \
		self->client = zygoted_connect(&shared); \
	}                                                \
	FIXTURE_TEARDOWN(name)                           \
	{                                                \
		zygote_disconnect(self->client);         \
	}                                                \
	FIXTURE_DATA(name)

/* With a @config, the cases find that daemon in `shared`. */
static inline int run_cases(int argc, char **argv, const char *config)
{
	scratch_begin();
	if (config) {
		shared.config = config;
		zygoted_start(&shared);
		shared_owner = getpid();
		on_exit(stop_shared, NULL);
	}
	return test_harness_run(argc, argv);
}

#endif
