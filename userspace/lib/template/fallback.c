// SPDX-License-Identifier: MIT
/* The cold start of a child that finds that its job could tell the difference. */
#include <signal.h>
#include <stdarg.h>
#include <stdatomic.h>

#include "lib/signals.h"
#include "lib/template/sandbox.h"

static _Atomic bool never_warm;
static struct template_reason why_never;

bool template_because(struct template_reason *reason, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vsnprintf(reason->text, sizeof(reason->text), format, args);
	va_end(args);
	return true;
}

void template_never_warm(const char *format, ...)
{
	va_list args;

	if (atomic_exchange(&never_warm, true))
		return;
	va_start(args, format);
	vsnprintf(why_never.text, sizeof(why_never.text), format, args);
	va_end(args);
}

bool fallback_is_certain(void)
{
	return never_warm;
}

static bool differs(const struct template_runtime *runtime, const struct template_job *job,
		    struct template_reason *reason)
{
	if (child_wrapper())
		return template_because(reason, "it runs under a wrapper");
	if (never_warm)
		return template_because(reason, "%s", why_never.text);
	if (environment_differs(reason) || process_differs(reason))
		return true;
	return runtime->differs && runtime->differs(job, reason);
}

static void report(int fd, uint32_t flags, const struct template_reason *reason)
{
	struct template_report report = { .flags = flags };

	snprintf(report.reason, sizeof(report.reason), "%s", reason->text);
	TEMP_FAILURE_RETRY(send(fd, &report, sizeof(report), MSG_NOSIGNAL));
}

void fallback_check(const struct setup *setup, const struct template_runtime *runtime,
		    const struct template_job *job, uint64_t cookie)
{
	bool refuse = !runtime->start_cold ||
		      ((setup->head.flags & TEMPLATE_REFUSE_MISMATCH) && !child_wrapper());
	struct template_reason reason;

	if (!runtime->cold_reason) {
		if (!differs(runtime, job, &reason)) {
			close(setup->report_fd);
			return;
		}
		report(setup->report_fd, refuse ? TEMPLATE_REPORT_REFUSED : 0, &reason);
		if (refuse)
			_exit(EXIT_REFUSED);
		/* An exec keeps what is ignored, which must be only what the caller ignored. */
		signals_reset(job->sig_ignored);
	}
	descriptors_close();
	terminal_split();
	debug_begin(cookie);
	sandbox_seal(setup);
	if (runtime->start_cold)
		runtime->start_cold(job);
	abort();
}

void template_exec(const char *path, char **argv)
{
	char **wrapper = child_wrapper();
	int error;

	if (wrapper) {
		argv[0] = (char *)path;
		path = wrapper[0];
		execvp(path, wrapper);
	} else {
		execv(path, argv);
	}
	error = errno;
	dprintf(STDERR_FILENO, "zygote: cannot run %s: %s\n", ESCAPED(path), strerror(error));
	_exit(error == ENOENT ? EXIT_NOT_FOUND : EXIT_REFUSED);
}
