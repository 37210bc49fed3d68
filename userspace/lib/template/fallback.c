// SPDX-License-Identifier: MIT
/* The cold start of a child that finds that its job could tell the difference. */
#include <signal.h>
#include <stdarg.h>
#include <sys/resource.h>

#include "lib/signals.h"
#include "lib/template/embryo.h"

#define EXIT_REFUSED 126
#define EXIT_NOT_FOUND 127

static rlim_t stack_limit;

bool template_because(struct template_reason *reason, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vsnprintf(reason->text, sizeof(reason->text), format, args);
	va_end(args);
	return true;
}

static rlim_t own_stack_limit(void)
{
	struct rlimit limit = { 0 };

	getrlimit(RLIMIT_STACK, &limit);
	return limit.rlim_cur;
}

void fallback_prepare(void)
{
	stack_limit = own_stack_limit();
}

static bool differs(const struct template_runtime *runtime, const struct template_job *job,
		    struct template_reason *reason)
{
	if (environment_differs(reason))
		return true;
	/* The exec laid out the address space for it, and libc sized threads' stacks by it. */
	if (own_stack_limit() != stack_limit)
		return template_because(reason, "the stack limit differs from the template's");
	return runtime->differs && runtime->differs(job, reason);
}

static void report(int fd, uint32_t flags, const struct template_reason *reason)
{
	struct template_report report = { .flags = flags };

	snprintf(report.reason, sizeof(report.reason), "%s", reason->text);
	TEMP_FAILURE_RETRY(send(fd, &report, sizeof(report), MSG_NOSIGNAL));
}

void fallback_check(const struct setup *setup, const struct template_runtime *runtime,
		    const struct template_job *job)
{
	bool refuse = (setup->head.flags & TEMPLATE_REFUSE_MISMATCH) || !runtime->start_cold;
	struct template_reason reason;

	if (!runtime->cold_reason) {
		if (!differs(runtime, job, &reason)) {
			close(setup->report_fd);
			return;
		}
		report(setup->report_fd, refuse ? TEMPLATE_REPORT_REFUSED : 0, &reason);
		if (refuse)
			_exit(EXIT_REFUSED);
		/* An exec keeps what is ignored, which must be what the caller ignored and no more.
		 */
		signals_reset(job->sig_ignored);
	}
	descriptors_close();
	runtime->start_cold(job);
	abort();
}

void template_exec(const char *path, char **argv)
{
	int error;

	execv(path, argv);
	error = errno;
	dprintf(STDERR_FILENO, "zygote: cannot run %s: %m\n", path);
	_exit(error == ENOENT ? EXIT_NOT_FOUND : EXIT_REFUSED);
}
