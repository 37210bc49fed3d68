// SPDX-License-Identifier: MIT
/* What went wrong with the sandbox, kept for whoever is to hear of it. */
#include <stdarg.h>
#include <sys/uio.h>

#include "lib/template/sandbox.h"

static char fault[sizeof(((struct late_result *)NULL)->cause)];

int sandbox_fail(const char *format, ...)
{
	char what[sizeof(fault) - 64];
	int error = errno;
	va_list args;

	va_start(args, format);
	vsnprintf(what, sizeof(what), format, args);
	va_end(args);
	snprintf(fault, sizeof(fault), "%s: %.60s", what, strerrordesc_np(error));
	return -error;
}

const char *sandbox_fault(void)
{
	return fault;
}

void sandbox_complain(void)
{
	struct iovec line[] = { { fault, strlen(fault) }, { "\n", 1 } };

	TEMP_FAILURE_RETRY(writev(STDERR_FILENO, line, ARRAY_SIZE(line)));
}
