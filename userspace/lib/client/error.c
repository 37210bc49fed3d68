// SPDX-License-Identifier: MIT
#include "lib/client/error.h"

#include <stdarg.h>

static __thread char last_message[MAX_MESSAGE];
static __thread enum zygote_failure last_failure;

void error_record(enum zygote_failure failure, const char *format, ...)
{
	char message[MAX_MESSAGE];
	va_list args;

	va_start(args, format);
	vsnprintf(message, sizeof(message), format, args);
	va_end(args);
	memcpy(last_message, message, strlen(message) + 1);
	last_failure = failure;
}

PUBLIC const char *zygote_error(void)
{
	return last_message;
}

PUBLIC enum zygote_failure zygote_failure(void)
{
	return last_failure;
}
