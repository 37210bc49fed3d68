// SPDX-License-Identifier: MIT
/* Messages and exit statuses. */
#include <stdarg.h>
#include <sys/wait.h>

#include "cli/cli.h"
#include "lib/client/error.h"

void say(const char *format, ...)
{
	char message[MAX_MESSAGE];
	va_list args;

	va_start(args, format);
	vsnprintf(message, sizeof(message), format, args);
	va_end(args);
	/* One write, so that the lines of jobs that share the stream stay apart. */
	fprintf(stderr, "zygote: %s\n", message);
}

int usage_error(const struct cli_command *command, const char *format, ...)
{
	char message[MAX_MESSAGE];
	va_list args;

	va_start(args, format);
	vsnprintf(message, sizeof(message), format, args);
	va_end(args);
	say("%s\nTry 'zygote %s%s--help'.", message, command ? command->name : "",
	    command ? " " : "");
	return EXIT_FAILED;
}

int report_failure(void)
{
	say("%s", zygote_error());
	switch (zygote_failure()) {
	case ZYGOTE_FAILURE_REFUSED:
		return EXIT_REFUSED;
	case ZYGOTE_FAILURE_NOT_FOUND:
		return EXIT_NOT_FOUND;
	default:
		return EXIT_FAILED;
	}
}

int exit_status_of(const struct zygote_job *job)
{
	int status = zygote_job_status(job);

	if (zygote_job_timed_out(job))
		return EXIT_TIMED_OUT;
	return WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status);
}
