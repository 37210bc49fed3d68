// SPDX-License-Identifier: MIT
/* An allocator that reads its settings on its first call, and cannot be entered meanwhile. */
#include <fcntl.h>

#include "lib/util.h"

void *__libc_malloc(size_t size);

static enum {
	NEW,
	STARTING,
	STARTED
} stage;
static const char *setting;

void *malloc(size_t size)
{
	if (stage == STARTING)
		abort();
	if (stage == NEW) {
		stage = STARTING;
		setting = secure_getenv("ALLOCATOR");
		close(open("/dev/null", O_RDONLY));
		stage = STARTED;
	}
	return __libc_malloc(size);
}

int plugin_job(void)
{
	return printf("%s", setting ?: "unset") < 0;
}
